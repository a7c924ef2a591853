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
from fabgym.fab.rules import Scorer, as_rule, save_rule
from fabgym.toolkit import (
    RULE_TRAINING_SEEDS,
    FloatArray,
    PathLike,
    check_writable,
    checked_number,
    codec_of,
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
    scorer: str = ""
    """One of "fab", "limits", "line", "combined" and "queues"; by default that of `start`."""
    fabs_per_generation: int = 0
    """If not 0, the fabs take turns, this many at a time."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        names = [field.name for field in fields(cls)]
        for name in given:
            if name not in names:
                raise unknown("option of cma-es:", name, names)
        values = asdict(cls()) | dict(given)
        lowest = {"generations": 1, "population": 4, "episodes": 1, "fabs_per_generation": 0}
        for name, low in lowest.items():
            values[name] = checked_number(name, values[name], low=low, high=10_000, integer=True)
        values["sigma"] = checked_number("sigma", values["sigma"], above=0, high=100)
        fabs = values["fabs"] if isinstance(values["fabs"], list | tuple) else [values["fabs"]]
        values.update(start=str(values["start"]), scorer=str(values["scorer"]))
        values.update(fabs=list(map(str, fabs)))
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
    further_scenarios: Sequence[Mapping[str, Any]] = (),
) -> Training:
    """Learn the weights of a scorer on a dispatching environment, into `out`.

    `options` changes the fields of `Options`. After an interruption, the same call goes on from
    the last generation, also with another number of `generations`. The result does not depend on
    the executor. `further_scenarios` are like the option `fabs`, each with keywords of its own.
    """
    from cmaes import CMA

    env, chosen = full_id(env), Options.of(options or {})
    seed = checked_number("seed", seed, low=0, high=2**31, integer=True)
    check_writable(out, overwrite=overwrite)
    scenarios = _scenarios(env, scenario or {}, chosen)
    for keywords in further_scenarios:
        scenarios += _scenarios(env, keywords, Options())
    scorer = _first_scorer(env, scenarios, chosen)
    start = np.array(scorer.rule.parameters["weights"])
    run = [env, seed, chosen.population, chosen.sigma, chosen.episodes, start.tolist()]
    if scorer.name != "fab" or chosen.fabs_per_generation:  # released checkpoints have neither
        run += [scorer.name, chosen.fabs_per_generation]
    checkpoint = _Checkpoint(out, run, scenarios)
    checkpoint.load(overwrite)
    if checkpoint.costs and notify:
        notify(f"Going on from generation {len(checkpoint.costs)} of {checkpoint.path}.")

    search = CMA(start, chosen.sigma, population_size=chosen.population, seed=seed)
    packed = [cloudpickle.dumps((env, each)) for each in scenarios]
    means = []
    for generation in range(chosen.generations):
        # The search is repeatable, so telling it the stored generations again restores it.
        candidates = np.array([search.ask() for _ in range(chosen.population)])
        if generation == len(checkpoint.costs):
            first = (seed * _MOST_GENERATIONS + generation) * chosen.episodes
            seeds = RULE_TRAINING_SEEDS[first : first + chosen.episodes]
            fabs = _in_turn(packed, chosen.fabs_per_generation, generation)
            checkpoint.add(candidates, *_score(scorer, candidates, fabs, seeds, executor))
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
    save_rule(out, scorer.rule.with_parameters(weights=weights), about, overwrite=overwrite)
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


def _first_scorer(env: str, scenarios: list[DispatchScenario], chosen: Options) -> Scorer:
    """The scorer to train. It has the weights of `start` for the features that both share."""
    start = Scorer.named("fab")
    if chosen.start:
        try:
            start = Scorer.of(as_rule(chosen.start))
        except InputError as error:
            raise InputError(f"start: {error}") from None
    name = chosen.scorer or start.name
    if name != "queues":
        return Scorer.named(name).with_weights(start.weights())
    steps = {_count_steps(env, each) for each in scenarios}
    if len(steps | {start.rule.steps} - {None}) > 1:
        raise InputError(
            "the scorer 'queues' has weights for the steps of one fab. All fabs, and a `start` "
            "of that scorer, need the same number of steps."
        )
    return Scorer.named(name, steps.pop()).with_weights(start.weights())


def _count_steps(env: str, scenario: DispatchScenario) -> int:
    """Those of all the fab's lot types."""
    codec: Any = codec_of(gym.make(env, scenario=scenario.load(scenario, queue_lengths=True)))
    return len(codec.queues)


def _in_turn(fabs: list[bytes], count: int, generation: int) -> list[bytes]:
    """The fabs of one generation, if they take turns `count` at a time."""
    if not 0 < count < len(fabs):
        return fabs
    return [fabs[(generation * count + place) % len(fabs)] for place in range(count)]


def _score(
    scorer: Scorer,
    candidates: FloatArray,
    packed: list[bytes],
    seeds: range,
    executor: Executor | None,
) -> tuple[FloatArray, float]:
    """Each candidate's cost as a share of the own rule's, over all fabs, and the time taken."""
    rules = [scorer.rule.with_parameters(weights=weights) for weights in candidates]
    entrants = [None, *rules]  # None stands for the scenario's own rule
    tasks = [(each, rule, seed) for each in packed for seed in seeds for rule in entrants]
    results = np.array(run_tasks(_run, tasks, executor=executor))
    costs = results[:, 0].reshape(len(packed), len(seeds), -1).mean(axis=1)
    if not costs[:, 0].all():
        raise InputError("the cost is 0 under the scenario's own rule, so nothing can be learned.")
    return (costs[:, 1:] / costs[:, :1]).mean(axis=0), float(results[:, 1].sum())


def _run(task: tuple[bytes, Rule | None, int]) -> tuple[float, float]:
    packed, rule, seed = task
    started = process_time()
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
