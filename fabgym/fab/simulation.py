"""Running a fab under its own releases and a compiled rule."""

import warnings
from collections.abc import Callable

import numpy as np
from gymnasium.utils import seeding

from fabgym.core.arrays import FloatArray
from fabgym.core.env import episode_seed
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.parameters import checked_number
from fabgym.fab.engine import DeadlockWarning, Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.model import Fab
from fabgym.fab.results import Simulation, summarise_lots, summarise_stations

MAX_REPLICATIONS = 100_000
_SAMPLES = 200  # of the WIP; also how often a deadlock is looked for


class DeadlockError(InputError):
    """Lots in the fab can never move again."""


class OverloadWarning(FabgymWarning):
    """More work is released than the fab can do, so cycle times grow with the run's length."""


def warn_if_overloaded(fab: Fab, days: float) -> bool:
    """Name the stations that cannot keep up with the fab's releases."""
    loads = {name: load for name, load in fab.loads(days * fab.day).items() if load > 1 + 1e-9}
    if loads:
        worst = sorted(loads, key=loads.__getitem__, reverse=True)
        named = ", ".join(f"{name} ({loads[name]:.1%})" for name in worst[:5])
        warnings.warn(
            f"the fab is overloaded at {named}{' and others' * (len(worst) > 5)}. Queues will "
            f"grow without end. Release under {1 / loads[worst[0]]:.1%} as much, or add machines.",
            OverloadWarning,
            stacklevel=3,
        )
    return bool(loads)


def simulate(
    fab: FabSource,
    days: float,
    *,
    warmup: float = 0,
    seed: int = 0,
    replications: int = 1,
    rule: str | None = None,
    empty: bool = False,
    events: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> Simulation:
    """Run a fab for `days`, of which the first `warmup` are not counted.

    Replication k has the seed `seed + k`, and meets the same chance as an environment reset with
    it. `rule` replaces the rule of every station, and `empty` leaves out the initial lots.
    `progress` is called with the days done and the days in all.
    """
    fab = load_fab(fab)
    days = checked_number("days", days, above=0, high=1e12)
    warmup = checked_number("warmup", warmup, low=0)
    if warmup >= days:
        raise InputError(f"the warm-up ({warmup:g} days) is part of the {days:g} days. Run longer.")
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_REPLICATIONS, integer=True)
    if empty:
        fab = fab.model_copy(update={"initial": ()})
    if not (fab.release or fab.orders or fab.initial):
        raise InputError("this fab has no lots. Add a [release] table, orders or initial lots.")
    engine = Engine(fab, rule=rule, record_events=events, percentiles=True)
    engine.check_length(count * days * fab.day)
    overloaded = warn_if_overloaded(fab, days)

    stops = np.union1d(np.linspace(0, days, _SAMPLES + 1), [warmup])
    totals, stations, table = [], [], None
    histogram, wip = np.zeros(engine.histogram.shape[1]), np.zeros(len(stops))
    for replication in range(count):
        engine.restart(0, episode_seed(seeding.np_random(seed + replication)[0]))
        for sample, day in enumerate(stops.tolist()):
            _run_until(engine, day)
            wip[sample] += engine.status["wip"][0] / count
            if day == warmup:
                engine.clear_statistics()
            if progress:
                progress(replication * days + day, count * days)
        engine.close_accounts()
        totals.append(engine.totals[0].copy())
        stations.append(engine.stations[0].copy())
        histogram += engine.histogram[0]
        if events and replication == 0:
            table = engine.events(0)

    length, pooled = (days - warmup) * fab.day, np.array(totals)
    simulation = Simulation(
        fab=fab,
        days=days,
        warmup=warmup,
        seeds=tuple(range(seed, seed + count)),
        lots=summarise_lots(engine, pooled, histogram, length),
        stations=summarise_stations(fab, np.array(stations)),
        wip=float(pooled["wip_time"].sum() / count / length),
        wip_history=np.column_stack([stops, wip]),
        events=table,
    )
    if not overloaded and _keeps_growing(wip, pooled["finished"].sum()):
        warnings.warn(
            f"WIP grew throughout the run, from {wip[0]:.0f} to {wip[-1]:.0f} lots, so the cycle "
            "times are no steady-state figures. Setups, people or transport may overload the fab.",
            OverloadWarning,
            stacklevel=2,
        )
    return simulation


def _run_until(engine: Engine, day: float) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeadlockWarning)
        engine.run(max(day * engine.fab.day - engine.status["now"][0], 0.0))
    if engine.status["deadlocked"][0]:
        raise DeadlockError(f"by day {day:g}, {engine.describe_deadlock(0)}")


def _keeps_growing(wip: FloatArray, finished: int) -> bool:
    """Whether WIP rose in every fifth of a run that was long enough to turn it over."""
    fifths = np.array([part.mean() for part in np.array_split(wip, 5)])
    rising = (np.diff(fifths) > 0).all() and fifths[-1] > 2 * fifths[1] + 10
    return bool(rising and finished > wip[-1])
