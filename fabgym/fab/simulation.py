"""Running a fab under its own releases and a compiled rule."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.executors import workers
from fabgym.core.parameters import checked_number
from fabgym.fab.engine import Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.model import Fab
from fabgym.fab.replications import Replicator
from fabgym.fab.results import Simulation, reported_types, summarise_lots, summarise_stations
from fabgym.fab.rules import RuleChoice

MAX_REPLICATIONS = 100_000
_SAMPLES = 200  # of the WIP; also how often a deadlock is looked for


class OverloadWarning(FabgymWarning):
    """More work is released than the fab can do, so cycle times grow with the run's length."""


def warn_if_overloaded(fab: Fab, days: float) -> bool:
    """Name the stations that cannot keep up with the fab's releases."""
    loads = {name: load for name, load in fab.loads(days * fab.day).items() if load > 1 + 1e-9}
    if loads:
        worst = sorted(loads, key=loads.__getitem__, reverse=True)
        shares = {name: f"{load:.1%}" for name, load in loads.items()}
        cure = f"Release under {1 / loads[worst[0]]:.1%} as much, or add machines."
        for name in reversed(worst):
            if fab.stations[name].availability <= 1e-9:
                shares[name] = "outages take all its time"
                cure = f"Shorten the repairs and maintenance of {name}, or make them rarer."
        named = ", ".join(f"{name} ({shares[name]})" for name in worst[:5])
        warnings.warn(
            f"the fab is overloaded at {named}{' and others' * (len(worst) > 5)}. Queues will "
            f"grow without end. {cure}",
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
    rule: RuleChoice | None = None,
    empty: bool = False,
    events: bool = False,
    progress: Callable[[float, float], None] | None = None,
    release_factor: float = 1,
    jobs: int | None = 1,
    executor: Executor | None = None,
) -> Simulation:
    """Run a fab for `days`, of which the first `warmup` are not counted.

    Replication k has the seed `seed + k`, and meets the same randomness as an environment reset
    with it. `rule` replaces the rule of every station, `empty` leaves out the initial lots, and
    `release_factor` scales all release rates. `progress` is called with the days done and the days
    in all. Replications run on `jobs` processes (None: the idle cores) or on an `executor`; the
    numbers do not depend on that.
    """
    fab = load_fab(fab).with_load(release_factor)
    days = checked_number("days", days, above=0, high=1e12)
    warmup = checked_number("warmup", warmup, low=0)
    if warmup >= days:
        raise InputError(f"the warm-up ({warmup:g} days) is part of the {days:g} days. Run longer.")
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_REPLICATIONS, integer=True)
    if empty:
        fab = fab.model_copy(update={"initial": ()})
    if not fab.has_lots:
        raise InputError("this fab has no lots. Add a [release] table, orders or initial lots.")
    stops = np.union1d(np.linspace(0, days, _SAMPLES + 1), [warmup])
    build = partial(Engine, fab, rule=rule, record_events=events, percentiles=True)
    replicator = Replicator(build, stops, warmup)
    engine = replicator.engine
    engine.check_length(count * days * fab.day)
    overloaded = warn_if_overloaded(fab, days)
    with workers(jobs, executor) as chosen:
        runs = replicator.run(range(seed, seed + count), chosen, progress)

    length, wip = (days - warmup) * fab.day, (runs.wip / count).sum(axis=0)
    summarise = partial(summarise_lots, engine, runs.totals, runs.histogram, length)
    simulation = Simulation(
        fab=fab,
        days=days,
        warmup=warmup,
        seeds=tuple(range(seed, seed + count)),
        lots={name: summarise(columns) for name, columns in reported_types(engine).items()},
        stations=summarise_stations(fab, runs.stations),
        wip=float(runs.totals["wip_time"].sum() / count / length),
        wip_history=np.column_stack([stops, wip]),
        events=runs.events,
        all_lots=summarise(list(range(len(engine.lot_types)))),
        rule=engine.rule_name,
    )
    if not overloaded and _keeps_growing(wip, runs.totals["finished"].sum()):
        warnings.warn(
            f"WIP grew throughout the run, from {wip[0]:.0f} to {wip[-1]:.0f} lots, so the cycle "
            "times are no steady-state figures. Setups, people or transport may overload the fab.",
            OverloadWarning,
            stacklevel=2,
        )
    return simulation


def _keeps_growing(wip: FloatArray, finished: int) -> bool:
    """Whether WIP rose in every fifth of a run that was long enough to turn it over."""
    fifths = np.array([part.mean() for part in np.array_split(wip, 5)])
    rising = (np.diff(fifths) > 0).all() and fifths[-1] > 2 * fifths[1] + 10
    return bool(rising and finished > wip[-1])
