"""Learning a dispatching rule by CMA-ES, with common random numbers."""

import hashlib
import json
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
import numpy as np

from fabgym import InputError
from fabgym.fab import Rule
from fabgym.fab.dispatch import DispatchScenario
from fabgym.fab.rules import as_rule, save_rule, scorer
from fabgym.toolkit import (
    RULE_TRAINING_SEEDS,
    FloatArray,
    PathLike,
    check_writable,
    checked_number,
    full_id,
    read_archive,
    run_tasks,
    unknown,
    write_archive,
)

_CHECKPOINT = "cma-es checkpoint"
_MOST_GENERATIONS = 10_000


@dataclass(frozen=True)
class Options:
    generations: int = 30
    population: int = 14
    sigma: float = 0.5
    """The spread of the first generation's weights."""
    episodes: int = 1
    """For each candidate and fab. All candidates of a generation meet the same ones."""
    start: str = ""
    """A trained rule to go on from: "learned" or a file. By default the untrained weights."""
    fabs: Sequence[str] = ()
    """Further fabs to train on, under the scenario's other keywords."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        names = [field.name for field in fields(cls)]
        for name in given:
            if name not in names:
                raise unknown("option of cma-es:", name, names)
        values = asdict(cls()) | dict(given)
        for name, low in ("generations", 1), ("population", 4), ("episodes", 1):
            values[name] = checked_number(name, values[name], low=low, high=10_000, integer=True)
        values["sigma"] = checked_number("sigma", values["sigma"], above=0, high=100)
        fabs = values["fabs"] if isinstance(values["fabs"], list | tuple) else [values["fabs"]]
        values.update(start=str(values["start"]), fabs=list(map(str, fabs)))
        return cls(**values)


class Training(NamedTuple):
    """What `train_rule` found. Costs are shares of the cost under the scenario's own rule."""

    rule: Rule
    options: dict[str, Any]
    learning_curve: dict[str, list[float]]
    summary: str

    def __repr__(self) -> str:
        return self.summary


