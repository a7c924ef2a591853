"""Running a fab under its own releases and a compiled rule."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from fabgym.core.arrays import Records
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.executors import workers
from fabgym.core.parameters import checked_number
from fabgym.fab.engine import Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.metrics import reported_types
from fabgym.fab.model import Fab
from fabgym.fab.replications import PARTS, Plan, replicate, stops_of
from fabgym.fab.results import Simulation, summarise_lots, summarise_stations
from fabgym.fab.rules import RuleChoice
from fabgym.fab.steady_state import judge

MAX_REPLICATIONS = 100_000
_SAMPLES = 200  # of the WIP; also how often a deadlock is looked for
_MANY_REPLICATIONS, _FEW_PARTS = 2000, 12  # so that their sums take little memory
_MOST_NAMED = 5


class OverloadWarning(FabgymWarning):
    """More work is released than the fab can do, so cycle times grow with the run's length."""


def warn_if_overloaded(fab: Fab, days: float) -> None:
    """Name the stations whose nominal load is over 1, for a caller that has no runs to judge."""
    loads = {name: load for name, load in fab.loads(days * fab.day).items() if load > 1 + 1e-9}
    if not loads:
        return
    worst = sorted(loads, key=lambda name: -loads[name])
    named = ", ".join(
        f"{name} ({loads[name]:.1%})"
        if fab.stations[name].availability > 1e-9
        else f"{name} (outages take all its time)"
        for name in worst[:_MOST_NAMED]
    )
    if len(worst) > _MOST_NAMED:
        named += " and others"
    warnings.warn(
        f"the fab is overloaded at {named}. Queues will grow without end. These loads leave out "
        "setups and people: `fabgym simulate` names all the machines that are missing.",
        OverloadWarning,
        stacklevel=3,
    )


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
    """Run a fab under its own releases, and measure its lots and stations.

    A fab that cannot keep up gives an `OverloadWarning`, which names the machines that it lacks.

    Parameters
    ----------
    fab
        A `Fab`, the path of a fab file, workbook or SMT2020 model, a preset's name, or a mapping
        with the keys of a fab file.
    days
        The length of a run, warm-up included.
    warmup
        The first days, which are not counted.
    seed
        Replication k has the seed `seed + k`, and meets the same randomness as an environment
        that is reset with it.
    replications
        Independent runs. Two or more give 95% intervals.
    rule
        A dispatching rule in place of every station's own: a name, a function under `@rule`, a
        trained rule's file, or a mapping from stations to these.
    empty
        Leave out the lots that are in the fab at time 0.
    events
        Keep the first replication's event table, with a row for each lot and step.
    progress
        Called with the days done and the days in all.
    release_factor
        Scales all release rates.
    jobs, executor
        Where the replications run: on so many processes (None for the idle cores), or on a
        `concurrent.futures` executor. The numbers do not depend on it.

    Returns
    -------
    Simulation
        Means over the replications in `all_lots`, `lots` and `stations`, the `bottlenecks`, and
        in `problem` the reason if there was no steady state.

    Examples
    --------
    >>> from fabgym.fab import simulate
    >>> run = simulate("examples/data/line.toml", days=200, warmup=20, replications=3)
    >>> round(run.all_lots.cycle_time_days, 1), round(run.stations["etch"].load, 2)
    (0.5, 0.75)
    >>> run.bottlenecks, run.steady_state
    (('etch',), True)
    """
    fab = load_fab(fab).with_load(release_factor)
    days = checked_number("days", days, above=0, high=1e12)
    warmup = checked_number("warmup", warmup, low=0)
    if warmup >= days * (1 - 1e-9):
        raise InputError(f"the warm-up ({warmup:g} days) is part of the {days:g} days. Run longer.")
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_REPLICATIONS, integer=True)
    if empty:
        fab = fab.model_copy(update={"initial": ()})
    if not fab.has_lots:
        raise InputError("this fab has no lots. Add a [release] table, orders or initial lots.")
    plan = Plan(
        fab,
        partial(Engine, rule=rule, record_events=events, percentiles=True),
        stops_of(days, warmup, PARTS if count <= _MANY_REPLICATIONS else _FEW_PARTS),
        warmup=warmup,
        samples=np.union1d(np.linspace(0, days, _SAMPLES + 1), [warmup]),
        read_end=_counted_sums,
    )
    engine, seeds = plan.engine, range(seed, seed + count)
    engine.check_length(count * days * fab.day)

    def report(runs_made: float) -> None:
        if progress:
            progress(runs_made * days, count * days)

    with workers(jobs, executor) as chosen:
        (runs,) = replicate([plan], seeds, chosen, report)

    verdict = judge(runs, warmup)
    if verdict.overloaded:
        warnings.warn(str(verdict.problem), OverloadWarning, stacklevel=2)
    totals = np.array([totals for totals, _ in runs.ends])
    stations = np.array([stations for _, stations in runs.ends])
    summarise = partial(summarise_lots, engine, totals, runs.histogram, (days - warmup) * fab.day)
    all_lots = summarise(list(range(len(engine.lot_types))))
    return Simulation(
        fab=fab,
        days=days,
        warmup=warmup,
        seeds=tuple(seeds),
        lots={name: summarise(columns) for name, columns in reported_types(engine).items()},
        stations=summarise_stations(fab, stations, verdict.loads),
        wip=all_lots.wip,
        wip_history=np.column_stack([plan.samples, runs.wip / count]),
        events=runs.events,
        all_lots=all_lots,
        rule=engine.rule_name,
        bottlenecks=tuple(verdict.bottlenecks),
        problem=verdict.problem,
        missing_machines=verdict.missing_machines,
    )


def _counted_sums(engine: Engine) -> tuple[Records, Records]:
    """Of the lot types and of the stations, since the warm-up."""
    return engine.totals[0].copy(), engine.stations[0].copy()
