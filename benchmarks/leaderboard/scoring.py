"""Tuning and scoring, with each finished piece kept on disk.

A piece is reused while its plant's fingerprint, its settings and the costs of its first episodes
are the same. So an edit that changes no behaviour costs nothing.
"""

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

import baselines
import baselines.rl
import fabgym
from benchmarks.leaderboard.plan import SLOW_EPISODES, Board, Robustness
from benchmarks.leaderboard.record import agent_hashes, fingerprint
from fabgym.bench import Comparison, Evaluation, Recipe, Sweep
from fabgym.bench.results.episode import Episode
from fabgym.bench.running.digest import digest
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.sweeping import sweep_points
from fabgym.core.files import write_json
from fabgym.core.ids import full_id


@dataclass(frozen=True)
class Scores:
    board: Board
    recipes: dict[str, Recipe]
    agents: dict[str, Any]  # those of the rows that are trained agents
    comparison: Comparison
    sweep: Sweep | None

    @property
    def best_classical(self) -> Evaluation:
        trained = {*self.agents, "learned"}
        return next(each for name, each in self.comparison.items() if name not in trained)


@dataclass(frozen=True)
class Scorer:
    cache: Path
    executor: Executor | None

    def scores(self, board: Board) -> Scores:
        env = gym.make(full_id(board.env))
        plant = [board.env, rounded(fingerprint(env).values())]
        names = [name for name in baselines.names(env) if name not in ("ppo", *board.omitted)]
        recipes = {name: baselines.recipe(name) for name in names}
        for name, trials in board.trials.items():
            recipes[f"{name} (tuned)"] = self._tuned(recipes[name], env, plant, board, trials)
        agents = {}
        for seed in baselines.rl.shipped_seeds(env):
            name = f"ppo (seed {seed})"
            recipes[name] = baselines.recipe("ppo", training_seed=seed)
            agents[name] = recipes[name](env)
        comparison = self._compared(recipes, env, plant, board.episodes)
        sweep = board.robustness and self._swept(board.robustness, env, plant)
        return Scores(board, recipes, agents, comparison, sweep)

    def _swept(self, plan: Robustness, env: Any, plant: list[Any]) -> Sweep:
        shipped = baselines.rl.shipped_seeds(env)
        recipes = {n: baselines.recipe(n) for n in plan.policies if n != "ppo" or shipped}
        points = sweep_points(EnvironmentSpec.of(env), plan.field, plan.values, scale=plan.scale)
        comparisons = [
            self._compared(recipes, point.env, [*plant, varied], plan.episodes)
            for varied, point in points
        ]
        return Sweep(next(iter(points[0][0])), plan.values, comparisons)

    def _compared(
        self, recipes: dict[str, Recipe], env: Any, plant: list[Any], episodes: int
    ) -> Comparison:
        scored = [
            replace(self._scored(recipe, env, plant, episodes), policy=name)
            for name, recipe in recipes.items()
        ]
        return Comparison(scored[0].env, {}, scored)

    def _scored(self, recipe: Recipe, env: Any, plant: list[Any], episodes: int) -> Evaluation:
        policy = recipe(env)
        count = SLOW_EPISODES if _is_slow(policy) else episodes
        probe = _probe(policy, env)

        def score() -> Any:
            found = fabgym.evaluate(policy, env, episodes=count, executor=self.executor)
            return [episode[:-1] for episode in found.episodes], found.caveats

        agents = agent_hashes(plant[0]) if recipe.name == "ppo" else None
        evidence = [rounded(probe.costs), agents, probe.caveats]
        rows, caveats = self.kept([*plant, str(recipe), count], evidence, score)
        episodes_kept = [Episode(*row, {}) for row in rows]
        return replace(probe, episodes=episodes_kept, remarks=(), caveats=caveats)

    def _tuned(
        self, recipe: Recipe, env: Any, plant: list[Any], board: Board, trials: int
    ) -> Recipe:
        def tune() -> Any:
            tuning = fabgym.optimise(
                recipe, env, episodes=board.tuning_episodes, trials=trials, executor=self.executor
            )
            return tuning.recipe.parameters

        policy = recipe(env)
        evidence = [rounded(_probe(policy, env).costs), repr(policy.search_space())]
        task = [*plant, f"tuning {recipe}", board.tuning_episodes, trials]
        return recipe.with_parameters(**self.kept(task, evidence, tune))

    def kept(self, task: list[Any], evidence: list[Any], compute: Callable[[], Any]) -> Any:
        file = self.cache / f"{task[0]}-{digest([task, evidence])}.json"
        if not file.exists():
            started = time.process_time()
            write_json(file, {"value": compute()})
            seconds = time.process_time() - started
            print(task[0], *task[2:], f"({seconds:.1f} s)", file=sys.stderr, flush=True)
        return json.loads(file.read_text(encoding="utf-8"))["value"]


def _probe(policy: Any, env: Any) -> Evaluation:
    return fabgym.evaluate(policy, env, episodes=1 if _is_slow(policy) else 2)


def _is_slow(policy: Any) -> bool:
    return policy.suggested_episodes is not None


def rounded(values: Any) -> list[str]:
    return [f"{value:.7g}" for value in values]