def train_rule(
    env: str,
    out: PathLike,
    *,
    seed: int = 0,
    scenario: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    notify: Callable[[str], None] | None = None,
) -> Training:
    """Learn the weights of `fabgym.fab.rules.scorer` on a dispatching environment, into `out`.

    `options` changes the fields of `Options`. After an interruption, the same call goes on from
    the last generation, also with another number of `generations`. The result does not depend on
    the executor.
    """
    from cmaes import CMA

    env, chosen = full_id(env), Options.of(options or {})
    seed = checked_number("seed", seed, low=0, high=2**31, integer=True)
    check_writable(out, overwrite=overwrite)
    scenarios = _scenarios(env, scenario or {}, chosen)
    start = _start(chosen.start)
    run = [env, seed, chosen.population, chosen.sigma, chosen.episodes, start.tolist()]
    checkpoint = _Checkpoint(out, run, scenarios)
    checkpoint.load(overwrite)
    if checkpoint.costs and notify:
        notify(f"Going on from generation {len(checkpoint.costs)} of {checkpoint.path}.")

    search = CMA(start, chosen.sigma, population_size=chosen.population, seed=seed)
    packed, means = [cloudpickle.dumps((env, each)) for each in scenarios], []
    for generation in range(chosen.generations):
        # The search is repeatable, so telling it the stored generations again restores it.
        candidates = np.array([search.ask() for _ in range(chosen.population)])
        if generation == len(checkpoint.costs):
            first = (seed * _MOST_GENERATIONS + generation) * chosen.episodes
            seeds = RULE_TRAINING_SEEDS[first : first + chosen.episodes]
            checkpoint.add(candidates, *_score(candidates, packed, seeds, executor))
        told = zip(checkpoint.candidates[generation], checkpoint.costs[generation], strict=True)
        search.tell(list(told))
        means.append(search.mean.copy())
        if progress:
            progress(generation + 1, chosen.generations)

    # Costs are noisy, so the search's mean wanders. Its average over the last quarter is steadier.
    weights = np.mean(means[3 * len(means) // 4 :], axis=0)
    costs = np.array(checkpoint.costs[: chosen.generations])
    seconds = sum(checkpoint.seconds[: chosen.generations])
    curve = {"mean": costs.mean(axis=1).tolist(), "best": costs.min(axis=1).tolist()}
    about = {
        "env": env,
        "seed": seed,
        "fabs": [each.fab.name for each in scenarios],
        "scenario": scenarios[0].model_dump(mode="json", exclude={"fab"}),
        "options": asdict(chosen) | {"fabs": [Path(each).name for each in chosen.fabs]},
        "learning_curve": curve,
        "cpu_seconds": round(seconds, 1),
    }
    save_rule(out, scorer.with_parameters(weights=weights), about, overwrite=overwrite)
    checkpoint.path.unlink()
    summary = (
        f"Wrote {out} after {chosen.generations} generations and {seconds:.0f} s of "
        f"processor time. On training seeds, the candidates' mean cost went from "
        f"{curve['mean'][0]:.1%} to {curve['mean'][-1]:.1%} of that under the scenario's own rule."
    )
    return Training(as_rule(Path(out)), asdict(chosen), curve, summary)


def _scenarios(env: str, keywords: Mapping[str, Any], chosen: Options) -> list[DispatchScenario]:
    first = getattr(gym.make(env, **keywords).unwrapped, "scenario", None)
    if not isinstance(first, DispatchScenario):
        raise InputError(
            f"cma-es learns a dispatching rule, and {env} has no dispatching. "
            "Use FoundryDispatch, FabDispatch or MiniFabDispatch, or another --algo."
        )
    return [first, *(first.load(first, fab=each) for each in chosen.fabs)]


def _start(name: str) -> FloatArray:
    start = as_rule(name) if name else scorer
    if "weights" not in start.parameters:
        raise InputError(f"start: {name} is no trained rule. Name 'learned' or a trained file.")
    return np.array(start.parameters["weights"])


def _score(
    candidates: FloatArray, packed: list[bytes], seeds: range, executor: Executor | None
) -> tuple[FloatArray, float]:
    """Each candidate's cost as a share of the own rule's, over all fabs, and the time taken."""
    entrants = [None, *candidates.tolist()]
    tasks = [(each, weights, seed) for each in packed for seed in seeds for weights in entrants]
    results = np.array(run_tasks(_run, tasks, executor=executor))
    costs = results[:, 0].reshape(len(packed), len(seeds), -1).mean(axis=1)
    if not costs[:, 0].all():
        raise InputError("the cost is 0 under the scenario's own rule, so nothing can be learned.")
    return (costs[:, 1:] / costs[:, :1]).mean(axis=0), float(results[:, 1].sum())


def _run(task: tuple[bytes, list[float] | None, int]) -> tuple[float, float]:
    packed, weights, seed = task
    started = process_time()
    rule = weights and scorer.with_parameters(weights=weights)
    cost = _environment(packed, threading.get_ident()).run_rule(rule, seed)
    return cost, process_time() - started


@lru_cache(maxsize=16)
def _environment(packed: bytes, thread: int) -> Any:
    """Each worker lays out a fab once."""
    env, scenario = cloudpickle.loads(packed)
    return gym.make(env, scenario=scenario).unwrapped


_LATER_DEFAULTS = (
    ',"queue_lengths":false',
    ',"missed":"count"',
    ',"outages":[]',
    ',"machine_names":[]',
    ',"name":null',
    ',"released":null,"arrival":null,"hold_until":null,"machine":null,"start":null,"deadline":null',
)


def _scenario_text(scenario: DispatchScenario) -> str:
    """As JSON, without the defaults of keys that are newer than the checkpoint's format."""
    text = scenario.model_dump_json()
    for default in _LATER_DEFAULTS:
        text = text.replace(default, "")
    return text


class _Checkpoint:
    """The candidates and costs of the generations so far, in a file beside the result."""

    def __init__(self, out: PathLike, run: list[Any], scenarios: list[DispatchScenario]) -> None:
        self.path = Path(f"{out}.checkpoint")
        text = json.dumps([*run, *map(_scenario_text, scenarios)])
        self._run = hashlib.sha256(text.encode()).hexdigest()
        self.candidates: list[FloatArray] = []
        self.costs: list[FloatArray] = []
        self.seconds: list[float] = []

    def load(self, overwrite: bool) -> None:
        if not self.path.exists():
            return
        try:
            header, arrays = read_archive(self.path, _CHECKPOINT, 2**30)
            if header.get("run") != self._run:
                raise InputError(f"{self.path} is the checkpoint of a run with other settings.")
        except InputError as error:
            if overwrite:
                return
            raise InputError(f"{error} Delete it, or overwrite it (--overwrite).") from None
        self.candidates, self.costs = list(arrays["candidates"]), list(arrays["costs"])
        self.seconds = header["cpu_seconds"]

    def add(self, candidates: FloatArray, costs: FloatArray, seconds: float) -> None:
        self.candidates.append(candidates)
        self.costs.append(costs)
        self.seconds.append(seconds)
        header = {"run": self._run, "cpu_seconds": self.seconds}
        arrays = {"candidates": np.array(self.candidates), "costs": np.array(self.costs)}
        write_archive(self.path, _CHECKPOINT, header, arrays, overwrite=True)
