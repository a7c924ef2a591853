"""`what_if`: changed fabs against the fab as given."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from fabgym.core.errors import InputError
from fabgym.core.executors import workers
from fabgym.core.parameters import checked_number
from fabgym.fab import OverloadWarning
from fabgym.fab.engine import Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.model import Fab
from fabgym.fab.workloads import settled
from fabgym.planning import curve as curves
from fabgym.planning import release_limits
from fabgym.planning.case_results import CaseResult, case_result
from fabgym.planning.cases import (
    AS_GIVEN,
    Case,
    Option,
    build_cases,
    key_options,
    matching_stations,
    release_options,
    rule_options,
)
from fabgym.planning.results import WhatIf
from fabgym.planning.runs import Runner
from fabgym.planning.steady_state import choose_warmup, default_days, operations_per_day, problem

MAX_RUNS = 100_000
# A fab is large if trying all its stations takes more than both of these.
FEW_STATIONS, FEW_OPERATIONS = 20, 2e8
MOST_LOADED = 10


def what_if(
    fab: FabSource,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    rules: Any = (),
    release_rules: Any = (),
    add_machine: bool | str | Iterable[str] = False,
    combine: bool = False,
    curve: bool | Sequence[float] = False,
    max_x_factor: float | None = None,
    days: float | None = None,
    warmup: float | None = None,
    replications: int = 10,
    seed: int = 0,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> WhatIf:
    """Compare changed fabs with the fab as given, on common random numbers.

    vary: lists of values by dotted key, such as `{"stations.etch.machines": [3, 4]}`. The key
        "release_factor" scales all releases.
    rules: dispatching rules as `simulate` takes them, in a list or in a mapping by label. A
        rule that differs by station is itself a mapping, so it goes into one of these.
    release_rules: names such as "conwip", or mappings with the keys of `[release_rule]`. A missing
        limit is set so that the fab just carries its throughput.
    add_machine: try one more machine at each station, or at those named (* stands for any text).
        On a large fab, True tries the most loaded ones.
    combine: also try these changes together. By default a case differs in one thing.
    curve: measure each case's operating curve, at the usual loads of its bottleneck or at these.
    max_x_factor: find each case's highest release rate with a mean X-factor up to this.
    days, warmup: as in `simulate`. By default both are chosen to suit the fab.
    progress: called with the runs made and the runs expected.

    Replication k has the seed `seed + k`. The figures do not depend on `jobs` or `executor`.
    A case without a steady state gives an `OverloadWarning`, and the result says so too.
    """
    given = Case(AS_GIVEN, load_fab(fab))
    if not any(given.fab.release_rates().values()):
        raise InputError("this fab releases no lots. Add a [release] table or orders.")
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_RUNS, integer=True)
    seeds = range(seed, seed + count)
    chosen = tuple(name for name, value in (("days", days), ("warmup", warmup)) if value is None)
    days, warmup = _checked_length(given.fab, days, warmup)
    if max_x_factor is not None:
        max_x_factor = checked_number("max_x_factor", max_x_factor, above=1, high=1e6)
    loads = _checked_loads(curve, searching=max_x_factor is not None)

    stations, notes = _stations_to_try(given.fab, add_machine, count * days)
    axes = [
        *key_options({} if vary is None else vary),
        release_options(release_rules),
        dispatching := rule_options(rules),
        [Option(name, station=name) for name in stations],
    ]
    cases = build_cases(given, axes, combine=combine)
    runs = len(cases) * count * (1 + len(loads) + curves.SEARCH_ROUNDS * bool(max_x_factor))
    if runs > MAX_RUNS:
        raise InputError(
            f"this takes {runs} runs, and the limit is {MAX_RUNS}. Take fewer cases or "
            "replications, and longer runs instead."
        )
    for rule in (None, *(option.rule for option in dispatching)):  # refuse before any long work
        Engine(given.fab, rule=rule).check_length(runs * days * given.fab.day)

    with workers(jobs, executor) as pool:
        runner = Runner(given, days, warmup, pool, progress)
        runner.expected = runs + release_limits.USUAL_RUNS * sum(c.needs_limit for c in cases)
        results, cases, warmup = _compare(cases, runner, seeds)
        if loads:
            results = _with_curves(results, cases, loads, max_x_factor, runner, seeds)
    if progress:
        progress(runner.done, runner.done)

    for result in results:
        if result.problem:
            warnings.warn(f"{result.case}: {result.problem}", OverloadWarning, stacklevel=2)
    if results[0].problem and len(results) > 1:
        notes += (
            "The fab as given has no steady state, so every difference depends on the length of "
            "the run. If it is overloaded, compare throughputs or lower --release-factor.",
        )
    ranked = _ranked(results, cases)
    return WhatIf(given.fab, days, warmup, tuple(seeds), ranked, chosen, max_x_factor, notes)


def _checked_length(
    fab: Fab, days: float | None, warmup: float | None
) -> tuple[float, float | None]:
    if warmup is not None:
        warmup = checked_number("warmup", warmup, low=0, high=1e11)
    if days is None:
        return default_days(fab, warmup), warmup
    days = checked_number("days", days, low=1e-9, high=1e12)
    if warmup is not None and warmup >= days * (1 - 1e-9):
        raise InputError(f"the warm-up ({warmup:g} days) is part of the {days:g} days. Run longer.")
    return days, warmup


def _checked_loads(curve: bool | Sequence[float], *, searching: bool) -> list[float]:
    if isinstance(curve, bool):
        return list(curves.LOADS) if curve or searching else []
    loads = {checked_number("a load", load, low=0.01, high=0.999) for load in np.ravel(curve)}
    return sorted(loads) or _checked_loads(False, searching=searching)


def _stations_to_try(
    fab: Fab, asked: bool | str | Iterable[str], days_each: float
) -> tuple[list[str], tuple[str, ...]]:
    """The stations that get one more machine, and what to say of those that do not."""
    if not isinstance(asked, bool):
        return matching_stations(fab, asked), ()
    count = len(fab.stations)
    if not asked:
        return [], ()
    if count <= FEW_STATIONS or count * days_each * operations_per_day(fab) <= FEW_OPERATIONS:
        return list(fab.stations), ()
    loads = fab.loads()
    ranked = sorted(loads, key=lambda name: -loads[name])
    note = (
        f"Only the {MOST_LOADED} most loaded of the {count} stations were tried. The next is "
        f"{ranked[MOST_LOADED]}, at {loads[ranked[MOST_LOADED]]:.1%}. To try others, name them "
        "(--station NAME, or --station '*' for all)."
    )
    return ranked[:MOST_LOADED], (note,)


def _compare(
    asked: Sequence[Case], runner: Runner, seeds: range
) -> tuple[list[CaseResult], list[Case], float]:
    """The results, the cases as they were run, and the warm-up."""
    cases = [release_limits.with_chosen_limit(c, runner) if c.needs_limit else c for c in asked]
    all_runs = runner.run(cases, seeds)
    warmup = choose_warmup(all_runs) if runner.warmup is None else runner.warmup
    first = all_runs[0].figures(warmup)
    results = [
        case_result(
            runs.case, runs.figures(warmup), first, problem(runs, warmup), _chosen(case, runs.case)
        )
        for case, runs in zip(asked, all_runs, strict=True)
    ]
    return results, cases, warmup


def _chosen(asked: Case, run: Case) -> dict[str, Any]:
    """The keys of a case's release rule that the user left open."""
    if asked.fab.release_rule is None or run.fab.release_rule is None:
        return {}
    given = dict(asked.fab.release_rule) | ({"limit": None} if asked.needs_limit else {})
    return {
        f"release_rule.{key}": value
        for key, value in settled(run.fab, run.fab.release_rule)
        if value is not None and given[key] is None
    }


