"""A small set of machines with which a fab keeps up with more releases."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from fabgym.core.display import fields_html, short_repr
from fabgym.core.errors import InputError
from fabgym.core.seeds import CALIBRATION_SEEDS
from fabgym.fab.loads import HIGHEST_LOAD
from fabgym.fab.steady_state import Verdict, judge
from fabgym.planning.cases import Case
from fabgym.planning.runs import Study

SEEDS = CALIBRATION_SEEDS[3:5]  # the study's own seeds stay fresh, to confirm the result
MOST_ROUNDS = 6
USUAL_RUNS = 2 * len(SEEDS)
# Several stations just under `HIGHEST_LOAD` keep up, but let WIP climb far, and slowly.
# So a station with a long queue is planned for this load, or for the highest that the fab has now.
CALM_LOAD = 0.97
LONG_QUEUE = 10  # lots


@dataclass(frozen=True)
class Reach:
    """The machines for a release factor, as found in pilot runs."""

    factor: float
    machines: dict[str, int]
    """The number added, by station."""
    case: str
    """The name of the case that has these machines and these releases."""
    confirmed: bool = False
    """Whether that case had a steady state on the study's seeds, which the search did not use."""

    _repr_html_ = fields_html

    __repr__ = short_repr


def find_machines(given: Case, factor: float, study: Study) -> tuple[Reach, Case]:
    """Add machines until the fab keeps up, and no station is nearly full.

    If machines are not what the fab lacks, the case that is returned is still overloaded.
    """
    case = replace(given.with_load(factor), label=f"reach {factor:g}")
    highest_now = given.highest_nominal_load()
    calm_load = highest_now if CALM_LOAD < highest_now <= HIGHEST_LOAD else CALM_LOAD
    added = _nominally_missing(case, study.days)
    verdict = _pilot(case, added, study)
    for _ in range(MOST_ROUNDS):
        missing = _missing(verdict, calm_load)
        if not missing:
            break
        added += missing
        verdict = _pilot(case, added, study)
    if not verdict.overloaded:
        added = _without_spares(case, added, verdict, calm_load, study)
    machines = {name: added[name] for name in case.fab.stations if added[name]}
    return Reach(factor, machines, case.label), case.with_machines(machines)


def _pilot(case: Case, added: Counter[str], study: Study) -> Verdict:
    (runs,) = study.run([case.with_machines(added)], SEEDS)
    return judge(runs, study.warmup_for([runs]))


def _nominally_missing(case: Case, days: float) -> Counter[str]:
    """A start for the search, which spares it the long queues of a heavy overload."""
    fab, added = case.fab, Counter[str]()
    for name, load in fab.loads(days * fab.day).items():
        station = fab.stations[name]
        if load > 0 and station.availability <= 1e-9:
            raise InputError(
                f"outages take all the time of {name}, so no number of machines is enough. "
                "Shorten its repairs and maintenance, or make them rarer."
            )
        added[name] = math.ceil(station.machines * load / HIGHEST_LOAD - 1e-9) - station.machines
    return +added  # without the stations that have machines to spare


def _missing(verdict: Verdict, calm_load: float) -> Counter[str]:
    missing = Counter(verdict.missing_machines)
    for name, station in verdict.loads.items():
        needed = station.machines_needed(calm_load if station.queue > LONG_QUEUE else HIGHEST_LOAD)
        missing[name] = max(missing[name], needed - station.machines)
    return +missing


def _without_spares(
    case: Case, added: Counter[str], verdict: Verdict, calm_load: float, study: Study
) -> Counter[str]:
    """An overloaded run can overstate a load. So try again without what now looks spare."""
    for name in list(added):
        station = verdict.loads[name]
        spare = min(station.machines - station.machines_needed(calm_load), added[name])
        if spare > 0:
            fewer = added - Counter({name: spare})
            trial = _pilot(case, fewer, study)
            if not trial.overloaded and not _missing(trial, calm_load):
                added, verdict = fewer, trial
    return added
