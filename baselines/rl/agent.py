"""Trained agents as policies."""

from typing import Any

from numpy.typing import ArrayLike

from baselines.registry import make
from baselines.rl.agent_file import AgentFile, LearningCurve, Shape
from baselines.rl.archive import member_names
from baselines.rl.extra import import_with_torch
from baselines.rl.residual import corrected, residual_masks, with_advice
from fabgym import InputError, Policy
from fabgym.toolkit import Array, FloatArray, PathLike


class Agent(Policy):
    """An agent that `fabgym train` wrote, without exploration and without PyTorch."""

    def __init__(self, env: Any, file: AgentFile, *, source: object = "this agent") -> None:
        super().__init__(env)
        self.file, self.source = file, str(source)
        header = file.header
        if header.shape != Shape.of(self.codec):
            raise InputError(
                f"{source} was trained on {header.environment} ({header.shape}) and does not fit "
                f"this environment ({Shape.of(self.codec)}). Train an agent on this scenario "
                "with `fabgym train`."
            )
        self.environment = header.environment
        self.scenario = header.scenario
        self.recipe = header.recipe
        self.learning_curve: LearningCurve = file.learning_curve
        self._baseline = None
        if header.baseline:
            try:
                self._baseline = make(header.baseline.name, env, **header.baseline.parameters)
            except InputError as error:
                raise InputError(f"{source}: its baseline cannot be made: {error}") from None
            self._scale = header.baseline.scale

    def seed(self, seed: int) -> None:
        if self._baseline:
            self._baseline.seed(seed)

    def reset(self, plants: ArrayLike | None = None) -> None:
        super().reset(plants)
        if self._baseline:
            self._baseline.reset(plants)

    def choose(self, observations: FloatArray) -> Array:
        masks = self.codec.action_masks(observations)
        if self._baseline is None:
            return self.file.network.act(observations, masks)
        advice = self._baseline.act(observations)
        seen = with_advice(self.codec, observations, advice)
        return corrected(
            self.codec, advice, self.file.network.act(seen, residual_masks(masks)), self._scale
        )


def load_agent(path: PathLike, env: Any) -> Policy:
    """The agent in a file, as a policy for `env`.

    A file of `fabgym train` holds only numbers. A Stable-Baselines3 zip is also accepted, but
    loading it runs whatever code it holds: open only those that you trust.
    """
    if {"data", "policy.pth"} <= set(member_names(path)):
        module = import_with_torch("baselines.rl.saved_model", "a Stable-Baselines3 zip")
        return module.SavedModel(env, path)
    return Agent(env, AgentFile.read(path), source=path)