def _with_curves(
    results: Sequence[CaseResult],
    cases: Sequence[Case],
    loads: Sequence[float],
    limit: float | None,
    runner: Runner,
    seeds: range,
) -> list[CaseResult]:
    lines = [curves.measure(case, loads, runner, seeds) for case in cases]
    rates: Sequence[curves.HighestRate | None] = [None] * len(cases)
    if limit is not None:
        found = [
            curves.search(case, line, limit, runner, seeds)
            for case, line in zip(cases, lines, strict=True)
        ]
        lines, crossings, reached = map(list, zip(*found, strict=True))
        rates = curves.highest_rates(cases, crossings, reached)
    return [
        replace(result, curve=tuple(line), highest_rate=rate)
        for result, line, rate in zip(results, lines, rates, strict=True)
    ]


def _ranked(results: Sequence[CaseResult], cases: Sequence[Case]) -> tuple[CaseResult, ...]:
    """The stations in order of their gain. All other cases keep their places."""
    purchases = [result for result, case in zip(results, cases, strict=True) if case.is_purchase]
    best = iter(sorted(purchases, key=lambda each: np.nan_to_num(each.cycle_time_days, nan=np.inf)))
    return tuple(
        next(best) if case.is_purchase else result
        for result, case in zip(results, cases, strict=True)
    )
