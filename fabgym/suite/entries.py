"""Which policy, if any, an entry sends to each task."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, get_args

import gymnasium as gym

import baselines
from fabgym.bench.recipes import as_recipe, is_method
from fabgym.bench.running.adapters import declared
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.resolving import ResolvedPolicy, resolve_all
from fabgym.core.caveats import Caveat, kind_of
from fabgym.core.codec import Codec, codec_of
from fabgym.core.errors import InputError, unknown
from fabgym.suite.versions import SCORINGS
from fabgym.tasks import SMT2020, SUITES, Task


def environment_of(task: Task, split: str) -> EnvironmentSpec:
    if task.name == SMT2020:  # which has no id, since it names a user's folder
        return EnvironmentSpec.of(gym.make(f"fabgym/{task.env}", **task.keywords(split)))
    return EnvironmentSpec.of(gym.make(task.env_id(split)))


def check_entry(name: str, entry: Any, version: int) -> None:
    if name in SCORINGS[version].anchors and not (isinstance(entry, str) and entry == name):
        raise InputError(f"{name!r} names each task's own controller. Choose another name.")
    if isinstance(entry, Mapping):
        known = (*SUITES[version].tasks, SMT2020)
        for task in entry:
            if task not in known:
                raise InputError(f"{name}: {unknown('task', task, known)}")


def enter(
    entries: Mapping[str, Any],
    task: Task,
    environments: Sequence[EnvironmentSpec],
    episodes: int,
    executor: Executor | None,
) -> tuple[list[list[ResolvedPolicy]], dict[str, InputError]]:
    """The policies for each split of a task, and why any other entry stays out of it."""
    policies, absent = {}, {}
    for name, entry in entries.items():
        try:
            policies[name] = _policy_for(entry, task, environments[0])
        except InputError as error:
            absent[name] = error
    rows = resolve_all([(each, policies) for each in environments], episodes, executor)
    for name in policies:
        refusals = [each.refusal for row in rows for each in row if each.given_name == name]
        # To refuse only one split, or only one training seed, is a failure.
        if refusals[0] is not None and None not in refusals:
            absent[name] = refusals[0]
    entered = [
        [_for_the_suite(each, task) for each in row if each.given_name not in absent]
        for row in rows
    ]
    return entered, absent


def _policy_for(entry: Any, task: Task, environment: EnvironmentSpec) -> Any:
    if isinstance(entry, Mapping):
        if task.name not in entry:
            raise InputError("it has no policy for this task.")
        entry = entry[task.name]
    if isinstance(entry, str):
        scoring = SCORINGS[task.version]
        if entry in scoring.anchors:
            return scoring.anchors[entry](task)
        if entry in scoring.methods:
            return scoring.agents(entry, task.name)
        return baselines.recipe(entry)
    for member in entry if is_method(entry) else [entry]:
        if recipe := as_recipe(member):
            _check_declared_codec(recipe.build, codec_of(environment.env))
    return entry


def _check_declared_codec(build: Any, codec: Codec[Any, Any]) -> None:
    """A class that is declared as `Policy[SomeCodec]` enters only the tasks with that codec."""
    if not isinstance(build, type):
        return
    for base in build.__mro__:
        for generic in vars(base).get("__orig_bases__", ()):
            for stated in get_args(generic):
                is_codec = isinstance(stated, type) and issubclass(stated, Codec)
                if is_codec and not isinstance(codec, stated):
                    raise InputError(f"{build.__name__} is written for a {stated.__name__}.")


def _for_the_suite(resolved: ResolvedPolicy, task: Task) -> ResolvedPolicy:
    """The policy with the suite's caveats on its training, and with blocks that suit the task."""
    trained_on, caveats = declared(resolved.policy, "trained_on"), resolved.caveats
    if trained_on == task.env_id("nominal"):
        # Agents are meant to train there, so on the shifted split that needs no warning.
        caveats = tuple(each for each in caveats if kind_of(each) != "other environment")
    elif trained_on == task.env_id("shifted"):
        text = "was trained on the shifted split, so its scores do not count"
        caveats += (Caveat(text, "trained on test split"),)
    suggested = declared(resolved.policy, "suggested_episodes") or task.episodes
    return replace(resolved, suggested_episodes=suggested, caveats=caveats)
