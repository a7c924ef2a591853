"""The policies of an experiment: their names, and how each is built for a scenario."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fabgym.bench.actors import acting_part, failure_of
from fabgym.bench.setting import Setting
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Policy

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """How to build a policy for any scenario: `build(env, **parameters)`, or `build()`.

    `source` is any further text whose change must stop the reuse of stored episodes.
    """

    name: str
    build: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    source: str = field(default="", repr=False)

    def __call__(self, env: Any) -> Any:
        arguments = [env] * self._check()
        try:
            policy = self.build(*arguments, **self.parameters)
        except InputError as error:
            raise type(error)(f"{self.name}: {str(error).removeprefix(f'{self.name}: ')}") from None
        if isinstance(policy, Policy):
            vars(policy).setdefault("_made_by", self)  # its name in tables, and how to rebuild it
        return policy

    def _check(self) -> bool:
        """Refuse parameters that `build` does not take. Returns whether it takes `env`."""
        signature = inspect.signature(self.build)
        kinds = {name: parameter.kind for name, parameter in signature.parameters.items()}
        first = next(iter(signature.parameters.values()), None)
        takes_env = (
            first is not None
            and first.kind < first.KEYWORD_ONLY
            and first.name not in self.parameters
            and (first.default is first.empty or first.name in ("env", "environment"))
        )
        if inspect.Parameter.VAR_KEYWORD not in kinds.values():
            accepted = list(kinds)[takes_env:]
            for key in self.parameters:
                if key not in accepted:
                    raise unknown(f"parameter of {self.name}:", key, accepted)
        try:
            signature.bind(*[None] * takes_env, **self.parameters)
        except TypeError as error:
            raise InputError(f"{self.name}: {error}. Add it as a parameter.") from None
        return takes_env

    def __str__(self) -> str:
        """The policy as `fabgym bench --policy` takes it."""
        listed = ",".join(f"{key}={spelt(value)}" for key, value in self.parameters.items())
        return f"{self.name}:{listed}" if listed else self.name

    def with_parameters(self, **parameters: Any) -> "Recipe":
        return replace(self, parameters={**self.parameters, **parameters})


def spelt(value: Any) -> str:
    """A value as it is written on the command line."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        items = (repr(item) if isinstance(item, str) else spelt(item) for item in value)
        return f"[{','.join(items)}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def recipe_of(policy: Any, env: Any) -> Recipe | None:
    """How to build this policy anew, if it is one that depends on its scenario."""
    if isinstance(policy, Recipe):
        return policy
    if isinstance(policy, type):
        return Recipe(policy.__name__, policy)
    if not isinstance(policy, Policy):
        return None
    if isinstance(made_by := getattr(policy, "_made_by", None), Recipe):
        as_made = made_by(env)
        now = {name: getattr(policy, name) for name in policy.search_space()}
        return made_by.with_parameters(
            **{k: v for k, v in now.items() if not np.array_equal(v, getattr(as_made, k))}
        )
    keywords = list(inspect.signature(type(policy)).parameters)[1:]
    for name in keywords:
        if not hasattr(policy, name):
            raise InputError(
                f"{type(policy).__name__} cannot be rebuilt, since it does not keep {name!r} as an "
                "attribute. Keep it, or pass the class or a fabgym.bench.Recipe."
            )
    parameters = {name: getattr(policy, name) for name in keywords}
    return Recipe(type(policy).__name__, type(policy), parameters)


@dataclass(frozen=True)
class Entrant:
    """A policy that is ready to run in one setting, or the error that kept it from being built."""

    name: str
    policy: Any
    episodes: int
    suggested_episodes: int
    source: str = ""
    error: str | None = None


def _checked_episodes(episodes: int | None) -> int | None:
    if episodes is None:
        return None
    return checked_number("episodes", episodes, low=1, high=MAX_EPISODES, integer=True)


def enter(name: str, policy: Any, setting: Setting, episodes: int | None) -> Entrant:
    """Build and check one policy. Bad input raises; a fault in the policy's code is kept."""
    episodes = _checked_episodes(episodes)
    if isinstance(policy, str):
        raise InputError(
            f"{policy!r} is a name, not a policy. Pass baselines.recipe({policy!r}), "
            f"or baselines.make({policy!r}, env)."
        )
    source = ""
    if isinstance(policy, Recipe | type) and (recipe := recipe_of(policy, setting.env)):
        source = f"{recipe}\n{recipe.source}"
        try:
            policy = recipe(setting.env)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            return _failed(name, failure_of(error), setting, episodes)
    policy = acting_part(policy, name)
    _check_fit(name, policy, setting)
    suggested = min(setting.episodes, getattr(policy, "suggested_episodes", None) or MAX_EPISODES)
    return Entrant(name, policy, episodes or suggested, suggested, source)


def enter_everywhere(
    name: str, policy: Any, settings: Sequence[Setting], episodes: int | None, *, asked: bool = True
) -> list[Entrant]:
    """`enter` in each setting. It is bad input only if all refuse a policy `asked` for."""
    episodes = _checked_episodes(episodes)
    entrants, refusals = [], []
    for setting in settings:
        try:
            entrants.append(enter(name, policy, setting, episodes))
        except InputError as error:
            refusals.append(error)
            reason = str(error).removeprefix(f"{name}: ")
            entrants.append(_failed(name, reason, setting, episodes))
    if asked and len(refusals) == len(settings):
        raise refusals[0]
    return entrants


def _failed(name: str, error: str, setting: Setting, episodes: int | None) -> Entrant:
    return Entrant(name, None, episodes or setting.episodes, setting.episodes, error=error)


def named(policies: Any) -> dict[str, Any]:
    """A mapping as it is; a list under the policies' own names, numbered where they repeat."""
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        policies = [policies]
    pairs = (
        [(str(name), policy) for name, policy in policies.items()]
        if isinstance(policies, Mapping)
        else [(name_of(policy), policy) for policy in policies]
    )
    if not pairs:
        raise InputError("there is no policy to run. Pass at least one.")
    found: dict[str, Any] = {}
    for name, policy in pairs:
        spare = (f"{name} ({number})" for number in range(2, len(pairs) + 2))
        found[name if name not in found else next(n for n in spare if n not in found)] = policy
    return found


def name_of(policy: Any) -> str:
    recipe = getattr(policy, "_made_by", policy)
    if isinstance(recipe, Recipe):
        return str(recipe)
    return str(getattr(policy, "__name__", type(policy).__name__)).strip("<>")


def _check_fit(name: str, policy: Any, setting: Setting) -> None:
    if not isinstance(policy, Policy):
        return
    if not hasattr(policy, "codec"):
        raise InputError(f"{name}: its __init__ must call super().__init__(env).")
    own, plant = policy.codec, setting.env.unwrapped.codec
    if (own.family, own.observation_space.shape, own.action_space) != (
        plant.family,
        plant.observation_space.shape,
        plant.action_space,
    ):
        raise InputError(
            f"{name} was made for another plant than this {setting.name}. "
            "Make it from the environment that it acts on."
        )
