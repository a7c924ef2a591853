"""Which policy, if any, an entry sends to each task."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, get_args

import gymnasium as gym

import baselines
import baselines.suite
from fabgym.bench.recipes import Recipe, as_recipe, is_method
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.policy_specs import PolicySpec, policy_specs, requests_for
from fabgym.core.codec import Codec, codec_of
from fabgym.core.errors import InputError, unknown
from fabgym.tasks import SMT2020, TASKS, Task

REFERENCE = "reference"
OWN_NAMES = (REFERENCE, *baselines.suite.METHODS)


def environment_of(task: Task, split: str) -> EnvironmentSpec:
    if task.name in TASKS:
        return EnvironmentSpec.of(gym.make(task.env_id(split)))
    return EnvironmentSpec.of(gym.make(f"fabgym/{task.env}", **task.keywords(split)))


def reference_of(task: Task) -> Recipe:
    return baselines.recipe(task.reference, **task.parameters)


def enter(
    entries: Mapping[str, Any],
    task: Task,
    environments: Sequence[EnvironmentSpec],
    episodes: int,
    executor: Executor | None,
) -> tuple[list[list[PolicySpec]], dict[str, str]]:
    """The policies for each split of a task, and why any other entry stays out of it."""
    sent, absent = {}, {}
    for name, entry in entries.items():
        try:
            sent[name] = _policy_for(entry, task, environments[0])
        except InputError as error:
            absent[name] = str(error)
    requests = requests_for(sent, environments, dict.fromkeys(sent, episodes))
    rows = policy_specs([each._replace(asked=False) for each in requests], executor)
    for name in sent:
        own = [spec for row in rows for spec in row if name == (spec.method or spec.name)]
        if all(spec.refused for spec in own):  # to refuse one split, or one seed, is a failure
            absent[name] = str(own[0].error)
    rows = [row for row in rows if (row[0].method or row[0].name) not in absent]
    return [[_fitted(spec, task) for spec in specs] for specs in zip(*rows, strict=True)], absent


def check_entry(name: str, entry: Any) -> None:
    if name == REFERENCE and not (isinstance(entry, str) and entry == REFERENCE):
        raise InputError(f"{REFERENCE!r} names each task's own controller. Choose another name.")
    for task in entry if isinstance(entry, Mapping) else ():
        if task not in (*TASKS, SMT2020):
            raise InputError(f"{name}: {unknown('task', task, (*TASKS, SMT2020))}")


def _policy_for(entry: Any, task: Task, environment: EnvironmentSpec) -> Any:
    if isinstance(entry, Mapping):
        if task.name not in entry:
            raise InputError("it has no policy for this task.")
        entry = entry[task.name]
    if isinstance(entry, str):
        if entry == REFERENCE:
            return reference_of(task)
        if entry in baselines.suite.METHODS:
            return baselines.suite.recipes(entry, task.name)
        return baselines.recipe(entry)
    for member in entry if is_method(entry) else [entry]:
        _check_family(getattr(as_recipe(member), "build", None), codec_of(environment.env))
    return entry


def _check_family(kind: Any, codec: Codec[Any, Any]) -> None:
    """A class that is declared as `Policy[SomeCodec]` enters only the tasks with that codec."""
    for base in getattr(kind, "__mro__", ()):
        for generic in vars(base).get("__orig_bases__", ()):
            for stated in get_args(generic):
                is_codec = isinstance(stated, type) and issubclass(stated, Codec)
                if is_codec and not isinstance(codec, stated):
                    raise InputError(f"{kind.__name__} is written for a {stated.__name__}.")


def _fitted(spec: PolicySpec, task: Task) -> PolicySpec:
    """In larger blocks. Here it is no caveat, but the rule, to have trained on the other split."""
    own = getattr(spec.policy, "suggested_episodes", None)
    caveats = tuple(each for each in spec.caveats if f"trained on {task.env_id()}" not in each)
    if getattr(spec.policy, "environment", None) == task.env_id("shifted"):
        caveats += ("was trained on the shifted split, so its scores do not count",)
    return replace(spec, suggested_episodes=own or task.episodes, caveats=caveats)
