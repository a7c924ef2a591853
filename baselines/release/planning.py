"""The planner's view of a fab: the thesis's parameters for its two cases, else measured ones."""

import math
import warnings

import numpy as np

from baselines.release.calibration import SEED
from baselines.release.clearing import Workstation
from baselines.release.controller import per_scenario
from baselines.release.ldm import FlowModel
from fabgym import FabgymWarning, InputError
from fabgym.fab import Fab, load_fab, simulate
from fabgym.fab.ept import effective_process_times
from fabgym.fab.release import ReleaseCodec
from fabgym.toolkit import FloatArray, checked_number

# Tolboom (2004), Tables 5.2, 5.3, E.1 and E.2: diffusion, implantation, lithography.
THESIS = {
    "I": (
        Workstation(2, 3, 285.0, 0.93, 11.0, 36),
        Workstation(2, 1, 60.0, 0.38, 4.54, 24),
        Workstation(1, 1, 52.5, 0.57, 2.17, 24),
    ),
    "II": (
        Workstation(2, 3, 300.0, 0.92, 2.46, 36),
        Workstation(2, 1, 70.0, 0.52, 1.58, 24),
        Workstation(1, 1, 55.0, 0.77, 1.75, 24),
    ),
}
_MEASURED_OPERATIONS = 200_000


def thesis_case(codec: ReleaseCodec) -> str | None:
    """The case of the thesis that this fab is, if any."""
    case = getattr(codec.scenario, "case", None)
    if case is None:
        return next((case for case in THESIS if codec.fab == load_fab(case)), None)
    return case if case in THESIS else None


def check_size(codec: ReleaseCodec, horizon: int, limit: int, cure: str) -> None:
    """Refuse a program that would take too long, before measuring or building anything."""
    if (stages := len(codec.stage_product)) * horizon > limit:
        raise InputError(
            f"planning {stages} route steps over {horizon} shifts is too large a linear program "
            f"(steps times shifts may be at most {limit}). Use base-stock or conwip, or {cure}."
        )


def flow_model(codec: ReleaseCodec, storage: object = None) -> FlowModel:
    """`storage` replaces the most lots that the plan may hold at each station."""
    names = list(codec.fab.stations)
    steps = [step for product in codec.fab.products.values() for step in product.route]
    station = np.array([names.index(step.station) for step in steps])
    case = thesis_case(codec)
    workstations, load = (THESIS[case], np.ones(len(steps))) if case else _measure(codec)
    if storage is not None:
        limits = list(storage) if isinstance(storage, list | tuple) else [storage] * len(names)
        if len(limits) != len(names):
            raise InputError(f"storage must be a number, or one for each of {', '.join(names)}.")
        workstations = tuple(
            each._replace(storage=checked_number("storage", limit, above=0, high=1e9))
            for each, limit in zip(workstations, limits, strict=True)
        )
    return FlowModel(
        workstations,
        station,
        codec.stage_product,
        load,
        codec.wip_cost,
        codec.stock_cost,
        codec.scenario.backlog_cost,
        codec.shift_length,
    )


@per_scenario
def _measure(codec: ReleaseCodec) -> tuple[tuple[Workstation, ...], FloatArray]:
    """Effective process times from a push run at the peak demand, and each stage's load."""
    fab = codec.fab
    stages = [
        (name, index, step.station, visits)
        for name, product in fab.products.items()
        for index, (step, visits) in enumerate(zip(product.route, fab.visits(name), strict=True))
    ]
    demand = codec.peak_demand if codec.peak_demand.any() else codec.unit
    mix = demand / demand.sum()
    # An overloaded fab would starve the stations behind its bottleneck.
    rate, longest = demand.sum() / codec.shift_length, (mix @ fab.workload()).max()
    if longest > 0:
        rate = min(rate, 0.95 / longest)
    share = mix[codec.stage_product]
    visits = np.array([stage[3] for stage in stages])
    days = _MEASURED_OPERATIONS / (rate * fab.day * (share @ visits))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FabgymWarning)
        shares = dict(zip(codec.products, mix.tolist(), strict=True))
        # As in the environment, a shift's lots arrive together.
        lots = max(round(rate * codec.shift_length), 1)
        release = {"arrivals": "constant", "rate": rate, "mix": shares, "lots": lots}
        pushed = Fab.load(fab.with_release(rate, shares), release=release)
        rule = codec.scenario.dispatching_rule()
        events = simulate(pushed, min(days, 36_500), seed=SEED, rule=rule, events=True).events
    measured = effective_process_times(events) if events is not None and len(events) else None

    job_time = np.array([fab.step_time(name, index) for name, index, *_ in stages])
    most = np.array([fab.batch_lots(name, index)[1] for name, index, *_ in stages])
    workstations, load = [], np.zeros(len(stages))
    for name, station in fab.stations.items():
        here = np.array([stage[2] == name for stage in stages])
        if not here.any():
            workstations.append(Workstation(station.machines, 1, codec.shift_length, 1.0, 1.0))
            continue
        batch = int(most[here].max())
        work = job_time[here] * batch / most[here]  # per `batch` lots
        nominal = np.average(work, weights=(share * visits)[here] + 1e-12)
        nominal = max(nominal, 1e-6 * codec.shift_length)
        load[here] = visits[here] * work / nominal
        te, ce2, ca2 = nominal, 1.0, 1.0  # for a station that the run did not reach
        if measured is not None and name in measured.index:
            row = measured.loc[name, ["te", "ce2", "ca2"]].fillna(1.0)
            te, ce2, ca2 = row.clip(lower=[1e-6 * codec.shift_length, 0, 0]).tolist()
        places = math.inf if station.buffer is None else station.buffer + station.machines * batch
        workstations.append(Workstation(station.machines, batch, te, ce2, ca2, places))
    return tuple(workstations), load
