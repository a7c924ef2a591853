"""`forecast`: from a fab and a snapshot of its lots to their out dates."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from datetime import date

import numpy as np

from fabgym.core.errors import InputError, unknown
from fabgym.core.executors import workers
from fabgym.core.parameters import checked_number
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.model import Fab
from fabgym.fab.parts import LotList, Order
from fabgym.fab.rules import RuleChoice
from fabgym.fab.rules.choice import rule_label
from fabgym.planning.forecasting.dispatch_list import dispatch_list
from fabgym.planning.forecasting.estimates import lot_forecasts, paired_change, week_forecasts
from fabgym.planning.forecasting.inputs import TableSource, parse_now
from fabgym.planning.forecasting.outages import read_outages
from fabgym.planning.forecasting.results import Forecast
from fabgym.planning.forecasting.runs import Futures, run_futures
from fabgym.planning.forecasting.snapshot import read_snapshot
from fabgym.tables import Layout

MAX_DAYS = 3650
MAX_REPLICATIONS = 100_000
MAX_OUT_DATES = 50_000_000  # lots times replications
_FEW_REPLICATIONS = 20


def forecast(
    fab: FabSource,
    wip: TableSource,
    *,
    outages: "TableSource | None" = None,
    now: str | date | None = None,
    days: float | None = None,
    replications: int = 100,
    rule: RuleChoice | None = None,
    releases: bool = True,
    dispatch: str | None = None,
    seed: int = 0,
    layout: Layout | None = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Forecast:
    """When each lot of today's WIP comes out, and what outages or another rule would change.

    Parameters
    ----------
    fab
        Anything that `load_fab` takes. The snapshot replaces its initial lots, and now is its
        time 0.
    wip : path or DataFrame
        The snapshot, with a row per lot: `lot`, `product` and `step`, and optionally `due`,
        `priority`, `wafers`, `released`, `hold_until`, `machine`, `start`, `arrival`, `deadline`
        and `now`. Times are dates, or plain numbers in the fab's unit that count from now.
    outages : path or DataFrame, optional
        A row per outage: `station`, `start` and `end`, and optionally `machine`.
    now
        When the snapshot was taken, such as "2025-03-31 06:00". Tables with dates need it, unless
        the snapshot has a column `now`.
    days
        How far to look. By default whole weeks in which all lots should be out, at most 52.
    replications
        The futures that are simulated.
    rule
        A dispatching rule in place of the fab's own, as `simulate` takes it.
    releases
        Whether the fab's own releases go on. The snapshot's planned starts always do.
    dispatch
        A station whose waiting lots are to be listed in the order of the rule.
    seed
        Replication k has the seed `seed + k`.
    layout
        The snapshot's own column names and sheet. Its date order, decimal mark and encoding also
        hold for the outages.
    jobs, executor
        Where the replications run, as in `simulate`. The numbers do not depend on it.
    progress
        Called with the runs made and the runs in all.

    Returns
    -------
    Forecast
        Its `lots` and `weeks`. With outages or a rule they are the forecast with them, and
        `change` compares it with the forecast without.

    Examples
    --------
    An etcher takes one day for a lot. It is half-way through the first, and down on day two.

    >>> import fabgym
    >>> import pandas as pd
    >>> fab = {
    ...     "time_unit": "day",
    ...     "stations": {"etch": {}},
    ...     "products": {"A": {"route": [{"station": "etch", "time": 1}]}},
    ... }
    >>> wip = pd.DataFrame({"lot": ["007", "008"], "product": "A", "step": 0, "due": 2})
    >>> wip["start"] = [-0.5, None]
    >>> down = pd.DataFrame({"station": ["etch"], "start": [1], "end": [2]})
    >>> result = fabgym.forecast(fab, wip, outages=down, replications=5)
    >>> result["007"].out_days["50"], result["008"].out_days["50"], result.change.become_late
    (0.5, 2.5, ('008',))
    """
    fab, layout = load_fab(fab), layout or Layout()
    if days is not None:
        days = checked_number("days", days, above=0, high=MAX_DAYS)
    seed = checked_number("seed", seed, low=0, integer=True)
    count = checked_number("replications", replications, low=1, high=MAX_REPLICATIONS, integer=True)
    if dispatch is not None and dispatch not in fab.stations:
        raise unknown("station", dispatch, fab.stations)
    snapshot = read_snapshot(fab, wip, parse_now(now), layout)
    if count * len(snapshot.fab.initial) > MAX_OUT_DATES:
        raise InputError(
            f"{count:,} replications of {len(snapshot.fab.initial):,} lots are over "
            f"{MAX_OUT_DATES:,} out dates, which is the limit. Use fewer replications."
        )
    given = snapshot.fab if releases else _without_releases(snapshot.fab)
    changed, changes = given, []
    if outages is not None:
        changed = read_outages(given, outages, snapshot.now, layout)
        changes.append("the outages")
    if rule is not None:
        changes.append(f"the rule {rule_label(rule)}")
    queue = None if dispatch is None else dispatch_list(changed, dispatch, rule)

    cases = [(changed, rule), (given, None)] if changes else [(changed, rule)]
    seeds = range(seed, seed + count)
    with workers(jobs, executor) as chosen:
        futures, *others = run_futures(cases, days, seeds, chosen, progress)
    before = others[0] if others else None
    return Forecast(
        fab=changed,
        now=snapshot.now,
        days=futures.runs.days,
        seeds=tuple(seeds),
        lots=tuple(lot_forecasts(futures, before, snapshot.now)),
        weeks=tuple(week_forecasts(futures, before)),
        change=paired_change(futures, before) if before else None,
        dispatch=queue,
        notes=(*snapshot.notes, *_cautions(futures)),
        _changes=" and ".join(changes),
        _futures=futures,
        _before=before,
    )


def _without_releases(fab: Fab) -> Fab:
    return fab.model_copy(update={"release": None, "orders": {}, "lot_lists": {}})


def _cautions(futures: Futures) -> Iterator[str]:
    """What a reader must know before acting on the forecast."""
    fab, days, count = futures.runs.fab, futures.runs.days, futures.runs.count
    lots = fab.initial
    streams: list[Order | LotList] = [*fab.orders.values(), *fab.lot_lists.values()]
    has_releases = bool(fab.release or streams)
    inside = np.isinf(futures.out_days) & ~futures.scrapped
    if unfinished := int(np.sum(inside.mean(axis=0) >= 0.1)):
        note = f"Lots that may not be out within the {days:g} days: {unfinished:,}. Give more days."
        steps = [(name, at) for name, each in fab.products.items() for at in range(len(each.route))]
        if not has_releases and any(fab.batch_lots(*step)[0] > 1 for step in steps):
            note += " With no releases, the last lots may also wait for ever to fill a batch."
        yield note
    if (planned := sum(lot.is_planned for lot in lots)) and has_releases:
        yield (
            f"The planned starts ({planned:,}) come on top of the fab's own releases. If they are "
            "the whole plan, leave those out (--no-releases)."
        )
    if undated := sum(lot.due is None for lot in lots):
        yield (
            f"Lots with no due date: {undated:,}. Whether they are late is not known. Due-date "
            "rules take them as due one lead time after their release, or after now."
        )
    stated = {lot.priority for lot in lots} - {None}
    own = {each.priority for each in streams} | {each.priority for each in fab.products.values()}
    if stated and has_releases and not stated & own:
        yield (
            "No priority in the snapshot is one that the fab gives its new lots. A higher number "
            "goes first. Check that both use one scale."
        )
    if any(0 < outage.start < days * fab.day for outage in fab.outages):
        yield (
            "A machine takes lots until its outage starts, and they pause on it until the end, as "
            "in a breakdown. A fab that empties the machine in time spares those lots."
        )
    if late := sum(outage.start >= days * fab.day for outage in fab.outages):
        yield f"Outages that start after the forecast's end: {late:,}."
    if count < _FEW_REPLICATIONS and (
        count == 1 or np.any(futures.out_days != futures.out_days[0])
    ):
        yield f"So few replications ({count}) give rough percentiles and chances. Use 50 or more."
