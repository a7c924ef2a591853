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
from fabgym.core.seeds import CALIBRATION_SEEDS
from fabgym.fab import OverloadWarning
from fabgym.fab.engine import Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.loads import HIGHEST_LOAD
from fabgym.fab.model import Fab
from fabgym.fab.steady_state import judge
from fabgym.fab.workloads import settled
from fabgym.planning import curve as curves
from fabgym.planning import reach as reaching
from fabgym.planning import release_limits
from fabgym.planning.case_results import CaseResult, case_result
from fabgym.planning.cases import (
    AS_GIVEN,
    Case,
    Option,
    build_cases,
    key_options,
    matching_stations,
    named_options,
    release_options,
    rule_options,
    with_distinct_labels,
)
from fabgym.planning.recommendation import advise
from fabgym.planning.results import WhatIf
from fabgym.planning.run_length import default_days, operations_per_day
from fabgym.planning.runs import Study

MAX_RUNS = 100_000
# A fab is large if trying all its stations takes more than both of these.
FEW_STATIONS, FEW_OPERATIONS = 20, 2e8
MOST_LOADED, LONGEST_QUEUES = 10, 5
PILOT_SEEDS = CALIBRATION_SEEDS[5:6]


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
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    reach: float | None = None,
    by_type: bool = False,
) -> WhatIf:
    """Compare changed fabs with the fab as given, on common random numbers.

    A case without a steady state gives an `OverloadWarning`, and the result says so too.

    Parameters
    ----------
    fab
        Any that `simulate` takes.
    vary
        Lists of values by dotted key, such as `{"stations.etch.machines": [3, 4]}`. Each value is
        a case. The key "release_factor" scales all releases.
    rules
        Dispatching rules as `simulate` takes them, in a list or in a mapping by label. A rule that
        differs by station is itself a mapping, so it goes into one of these.
    release_rules
        Names such as "conwip", or mappings with the keys of `[release_rule]`. A missing limit is
        set so that the fab just carries its throughput.
    add_machine
        Try one more machine at each station, or at those named (* stands for any text). On a
        large fab, True tries those with the highest loads or longest queues in a pilot run.
    combine
        Also try these changes together. By default a case differs in one thing.
    curve
        Measure each case's operating curve, at the usual nominal loads or at these.
    max_x_factor
        Find each case's highest release rate with a mean X-factor up to this.
    days, warmup
        As in `simulate`. By default both are chosen to suit the fab.
    replications, seed
        Replication k of every case has the seed `seed + k`.
    jobs, executor
        Where the runs are made, as in `simulate`. The numbers do not depend on it.
    progress
        Called with the runs made and the runs expected.
    cases
        Cases that change several keys at once, by name, such as
        `{"upgrade": {"stations.etch.machines": 3, "release_factor": 1.1}}`.
    reach
        A release factor. Pilot runs find a small set of machines with which the fab keeps up at
        that factor, and the study runs them as its last case.
    by_type
        Also give each lot type's metrics.

    Returns
    -------
    WhatIf
        Its `cases` have their metrics and their paired differences from the fab as given. It also
        has a `recommendation`, and under `reach` the machines that were found.

    Examples
    --------
    >>> from fabgym import what_if
    >>> study = what_if("examples/data/line.toml", add_machine=["etch", "litho"], days=200)
    >>> study.best, round(study["etch"].difference, 2)
    ('etch', -0.05)
    >>> what_if("examples/data/line.toml", reach=1.4, days=200).reach.machines
    {'litho': 1, 'etch': 1}
    """
    given = Case(AS_GIVEN, load_fab(fab))
    if not any(given.fab.release_rates().values()):
        raise InputError("this fab releases no lots. Add a [release] table or orders.")
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_RUNS, integer=True)
    seeds = range(seed, seed + count)
    chosen = tuple(name for name, value in (("days", days), ("warmup", warmup)) if value is None)
    if reach is not None:
        reach = checked_number("reach", reach, low=0.001, high=1000)
    days, warmup = _checked_length(given.fab, days, warmup, reach)
    if max_x_factor is not None:
        max_x_factor = checked_number("max_x_factor", max_x_factor, above=1, high=1e6)
    loads = _checked_loads(curve, searching=max_x_factor is not None)
    runs_per_case = count * (1 + len(loads))
    if max_x_factor is not None:
        runs_per_case += count * curves.SEARCH_ROUNDS

    dispatching = rule_options(rules)
    axes = [
        *key_options({} if vary is None else vary),
        named_options({} if cases is None else cases),
        release_options(release_rules),
        dispatching,
    ]

    def cases_with(stations: Sequence[str]) -> list[Case]:
        purchases = [Option(name, station=name) for name in stations]
        return build_cases(given, [*axes, purchases], combine=combine)

    # Refuse before any long work. Until a pilot run has chosen the stations, any will do.
    needs_pilot = add_machine is True and _is_large(given.fab, count * days)
    stations = _stations_asked_for(given.fab, add_machine)
    asked = cases_with(stations[:MOST_LOADED] if needs_pilot else stations)
    runs = _checked_runs((len(asked) + (0 if reach is None else 1)) * runs_per_case)
    for rule in (None, *(option.rule for option in dispatching)):
        Engine(given.fab, rule=rule).check_length(runs * days * given.fab.day * max(reach or 1, 1))

    notes: list[str] = []
    found = None
    with workers(jobs, executor) as pool:
        study = Study(given, days, warmup, pool, progress)
        study.runs_expected = runs + _usual_pilot_runs(asked, needs_pilot, reach)
        if needs_pilot:
            stations, note = _candidates(given, study)
            asked = cases_with(stations)
            notes.append(note)
        if reach is not None:
            found, reaching_case = reaching.find_machines(given, reach, study)
            asked.append(reaching_case)
        results, run, warmup = _compare(with_distinct_labels(asked), study, seeds, by_type)
        if loads:
            results = _with_curves(results, run, loads, max_x_factor, study, seeds)
    if progress:
        progress(study.runs_made, study.runs_made)

    for result in results:
        if result.problem:
            warnings.warn(f"{result.case}: {result.problem}", OverloadWarning, stacklevel=2)
    if results[0].problem and len(results) > 1:
        notes.append(
            "The fab as given has no steady state, so every difference depends on the length of "
            "the run."
        )
    if found:
        found = replace(found, case=results[-1].case, confirmed=results[-1].steady_state)
    advice = advise(run, results, max_x_factor, found)
    return WhatIf(
        fab=given.fab,
        days=days,
        warmup=warmup,
        seeds=tuple(seeds),
        cases=_ranked(results, run),
        chosen=chosen,
        max_x_factor=max_x_factor,
        notes=tuple(notes),
        recommendation=advice.text,
        best=advice.best,
        replications_needed=advice.replications,
        reach=found,
    )


