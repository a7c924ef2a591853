"""From whatever was given as a policy to one that is built, checked and ready to run."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any, Literal

from fabgym.bench.recipes import Recipe, as_recipe, is_method
from fabgym.bench.running.adapters import acting_part, acts_on_batches, declared
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.core.caveats import Caveat
from fabgym.core.codec import codec_of
from fabgym.core.errors import InputError, unknown
from fabgym.core.executors import run_tasks
from fabgym.core.models import check_model
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Policy
from fabgym.core.user_code import failure_of

MAX_EPISODES = 1_000_000
MAX_BATCH = 256
MAX_SINGLES = 4  # episodes in a block of a policy that runs one plant at a time

Mode = Literal[
    "inside",  # whole episodes inside the plant, where no step can be watched
    "batch",  # many plants in each step
    "single",  # one environment, through Gymnasium's `step`
]
EpisodeCounts = int | Mapping[str, int] | None
"""For all policies or by name. Where there is none, the environment and the policy suggest one."""


@dataclass(frozen=True)
class ResolvedPolicy:
    """One policy in one environment: all that running it needs, or why it cannot run."""

    name: str
    environment: EnvironmentSpec
    policy: Any  # None if there is an error
    episodes: int
    suggested_episodes: int  # which set the size of its blocks, whatever `episodes` is
    mode: Mode = "single"
    method: str | None = None  # the name of the list of policies that it is a member of
    source: str = ""  # text whose change stops the reuse of stored episodes
    self_contained: bool = False  # as its recipe says
    caveats: tuple[str, ...] = ()
    error: str | None = None
    refusal: InputError | None = None  # the error, if it was bad input and no fault in the code

    @property
    def given_name(self) -> str:
        """The name under which it, or its method, was given."""
        return self.name if self.method is None else self.method

    def block_size(self, parts: int) -> int:
        """Large enough to share Python's overhead, and small enough to spread over workers."""
        return min(
            math.ceil(self.episodes / parts),
            math.ceil(self.suggested_episodes / 4),
            MAX_BATCH if self.mode == "batch" else MAX_SINGLES,
            declared(self.policy, "max_plants") or MAX_BATCH,
        )


def resolve(
    name: str,
    given: Any,
    environment: EnvironmentSpec,
    episodes: int | None,
    method: str | None = None,
) -> ResolvedPolicy:
    """Build and check one policy. A refusal, or a fault in its code, is kept in the result."""
    if episodes is not None:
        episodes = checked_number("episodes", episodes, low=1, high=MAX_EPISODES, integer=True)
    usual = environment.scenario.suggested_episodes
    unbuilt = ResolvedPolicy(name, environment, None, episodes or usual, usual, method=method)
    recipe = as_recipe(given)
    try:
        built = given if recipe is None else recipe(environment.env)
        caveats = _check_fit(name, built, environment)
        policy = acting_part(built, name)
    except InputError as error:
        return replace(unbuilt, error=str(error).removeprefix(f"{name}: "), refusal=error)
    except (Exception, SystemExit) as error:
        return replace(unbuilt, error=failure_of(error))
    suggested = min(usual, declared(policy, "suggested_episodes") or usual)
    made_by = recipe or declared(policy, "_made_by")
    return replace(
        unbuilt,
        policy=policy,
        episodes=episodes or suggested,
        suggested_episodes=suggested,
        mode=_mode(policy, environment),
        source="" if recipe is None else f"{recipe}\n{recipe.source}",
        self_contained=_is_self_contained(made_by),
        caveats=caveats,
    )


