"""A forecast as text: its summary, and the tables of the screen and the report."""

import math
import textwrap
from collections.abc import Sequence
from datetime import datetime

from fabgym.core.intervals import Interval
from fabgym.core.text_table import WIDTH, TextTable, one_line
from fabgym.fab.model import Fab
from fabgym.planning.forecasting.dispatch_list import DispatchList
from fabgym.planning.forecasting.estimates import Change, LotForecast, WeekForecast, date_after

AT_RISK = 0.1
_MOST_PRODUCTS, _MOST_TERMS = 4, 5


def is_at_risk(lot: LotForecast) -> bool:
    return max(lot.late_probability or 0, lot.limit_miss_probability or 0) >= AT_RISK


def by_risk(lots: Sequence[LotForecast]) -> list[LotForecast]:
    """The lots at risk first, by their chance of being late and then by how late they will be."""

    def rank(lot: LotForecast) -> tuple[bool, float, float, float]:
        out = math.inf if lot.out_days["50"] is None else lot.out_days["50"]
        slack = math.inf if lot.due_days is None else lot.due_days - out
        return not is_at_risk(lot), -(lot.late_probability or 0), slack, out

    return sorted(lots, key=rank)


def summary(
    lots: Sequence[LotForecast], now: datetime | None, days: float, runs: int, changes: str
) -> str:
    text = f"{_count(len(lots), 'lot')}, {days:g} days"
    if now:
        text += f" from {now.isoformat(' ', 'minutes')}"
    text += f", {_count(runs, 'replication')}"
    text += f", with {changes}." if changes else "."
    chances = [lot.late_probability for lot in lots if lot.late_probability is not None]
    if chances:
        likely = sum(chance >= 0.5 for chance in chances)
        possible = sum(AT_RISK <= chance < 0.5 for chance in chances)
        text += f" Likely to be late: {likely:,}. With a chance of 10% to 50%: {possible:,} more."
    if unknown := sum(lot.due_days is not None for lot in lots) - len(chances):
        text += f" Neither surely out nor due by the end: {unknown:,}."
    if any(lot.limit_miss_probability is not None for lot in lots):
        misses = sum((lot.limit_miss_probability or 0) >= 0.5 for lot in lots)
        text += f" Likely to miss their next queue-time limit: {misses:,}."
    return text


def wrapped(text: str) -> str:
    return textwrap.fill(one_line(text), WIDTH, break_on_hyphens=False)


def lot_table(
    lots: Sequence[LotForecast], now: datetime | None, most: int, notes: Sequence[str]
) -> TextTable:
    shown = by_risk(lots)[:most]
    columns = {
        "lot": [lot.lot for lot in shown],
        "product": [lot.product for lot in shown],
        "step": [lot.step for lot in shown],
        "now": [lot.state for lot in shown],
        "due": [_when(now, lot.due_days, "-") for lot in shown],
        "out 10%": [_when(now, lot.out_days["10"]) for lot in shown],
        "out 50%": [_when(now, lot.out_days["50"]) for lot in shown],
        "out 90%": [_when(now, lot.out_days["90"]) for lot in shown],
        "late": [_chance(lot.late_probability) for lot in shown],
    }
    reading = (
        "A lot is out by “out 90%” in nine runs of ten. The spread is the model's own, and leaves "
        "out any error of the model."
    )
    if any(lot.limit_miss_probability is not None for lot in lots):
        columns["limit"] = [_chance(lot.limit_miss_probability) for lot in shown]
        reading += " “limit” is the chance of missing the next queue-time limit."
    if any(lot.scrap_probability for lot in lots):
        columns["scrap"] = [_chance(lot.scrap_probability) for lot in shown]
        reading += " A scrapped lot is never out, and counts as late."
    title = "Lots, with those at risk first"
    if len(shown) < len(lots):
        title += f" ({len(shown):,} of {len(lots):,}; --out writes all)"
    if now is None:
        title += ", in days from now"
    rows = list(zip(*columns.values(), strict=True))
    return TextTable(title, list(columns), rows, [reading, *notes], text_columns=4)