def _checked_length(
    fab: Fab, days: float | None, warmup: float | None, reach: float | None
) -> tuple[float, float | None]:
    if warmup is not None:
        warmup = checked_number("warmup", warmup, low=0, high=1e11)
    if days is None and reach is None:
        return default_days(fab, warmup), warmup
    if days is None:  # the machines that are found may leave a station nearly full
        return default_days(fab.with_load(max(reach or 1, 1)), warmup, HIGHEST_LOAD), warmup
    days = checked_number("days", days, low=1e-9, high=1e12)
    if warmup is not None and warmup >= days * (1 - 1e-9):
        raise InputError(f"the warm-up ({warmup:g} days) is part of the {days:g} days. Run longer.")
    return days, warmup


def _checked_runs(runs: int) -> int:
    if runs > MAX_RUNS:
        raise InputError(
            f"this takes {runs} runs, and the limit is {MAX_RUNS}. Take fewer cases or "
            "replications, and longer runs instead."
        )
    return runs


def _usual_pilot_runs(cases: Sequence[Case], needs_pilot: bool, reach: float | None) -> int:
    runs = release_limits.USUAL_RUNS * len([case for case in cases if case.needs_limit])
    if needs_pilot:
        runs += len(PILOT_SEEDS)
    if reach is not None:
        runs += reaching.USUAL_RUNS
    return runs


def _checked_loads(curve: bool | Sequence[float], *, searching: bool) -> list[float]:
    if isinstance(curve, bool):
        return list(curves.LOADS) if curve or searching else []
    loads = {checked_number("a load", load, low=0.01, high=0.999) for load in np.ravel(curve)}
    return sorted(loads) or _checked_loads(False, searching=searching)


def _stations_asked_for(fab: Fab, asked: bool | str | Iterable[str]) -> list[str]:
    if isinstance(asked, bool):
        return list(fab.stations) if asked else []
    return matching_stations(fab, asked)


def _is_large(fab: Fab, days_of_a_case: float) -> bool:
    count = len(fab.stations)
    operations = count * days_of_a_case * operations_per_day(fab)
    return count > FEW_STATIONS and operations > FEW_OPERATIONS


def _candidates(given: Case, study: Study) -> tuple[list[str], str]:
    """The stations that a pilot run shows to be worth trying, and what to say of the others."""
    (runs,) = study.run([given], PILOT_SEEDS)
    loads = judge(runs, study.warmup_for([runs])).loads
    by_load = sorted(loads, key=lambda name: -loads[name].load)
    by_queue = sorted(loads, key=lambda name: -loads[name].queue)
    # A furnace with half-empty runs has a low load, and yet lots may wait there longest.
    crowded = [name for name in by_queue[:LONGEST_QUEUES] if loads[name].queue > 0]
    chosen = list(dict.fromkeys([*by_load[:MOST_LOADED], *crowded]))
    following = next(name for name in by_load if name not in chosen)
    note = (
        f"Only {len(chosen)} of the {len(loads)} stations were tried: those with the {MOST_LOADED} "
        f"highest loads or the {LONGEST_QUEUES} longest queues in a pilot run. The next is "
        f"{following}, at {loads[following].load:.1%}. To try others, name them (--station NAME, "
        "or --station '*' for all)."
    )
    return chosen, note


def _compare(
    asked: Sequence[Case], study: Study, seeds: range, by_type: bool
) -> tuple[list[CaseResult], list[Case], float]:
    """The results, the cases as they were run, and the warm-up."""
    cases = [release_limits.with_chosen_limit(c, study) if c.needs_limit else c for c in asked]
    all_runs = study.run(cases, seeds, by_type=by_type)
    warmup = study.warmup_for(all_runs)
    results = [
        case_result(case, runs, all_runs[0], warmup, _chosen(original, case))
        for original, case, runs in zip(asked, cases, all_runs, strict=True)
    ]
    return results, cases, warmup


def _chosen(asked: Case, run: Case) -> dict[str, Any]:
    """The keys of a case's release rule that the user left open."""
    if asked.fab.release_rule is None or run.fab.release_rule is None:
        return {}
    given = dict(asked.fab.release_rule)
    if asked.needs_limit:
        given["limit"] = None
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
    study: Study,
    seeds: range,
) -> list[CaseResult]:
    lines = [curves.measure(case, loads, study, seeds) for case in cases]
    rates: Sequence[curves.HighestRate | None] = [None] * len(cases)
    if limit is not None:
        found = [
            curves.search(case, line, limit, study, seeds)
            for case, line in zip(cases, lines, strict=True)
        ]
        lines = [line for line, _, _ in found]
        crossings = [crossing for _, crossing, _ in found]
        reached = [reaches for _, _, reaches in found]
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