def resolve_all(
    wanted: Sequence[tuple[EnvironmentSpec, Mapping[str, Any]]],
    episodes: EpisodeCounts,
    executor: Executor | None,
) -> list[list[ResolvedPolicy]]:
    """For each environment, its named policies resolved. A method gives one for each member.

    Baselines may calibrate for seconds, so workers build what is self-contained. A user's policy
    is built here, since it may hold on to things of this process.
    """
    rows: list[list[Any]] = []
    for_workers = {}  # by row and place in it
    for environment, policies in wanted:
        counts, row = _counts(policies, episodes), list[Any]()
        for given_name, given in policies.items():
            method = given_name if is_method(given) else None
            for name, member in _members(given_name, given).items():
                build = partial(resolve, name, member, environment, counts[given_name], method)
                if _is_self_contained(member):
                    for_workers[len(rows), len(row)] = build
                    row.append(None)
                else:
                    row.append(build())
        rows.append(row)
    built = run_tasks(call, list(for_workers.values()), executor=executor)
    for (index, place), resolved in zip(for_workers, built, strict=True):
        rows[index][place] = replace(resolved, environment=wanted[index][0])  # not a worker's copy
    return rows


def check_accepted(rows: Sequence[Sequence[ResolvedPolicy]]) -> None:
    """A policy that every environment refuses is bad input. In only some, it fails there."""
    by_name: dict[str, list[InputError | None]] = {}
    for row in rows:
        for each in row:
            by_name.setdefault(each.name, []).append(each.refusal)
    for refusals in by_name.values():
        if refusals[0] is not None and None not in refusals:
            raise refusals[0]


def _counts(policies: Mapping[str, Any], episodes: EpisodeCounts) -> dict[str, int | None]:
    if not isinstance(episodes, Mapping):
        return dict.fromkeys(policies, episodes)
    for name in episodes:
        if name not in policies:
            raise unknown("policy in episodes:", name, policies)
    return {name: episodes.get(name) for name in policies}


def _members(name: str, given: Any) -> dict[str, Any]:
    if not is_method(given):
        return {name: given}
    if not given:
        raise InputError(f"{name} is an empty list. Give a method at least one policy.")
    return {f"{name}[{index}]": member for index, member in enumerate(given)}


def _is_self_contained(recipe: Any) -> bool:
    return isinstance(recipe, Recipe) and recipe.self_contained


def _mode(policy: Any, environment: EnvironmentSpec) -> Mode:
    if not environment.is_bare_plant:
        return "single"
    if not isinstance(policy, Policy):
        return "batch" if acts_on_batches(policy, environment.env) else "single"
    if policy.run_episodes is not None:
        return "inside"
    return "single" if policy.follows_env else "batch"


def _check_fit(name: str, policy: Any, environment: EnvironmentSpec) -> tuple[str, ...]:
    """Refuse a policy that was made for other spaces. Returns the caveats of one that fits."""
    env = environment.env
    if isinstance(policy, str):
        raise InputError(
            f"{policy!r} is a name, not a policy. Pass baselines.recipe({policy!r}), "
            f"or baselines.make({policy!r}, env)."
        )
    if not isinstance(policy, Policy):
        is_model = all(hasattr(policy, a) for a in ("predict", "action_space", "observation_space"))
        return check_model(policy, env, name) if is_model else ()
    if not hasattr(policy, "codec"):
        raise InputError(f"{name}: its __init__ must call super().__init__(env).")
    own, plant = policy.codec, codec_of(env)
    if (
        own.family != plant.family
        or own.observation_space.shape != plant.observation_space.shape
        or own.action_space != plant.action_space
    ):
        raise InputError(
            f"{name} was made for another plant than this {environment.name}. "
            "Make it from the environment that it acts on."
        )
    if environment.wrappers and policy.inside_only:
        raise InputError(
            f"{name} runs inside the plant, so it cannot go through "
            f"{', '.join(environment.wrappers)}. Pass the environment without wrappers."
        )
    caveats = list(policy.caveats)
    if own.action_space != env.action_space:
        text = f"acts in {own.action_space}, but the wrappers expect {env.action_space}"
        caveats.append(Caveat(text, "other spaces"))
    if own.observation_space != env.observation_space and environment.wrappers:
        text = "reads the plant's own observations, but the wrappers show it others"
        caveats.append(Caveat(text, "other spaces"))
    return tuple(caveats)
