"""A policy as it enters an experiment: built, checked, and with its number of episodes."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from fabgym.bench.recipes import Recipe, as_recipe, is_method
from fabgym.bench.running.adapters import acting_part
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.core.codec import codec_of
from fabgym.core.errors import InputError
from fabgym.core.executors import run_tasks
from fabgym.core.models import check_model
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Policy
from fabgym.core.user_code import failure_of

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class PolicySpec:
    """A policy that is ready to run in one environment, or the error that kept it from that."""

    name: str
    policy: Any
    episodes: int
    suggested_episodes: int
    source: str = ""
    caveats: tuple[str, ...] = ()
    error: str | None = None
    method: str | None = None  # the name of the list of policies that it is a member of
    refused: bool = False  # the error is an `InputError`, as for a plant that it is not made for


def policy_spec(
    name: str, policy: Any, environment: EnvironmentSpec, episodes: int | None
) -> PolicySpec:
    """Build and check one policy. Bad input raises; a fault in the policy's code is kept."""
    episodes = _checked_episodes(episodes)
    if isinstance(policy, str):
        raise InputError(
            f"{policy!r} is a name, not a policy. Pass baselines.recipe({policy!r}), "
            f"or baselines.make({policy!r}, env)."
        )
    source = ""
    if recipe := as_recipe(policy):
        source = f"{recipe}\n{recipe.source}"
        try:
            policy = recipe(environment.env)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            return _failed(name, failure_of(error), environment, episodes)
    caveats = _checked_fit(name, policy, environment)
    policy = acting_part(policy, name)
    own = getattr(policy, "suggested_episodes", None) or MAX_EPISODES
    suggested = min(environment.scenario.suggested_episodes, own)
    return PolicySpec(name, policy, episodes or suggested, suggested, source, caveats)


class Request(NamedTuple):
    """A policy that is wanted in some environments."""

    name: str
    policy: Any
    environments: Sequence[EnvironmentSpec]
    episodes: int | None
    asked: bool = True  # by the user, so that it is bad input if every environment refuses it
    method: str | None = None


def requests_for(
    policies: Mapping[str, Any],
    environments: Sequence[EnvironmentSpec],
    counts: Mapping[str, int | None],
) -> list[Request]:
    """One for each policy, or for each member of a method."""
    requests = []
    for name, policy in policies.items():
        if not is_method(policy):
            requests.append(Request(name, policy, environments, counts[name]))
            continue
        if not policy:
            raise InputError(f"{name} is an empty list. Give a method at least one policy.")
        for at, member in enumerate(policy):
            requests.append(
                Request(f"{name}[{at}]", member, environments, counts[name], method=name)
            )
    return requests


def policy_specs(requests: Sequence[Request], executor: Executor | None) -> list[list[PolicySpec]]:
    """For each request, a spec per environment. A refusal in only some counts as a failure there.

    Baselines may calibrate for seconds, so they are built in parallel. A user's policy is not,
    since it may hold on to things of this process.
    """
    tasks = [
        (each.name, each.policy, environment, _checked_episodes(each.episodes))
        for each in requests
        for environment in each.environments
    ]
    ours = {at: task for at, task in enumerate(tasks) if _is_baseline(task[1])}
    built = {at: _attempt(task) for at, task in enumerate(tasks) if at not in ours}
    built |= zip(ours, run_tasks(_attempt, list(ours.values()), executor=executor), strict=True)
    in_order = (built[at] for at in range(len(tasks)))
    rows = []
    for request in requests:
        specs, refusals = zip(*islice(in_order, len(request.environments)), strict=True)
        if request.asked and all(refusals):
            raise refusals[0]
        rows.append([replace(spec, method=request.method) for spec in specs])
    return rows


def _is_baseline(policy: Any) -> bool:
    return isinstance(policy, Recipe) and policy.self_contained


def _attempt(
    task: tuple[str, Any, EnvironmentSpec, int | None],
) -> tuple[PolicySpec, InputError | None]:
    name, _, environment, episodes = task
    try:
        return policy_spec(*task), None
    except InputError as error:
        failed = _failed(name, str(error).removeprefix(f"{name}: "), environment, episodes)
        return replace(failed, refused=True), error


def _checked_episodes(episodes: int | None) -> int | None:
    if episodes is None:
        return None
    return checked_number("episodes", episodes, low=1, high=MAX_EPISODES, integer=True)


def _failed(
    name: str, error: str, environment: EnvironmentSpec, episodes: int | None
) -> PolicySpec:
    suggested = environment.scenario.suggested_episodes
    return PolicySpec(name, None, episodes or suggested, suggested, error=error)


def _checked_fit(name: str, policy: Any, environment: EnvironmentSpec) -> tuple[str, ...]:
    """Refuse a policy that was made for other spaces. Returns the doubts that remain."""
    env = environment.env
    if not isinstance(policy, Policy):
        is_model = all(hasattr(policy, a) for a in ("predict", "action_space", "observation_space"))
        return tuple(check_model(policy, env, name)) if is_model else ()
    if not hasattr(policy, "codec"):
        raise InputError(f"{name}: its __init__ must call super().__init__(env).")
    own, plant = policy.codec, codec_of(env)
    if (own.family, own.observation_space.shape, own.action_space) != (
        plant.family,
        plant.observation_space.shape,
        plant.action_space,
    ):
        raise InputError(
            f"{name} was made for another plant than this {environment.name}. "
            "Make it from the environment that it acts on."
        )
    if environment.wrappers and getattr(policy, "inside_only", False):
        raise InputError(
            f"{name} runs inside the plant, so it cannot go through "
            f"{', '.join(environment.wrappers)}. Pass the environment without wrappers."
        )
    caveats = tuple(policy.caveats)
    if own.action_space != env.action_space:
        caveats += (f"acts in {own.action_space}, but the wrappers expect {env.action_space}",)
    if own.observation_space != env.observation_space and environment.wrappers:
        caveats += ("reads the plant's own observations, but the wrappers show it others",)
    return caveats
