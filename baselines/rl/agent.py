"""Trained agents as policies."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from baselines import controllers
from baselines.factories import Factories, build, find
from baselines.rl.agent_file import AgentFile, LearningCurve, Shape
from baselines.rl.correction import corrected, residual_masks, with_advice
from baselines.rl.extra import import_with_torch
from baselines.rl.provenance import training_caveats
from baselines.rl.shipped import fitting_files
from baselines.rl.unit_actions import UnitActions
from fabgym import FabgymWarning, InputError, Policy
from fabgym.toolkit import (
    Array,
    FloatArray,
    GymnasiumCodec,
    PathLike,
    checked_number,
    codec_of,
    id_of,
    member_names,
    short_repr,
    space_caveats,
)


class Agent(Policy):
    """An agent that `fabgym train` wrote, without exploration and without PyTorch."""

    _baseline: Policy | None = None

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
        self.environment = self.trained_on = header.environment
        self.scenario = header.scenario
        self.recipe = header.recipe
        self.learning_curve: LearningCurve = file.learning_curve
        self.caveats = training_caveats(header, env)
        self._own_actions = None
        if isinstance(self.codec, GymnasiumCodec):
            self._own_actions = UnitActions(self.codec.action_space)
        else:  # a wrapper may stand between the agent and its plant
            self.caveats += space_caveats(
                self.codec.observation_space, self.codec.action_space, env
            )
        if header.baseline:
            try:
                self._baseline = make_baseline(
                    header.baseline.name, env, header.baseline.parameters
                )
            except InputError as error:
                raise InputError(f"{source}: its baseline cannot be made: {error}") from None
            self._scale = header.baseline.scale
            self.max_plants = self._baseline.max_plants
            self.follows_env = self._baseline.follows_env

    def __repr__(self) -> str:
        names: list[str] = ["algo", "steps", "seed"]
        shown = {name: self.recipe[name] for name in names if name in self.recipe}
        if baseline := self.file.header.baseline:
            shown["baseline"] = baseline.name
        return short_repr(self, {"environment": self.environment, **shown})

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "env" and self.follows_env:  # scoring names the environment that it steps
            setattr(self._baseline, name, value)
        super().__setattr__(name, value)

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
            actions = self.file.network.act(observations, masks)
            return self._own_actions(actions) if self._own_actions else actions
        advice = self._baseline.act(observations)
        seen = with_advice(self.codec, observations, advice)
        correction = self.file.network.act(seen, residual_masks(masks))
        actions = corrected(self.codec, advice, correction, self._scale)
        self._baseline.on_corrected(actions)
        return actions


def shipped_agent(env: Any, training_seed: int | None = None) -> Agent:
    """The PPO agent shipped for this environment, run in NumPy.

    By default it is that of the first training seed.
    """
    files = fitting_files(env)
    if not files:
        raise InputError(
            f"no shipped agent fits this environment ({Shape.of(codec_of(env))}). "
            "Train one with `fabgym train`, and name its file as the policy."
        )
    if training_seed is None:
        training_seed = min(files)
    if checked_number("training_seed", training_seed, integer=True) not in files:
        raise InputError(f"training_seed must be one of {sorted(files)}, not {training_seed}.")
    agent = Agent(env, files[training_seed])
    if id_of(env) not in (None, agent.environment):
        warnings.warn(f"the shipped agent {agent.caveats[0]}", FabgymWarning, stacklevel=2)
    return agent


AGENTS: Factories = {"ppo": shipped_agent}


def make_baseline(name: str, env: Any, parameters: Mapping[str, Any]) -> Policy:
    """The controller or shipped agent that a residual agent corrects."""
    factory = find(name, controllers.policies(env, AGENTS))
    return build(factory, env, parameters)


def load_agent(path: PathLike, env: Any) -> Policy:
    """Load an agent or a trained dispatching rule as a policy.

    Parameters
    ----------
    path : path
        A file of `fabgym train`, which holds only numbers and needs no PyTorch. A
        Stable-Baselines3 zip is also accepted, but loading it runs whatever code it holds: open
        only those that you trust.
    env : environment
        The one in which it will act, single or vector. Its spaces must be those of the training.

    Returns
    -------
    Policy
        It acts without exploration. Its `caveats` say how `env` differs from the training's.

    Examples
    --------
    >>> import gymnasium as gym
    >>> from baselines.rl import load_agent, shipped_agent
    >>> env = gym.make("fabgym/RunToRun-v0")
    >>> shipped_agent(env).file.write("agent.npz", overwrite=False)  # as `train` would
    >>> agent = load_agent("agent.npz", env)
    >>> observation, _ = env.reset(seed=0)
    >>> agent.act(observation) in env.action_space
    True
    """
    members = set(member_names(path))
    if {"data", "policy.pth"} <= members:
        module = import_with_torch("baselines.rl.saved_model", "a Stable-Baselines3 zip")
        return module.SavedModel(env, path)
    if "weight_0.npy" not in members:  # only then is it worth loading the fab's engine
        from fabgym.fab.rules import as_rule, is_rule_file

        if is_rule_file(path):
            return as_rule(Path(path)).as_policy(env)
    return Agent(env, AgentFile.read(path), source=path)
