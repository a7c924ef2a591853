"""One training run: from hyperparameters to an agent file, with checkpoints on the way."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from baselines.rl.agent import Agent
from baselines.rl.agent_file import MAX_WEIGHT, AgentFile, Baseline, Header, LearningCurve, Shape
from baselines.rl.algorithms import build, export
from baselines.rl.batches import Batches
from baselines.rl.checkpoint import Checkpoint
from baselines.rl.curve import CurvePlan, trial
from baselines.rl.hyperparameters import ON_POLICY, Hyperparameters, default_hyperparameters
from baselines.rl.provenance import described_scenario
from baselines.rl.residual import DEFAULT_SCALE, VectorResidual
from baselines.rl.vec_env import NativeVecEnv
from fabgym import InputError
from fabgym.toolkit import (
    TRAINING_SEEDS,
    PathLike,
    check_writable,
    checked_number,
    codec_of,
    full_id,
)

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
    """Train an agent with Stable-Baselines3, and write it to a file that holds only numbers.

    A run that was interrupted goes on from its checkpoint, which is `out` with the further suffix
    ".checkpoint". Training meets none of the episodes on which policies are scored.

    Parameters
    ----------
    environment : str
        Any Gymnasium id, or a short name such as "RunToRun".
    out : path
        The agent file to write.
    algo : {"ppo", "a2c", "sac", "td3", "dqn"}
        The learning algorithm. Only PPO's settings are tuned for each plant.
    seed : int
        Of the network's first weights, its exploration and its episodes.
    scenario : mapping, optional
        The environment's keywords, as `gym.make` takes them.
    options : mapping, optional
        Hyperparameters that replace the defaults, such as "steps" or "learning_rate".
    residual : str, optional
        The name of a baseline. The agent then learns a correction to that baseline's actions.
    residual_parameters : mapping, optional
        The baseline's parameters.
    residual_scale : float
        The largest correction, where the whole range of an action is -1 to 1.
    threads : int, optional
        Cores that step the plants. The agent does not depend on them.
    overwrite : bool
        Whether to replace an agent file, or the checkpoint of a different run.
    progress : callable, optional
        Called with the steps made and the steps in all.
    notify : callable, optional
        Called with a sentence when a run goes on from a checkpoint.

    Returns
    -------
    Agent
        A policy for the environment, with its `recipe` and `learning_curve`.

    Examples
    --------
    >>> from baselines.rl import train
    >>> agent = train("RunToRun", "agent.npz", scenario={"runs": 50}, options={"steps": 256})
    >>> agent.environment, agent.recipe["algo"], agent.recipe["steps"]
    ('fabgym/RunToRun-v0', 'ppo', 256)
    """
    out = Path(out)
    check_writable(out, overwrite=overwrite)
    seed = checked_number("seed", seed, low=0, high=2**62, integer=True)
    batches = Batches(full_id(environment), scenario or {}, threads)
    chosen, plan = _settle(batches, algo, dict(options or {}))
    baseline = None
    if residual is not None:
        scale = checked_number("residual_scale", residual_scale, above=0, high=2)
        parameters = _as_json(dict(residual_parameters or {}))
        baseline = Baseline(name=residual, parameters=parameters, scale=scale)
    header = Header(
        environment=batches.env_id,
        shape=Shape.of(codec_of(batches.single)),
        baseline=baseline,
        scenario=described_scenario(batches.single),
        recipe={"algo": algo, "seed": seed, "reward": batches.reward, **chosen.described()},
    )
    with lean_torch():
        run = _Run(header, chosen, plan, batches, out, progress)
        if run.resume(overwrite=overwrite) and notify:
            notify(f"Resumed: going on from step {run.resumed_at} of {run.checkpoint.path}")
        file = run.complete()
    file.write(out, overwrite=overwrite)
    run.checkpoint.path.unlink(missing_ok=True)
    return Agent(batches.single, file)


def _settle(
    batches: Batches, algo: str, options: dict[str, Any]
) -> tuple[Hyperparameters, CurvePlan]:
    """The defaults, fitted to the length of the run, with the user's `options` over them."""
    curve_steps = options.pop("evaluation_steps", None)
    usual = default_hyperparameters(batches.training_defaults, algo)
    chosen = usual.sized(usual.changed(options).steps).changed(options)
    keep = "evaluation_episodes" in options
    plan = CurvePlan.of(batches.scenario, chosen.steps, chosen.evaluation_episodes, keep=keep)
    if curve_steps is not None:
        plan = replace(
            plan, steps=checked_number("evaluation_steps", curve_steps, low=1, integer=True)
        )
    return replace(chosen, evaluation_episodes=plan.episodes), plan