def change_table(
    change: Change, lots: Sequence[LotForecast], now: datetime | None, changes: str, most: int
) -> TextTable:
    names = set(change.become_late)
    rows = [
        (
            lot.lot,
            lot.product,
            _when(now, lot.due_days),
            _chance(lot.late_probability_before),
            _chance(lot.late_probability),
            "-" if lot.delay_days is None else f"{lot.delay_days:+.2f}",
        )
        for lot in by_risk([lot for lot in lots if lot.lot in names])[:most]
    ]
    notes = ["A lot is listed if its chance rises to 50% or more, and beyond the noise."]
    if change.more_late_lots is not None and change.more_late_lots_ci95:
        more = _estimate(change.more_late_lots, change.more_late_lots_ci95, "+.1f")
        notes.append(f"Change in the mean number of late lots: {more}.")
    lost = _estimate(change.outs_lost, change.outs_lost_ci95, ".1f")
    notes.append(f"Outs lost by the end: {lost}. Brackets hold 95% intervals, paired by seed.")
    title = f"Lots that become late with {changes}: {len(names):,}"
    header = ("lot", "product", "due", "late without", "late with", "delay in days")
    return TextTable(title, header, rows, notes, text_columns=2)


def week_table(weeks: Sequence[WeekForecast], now: datetime | None) -> TextTable:
    totals = {name: sum(week.outs[name] for week in weeks) for name in weeks[0].outs}
    products = sorted(totals, key=lambda name: -totals[name])[:_MOST_PRODUCTS]
    if len(totals) == 1:
        products = []
    header = ["week", "longest queues (mean lots)", "ends", "outs", *products, "WIP"]
    rows = []
    for week in weeks:
        queues = ", ".join(f"{name} {lots:.1f}" for name, lots in week.longest_queues.items())
        row = [str(week.week), queues or "-", _when(now, week.end_days)]
        outs = sum(week.outs.values()), *(week.outs[name] for name in products), week.wip
        row += [f"{value:.1f}" for value in outs]
        if week.outs_lost is not None and week.outs_lost_ci95:
            row.append(_estimate(week.outs_lost, week.outs_lost_ci95, ".1f"))
        rows.append(row)
    if weeks[0].outs_lost is not None:
        header.append("outs lost so far")
    notes = []
    if len(totals) > _MOST_PRODUCTS:
        notes.append(f"These are the {len(products)} largest of {len(totals)} products.")
    title = "Weeks: mean outs of all lots, new releases included, and the WIP at the end"
    return TextTable(title, header, rows, notes, text_columns=2)


def dispatch_table(queue: DispatchList, fab: Fab) -> TextTable:
    terms = list(queue.lots[0].terms) if queue.lots else []
    # A term that is the same for all lots decides nothing.
    differing = [name for name in terms if len({lot.terms[name] for lot in queue.lots}) > 1]
    shown = terms if len(terms) <= _MOST_TERMS else differing[:_MOST_TERMS]
    rows = [
        (
            str(rank),
            lot.lot,
            lot.product,
            lot.step,
            str(lot.priority),
            *(f"{value:.5g}" for value in (lot.key, *(lot.terms[name] for name in shown))),
        )
        for rank, lot in enumerate(queue.lots, 1)
    ]
    station = fab.stations[queue.station]
    order = "the shorter setup, then " if station.setup.avoid else ""
    notes = [
        f"The higher priority goes first, then {order}the lower key, then the longer wait, then "
        f"the snapshot's order. Times are in {fab.time_unit}s."
    ]
    if len(shown) < len(terms):
        notes.append(f"The rule reads {len(terms)} terms. --out writes all of them.")
    steps = [step for each in fab.products.values() for step in each.route]
    if any(fab.batch(step) for step in steps if step.station == queue.station):
        notes.append(
            "A batch starts with the first lot that has enough partners, and fills in order."
        )
    if any(step.tied_to is not None for step in steps if step.station == queue.station):
        notes.append(
            "Some lots may be dedicated to another machine, which a snapshot does not say."
        )
    if station.setup.min_run:
        notes.append("A machine that is within a minimum run passes over the lots of other setups.")
    if queue.on_hold:
        notes.append(f"On hold here: {', '.join(queue.on_hold)}.")
    title = (
        f"{_count(len(rows), 'lot')} waiting at {queue.station} now, by {queue.rule}, for machine "
        f"{queue.machine}"
    )
    header = ("rank", "lot", "product", "step", "priority", "key", *shown)
    return TextTable(title, header, rows, notes, text_columns=4)


def _when(now: datetime | None, days: float | None, unknown: str = "later") -> str:
    if days is None:
        return unknown
    moment = date_after(now, days)
    if moment is None or now is None:
        return f"{days:.2f}"
    return f"{moment:%b %d %H:%M}" if abs(days) < 180 else f"{moment:%Y-%m-%d}"


def _chance(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def _estimate(mean: float, ends: Interval, form: str) -> str:
    if math.isnan(ends[0]):
        return f"{mean:{form}}"
    return f"{mean:{form}} [{ends[0]:{form}}, {ends[1]:{form}}]"


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"
