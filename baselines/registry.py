"""Policies by name: the controllers of an environment's family, and the shipped agents."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from baselines import controllers
from baselines.factories import Factories, build, find, parameters_of
from fabgym import Policy
from fabgym.toolkit import codec_of

if TYPE_CHECKING:
    from fabgym.bench import Recipe


def _factories(env: Any) -> Factories:
    return controllers.policies(env, import_module("baselines.rl.agent").AGENTS)


def _factory(name: str, env: Any) -> Callable[..., Policy]:
    # Agents are imported only when needed, which keeps the start of a controller's run short.
    return controllers.policies(env, {}).get(name) or find(name, _factories(env))


@dataclass(frozen=True)
class _ByName:
    """Finds its factory only when it meets an environment, since families share names."""

    name: str

    def __call__(self, env: Any, /, **chosen: Any) -> Policy:
        return build(_factory(self.name, env), env, chosen)


def names(env: Any) -> list[str]:
    """The names that `make` accepts for this environment."""
    return list(_factories(env))


def defaults(env: Any) -> list[str]:
    """The names that `fabgym bench` runs when it is given none."""
    if (package := controllers.family_package(env)) is None:
        return ["random"]
    chosen = list(package.default_policies(codec_of(env)))
    if import_module("baselines.rl.shipped").shipped_seeds(env):
        chosen.append("ppo")
    return [*chosen, "random"]


def parameters(name: str, env: Any) -> dict[str, Any]:
    """A policy's parameters with their defaults. None stands for one derived from the scenario."""
    return parameters_of(_factory(name, env))


def describe(name: str, env: Any) -> str:
    """What a policy does, in its own words."""
    factory = _factory(name, env)
    own_words = vars(factory).get("__doc__")  # a partial may have been given some
    return own_words or inspect.getdoc(getattr(factory, "func", factory)) or ""


def recipe(name: str, /, **parameters: Any) -> "Recipe":
    """The policy called `name`, for `compare`, `evaluate`, `optimise` or `sweep` to build."""
    from fabgym.bench import Recipe  # loads Numba, which `fabgym --help` must not

    return Recipe(name, _ByName(name), parameters, self_contained=True)


def make(name: str, env: Any, /, **parameters: Any) -> Policy:
    """Build one of the shipped controllers or agents.

    Parameters
    ----------
    name : str
        One of `baselines.names(env)`, as `fabgym list` shows them.
    env : gymnasium.Env or gymnasium.vector.VectorEnv
        The environment to act on. The policy learns only its nominal model from it.
    **parameters
        Any of `baselines.parameters(name, env)`.

    Returns
    -------
    fabgym.Policy
        Call `reset()` at the start of each episode, and `act(observation)` at each step.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import baselines
    >>> env = gym.make("fabgym/RunToRun-v0")
    >>> policy = baselines.make("product-ewma", env, weight=0.3)
    >>> observation, info = env.reset(seed=0)
    >>> policy.act(observation) in env.action_space
    True
    """
    _factory(name, env)  # refuses an unknown name in plain words
    return recipe(name, **parameters)(env)
