"""One training run: from a recipe to an agent file, with checkpoints on the way."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.envs.registration import load_env_creator
from stable_baselines3.common.callbacks import BaseCallback

import fabgym
from baselines.registry import make
from baselines.rl.agent import Agent
from baselines.rl.agent_file import MAX_WEIGHT, AgentFile, Baseline, Header, LearningCurve, Shape
from baselines.rl.algorithms import build, export
from baselines.rl.checkpoint import Checkpoint
from baselines.rl.lessons import Signal, Staggered
from baselines.rl.recipes import Recipe, default_recipe
from baselines.rl.residual import DEFAULT_SCALE, VectorResidual
from baselines.rl.trial import trial_cost
from baselines.rl.vec_env import NativeVecEnv
from fabgym import InputError
from fabgym.toolkit import PathLike, check_writable, checked_number, codec_of, unknown, usable_cores

TRAINING_SEED = 2_000_000_000
CURVE_POINTS = 12
CHECKPOINT_SECONDS = 15.0


def train(
    environment: str,
    out: PathLike,
    *,
    algo: str = "ppo",
    seed: int = 0,
    scenario: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    residual: str | None = None,
    residual_parameters: Mapping[str, Any] | None = None,
    residual_scale: float = DEFAULT_SCALE,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    notify: Callable[[str], None] | None = None,
) -> Agent:
    """Train on an environment id with the keywords `scenario`, and write the agent to `out`.

    `options` change the recipe, `steps` included. `residual` names a baseline to correct. A run
    that was interrupted goes on from `out`.checkpoint, and says so through `notify`. `overwrite`
    allows replacing the agent file, and the checkpoint of a different run. `threads` step the
    plants, and do not change the agent.
    """
    out = Path(out)
    check_writable(out, overwrite=overwrite)
    if environment not in fabgym.ENVIRONMENTS:
        raise unknown("environment", environment, fabgym.ENVIRONMENTS)
    seed = checked_number("seed", seed, low=0, high=2**62, integer=True)
    keywords = dict(scenario or {})
    reward = keywords.pop("reward", "scaled")
    kind: Any = load_env_creator(str(gym.spec(environment).entry_point))
    plant = kind.scenario_type.load(keywords.pop("scenario", None), **keywords)
    keywords = {"scenario": plant, "reward": reward}
    single = kind(**keywords)
    recipe, changes = default_recipe(environment, single.codec.family, algo), dict(options or {})
    steps, affordable = recipe.changed(changes).steps, getattr(plant, "suggested_episodes", None)
    recipe = recipe.sized(steps, affordable).changed(changes)
    baseline = None
    if residual is not None:
        scale = checked_number("residual_scale", residual_scale, above=0, high=2)
        parameters = _as_json(dict(residual_parameters or {}))
        baseline = Baseline(name=residual, parameters=parameters, scale=scale)
    header = Header(
        environment=environment,
        shape=Shape.of(single.codec),
        baseline=baseline,
        scenario=plant.model_dump(mode="json", warnings=False),
        recipe={"algo": algo, "seed": seed, "reward": reward, **recipe.described()},
    )
    keywords["threads"] = default_threads(single.codec.family) if threads is None else threads
    with lean_torch():
        run = _Run(header, recipe, keywords, out, progress)
        if run.resume(overwrite=overwrite) and notify:
            notify(f"going on from step {run.model.num_timesteps} of {run.checkpoint.path}")
        file = run.complete()
    file.write(out, overwrite=overwrite)
    run.checkpoint.path.unlink(missing_ok=True)
    return Agent(single, file)


def default_threads(family: str) -> int:
    """PyTorch gets one core. Only a fab's step is long enough to be worth a second one."""
    return min(2, usable_cores()) if family in ("release", "dispatch") else 1


def training_plants(environment: str, recipe: Recipe, **keywords: Any) -> Any:
    env: Any = gym.make_vec(environment, recipe.plants, **keywords)
    if recipe.signal != "reward":
        env = Signal(env, recipe.signal, TRAINING_SEED)
    return env if isinstance(env.single_action_space, gym.spaces.Discrete) else Staggered(env)


class _Run(BaseCallback):
    model: Any

    def __init__(
        self, header: Header, recipe: Recipe, keywords: dict[str, Any], out: Path, progress: Any
    ) -> None:
        super().__init__()
        self.header, self.recipe, self.progress = header, recipe, progress
        self.checkpoint = Checkpoint(out, header.model_dump())
        self.curve: list[tuple[int, float]] = []
        self.trial = gym.make_vec(header.environment, recipe.evaluation_episodes, **keywords)
        env = training_plants(header.environment, recipe, **keywords)
        if baseline := header.baseline:
            env = VectorResidual(
                env, make(baseline.name, env, **baseline.parameters), baseline.scale
            )
        self.plants = NativeVecEnv(env, infos=False)
        algo, seed = header.recipe["algo"], header.recipe["seed"]
        self.model = build(algo, recipe, self.plants, codec_of(env), seed)

    def resume(self, *, overwrite: bool) -> bool:
        self.curve = self.checkpoint.restore(self.model, ignore_others=overwrite)
        return self.model.num_timesteps > 0

    def complete(self) -> AgentFile:
        model, steps = self.model, self.recipe.steps
        # Every training seed, and every resumption, meets episodes of its own.
        entropy = np.random.SeedSequence([self.header.recipe["seed"], model.num_timesteps])
        self.plants.seed(TRAINING_SEED + int(entropy.generate_state(1, np.uint64)[0] >> 8))
        self.saved_at = -math.inf  # a destination that cannot be written shows at once
        try:
            if model.num_timesteps < steps:
                model.learn(steps - model.num_timesteps, self, None, reset_num_timesteps=False)
        except KeyboardInterrupt:
            self._save()
            raise
        self._evaluate()
        libraries = {name: version(name) for name in ("fabgym", "stable-baselines3", "torch")}
        recipe = {**self.header.recipe, "versions": libraries}
        return self._agent_file(self.header.model_copy(update={"recipe": recipe}))

    def _on_rollout_start(self) -> None:
        part = CURVE_POINTS / self.recipe.steps
        if not self.curve or int(self.model.num_timesteps * part) > self.curve[-1][0] * part:
            self._evaluate()
        if time.monotonic() - self.saved_at > CHECKPOINT_SECONDS:
            self._save()

    def _on_step(self) -> bool:
        if self.progress:
            self.progress(min(self.num_timesteps, self.recipe.steps), self.recipe.steps)
        return True

    def _save(self) -> None:
        self.checkpoint.save(self.model, self.curve)
        self.saved_at = time.monotonic()

    def _evaluate(self) -> None:
        agent = Agent(self.trial, self._agent_file(self.header))
        self.curve.append((self.model.num_timesteps, trial_cost(agent, self.trial)))

    def _agent_file(self, header: Header) -> AgentFile:
        network = export(self.model, self.recipe.activation)  # type: ignore[arg-type]
        parts = *network.weights, *network.biases
        if not all((np.abs(part) <= MAX_WEIGHT).all() for part in parts):
            self.checkpoint.path.unlink(missing_ok=True)
            raise InputError("training diverged. Try a lower learning_rate.")
        steps, cost = np.reshape(self.curve, (-1, 2)).T
        return AgentFile(header, network, LearningCurve(steps.astype(np.int64), cost))


def _as_json(value: Any) -> Any:
    """As it will be read back from a file."""
    return json.loads(json.dumps(value, default=lambda array: np.asarray(array).tolist()))


@contextmanager
def lean_torch() -> Iterator[None]:
    """Networks this small run fastest on one thread, and the result then fits any core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(__debug__)