class _Run(BaseCallback):
    model: Any

    def __init__(
        self,
        header: Header,
        chosen: Hyperparameters,
        plan: CurvePlan,
        batches: Batches,
        out: Path,
        progress: Any,
    ) -> None:
        super().__init__()
        self.header, self.chosen, self.plan, self.progress = header, chosen, plan, progress
        self.checkpoint = Checkpoint(out, header.model_dump(), batches.single)
        self.resumed_at: int | None = None
        self.curve: list[tuple[int, float]] = []
        self.points = plan.points(plan.steps)  # until a trial shows that episodes are shorter
        env = batches.for_training(chosen, TRAINING_SEEDS.start)
        if baseline := header.baseline:
            env = VectorResidual(env, baseline.name, baseline.scale, parameters=baseline.parameters)
        algo, seed = header.recipe["algo"], header.recipe["seed"]
        self.plants: Any = NativeVecEnv(env, infos=False)
        if algo in ON_POLICY and not batches.of_plants:  # whose rewards are scaled already
            self.plants = VecNormalize(self.plants, norm_obs=False, gamma=chosen.settings["gamma"])
        self.model = build(algo, chosen, self.plants, codec_of(batches.single), seed)
        self.trial_plants = batches.batch(plan.episodes)
        self.agent = Agent(self.trial_plants, self._agent_file(header))

    def resume(self, *, overwrite: bool) -> bool:
        self.curve = self.checkpoint.restore(self.model, ignore_others=overwrite)
        self.resumed_at = self.model.num_timesteps if self.curve else None
        return self.resumed_at is not None

    def complete(self) -> AgentFile:
        model, steps = self.model, self.chosen.steps
        # Every training seed, and every resumption, meets episodes of its own.
        entropy = np.random.SeedSequence([self.header.recipe["seed"], model.num_timesteps])
        self.plants.seed(TRAINING_SEEDS.start + int(entropy.generate_state(1, np.uint64)[0] >> 8))
        self.saved_at = -math.inf  # a destination that cannot be written shows at once
        self._on_step()
        try:
            if model.num_timesteps < steps:
                model.learn(steps - model.num_timesteps, self, None, reset_num_timesteps=False)
        except KeyboardInterrupt:
            self._save()
            raise
        self._evaluate()
        libraries = {name: version(name) for name in ("fabgym", "stable-baselines3", "torch")}
        recipe = {**self.header.recipe, "evaluation_steps": self.plan.steps, "versions": libraries}
        if self.resumed_at is not None:
            recipe["resumed_at"] = self.resumed_at
        return self._agent_file(self.header.model_copy(update={"recipe": recipe}))

    def _on_rollout_start(self) -> None:
        part = (self.points - 1) / self.chosen.steps
        if not self.curve or int(self.model.num_timesteps * part) > self.curve[-1][0] * part:
            self._evaluate()
        if time.monotonic() - self.saved_at > CHECKPOINT_SECONDS:
            self._save()

    def _on_step(self) -> bool:
        if self.progress:
            self.progress(min(self.model.num_timesteps, self.chosen.steps), self.chosen.steps)
        return True

    def _save(self) -> None:
        self.checkpoint.save(self.model, self.curve)
        self.saved_at = time.monotonic()

    def _evaluate(self) -> None:
        self.agent.file = self._agent_file(self.header)
        cost, steps = trial(self.agent, self.trial_plants, self.plan.steps)
        self.curve.append((self.model.num_timesteps, cost))
        self.points = self.plan.points(steps)

    def _agent_file(self, header: Header) -> AgentFile:
        network = export(self.model, self.chosen.activation)  # type: ignore[arg-type]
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
