"""The result of `forecast`."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fabgym.core.errors import unknown
from fabgym.core.files import PathLike
from fabgym.core.text_table import TextTable
from fabgym.fab.model import Fab
from fabgym.planning.forecasting import tables
from fabgym.planning.forecasting.dispatch_list import DispatchList
from fabgym.planning.forecasting.estimates import Change, LotForecast, WeekForecast
from fabgym.planning.forecasting.runs import Futures

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

CSV_FORMAT_VERSION = 1
FILES = ("report.html", "lots.csv", "weeks.csv", "dispatch.csv")
_LOTS_ON_SCREEN, _LOTS_IN_REPORT, _LOTS_FOLDED = 20, 30, 5000


@dataclass(frozen=True, repr=False)
class Forecast:
    """Out dates from a snapshot. `result["L007"]` is the lot of that name."""

    fab: Fab
    """With the snapshot as its initial lots, and the outages. `simulate` and `gym.make` take it."""
    now: datetime | None
    days: float
    seeds: tuple[int, ...]
    lots: tuple[LotForecast, ...]
    """In the order of the snapshot."""
    weeks: tuple[WeekForecast, ...]
    change: Change | None
    """What the outages and the other rule change, if there are any."""
    dispatch: DispatchList | None
    notes: tuple[str, ...]
    _changes: str  # such as "the outages and the rule edd"
    _futures: Futures = field(compare=False)
    _before: Futures | None = field(compare=False)

    def __getitem__(self, lot: str) -> LotForecast:
        for each in self.lots:
            if each.lot == lot:
                return each
        raise unknown("lot", lot, [each.lot for each in self.lots])

    def at_risk(self) -> list[LotForecast]:
        """The lots with a chance of 10% or more of being late or missing a limit, worst first."""
        return [lot for lot in tables.by_risk(self.lots) if tables.is_at_risk(lot)]

    def tables(self, lots: int = _LOTS_ON_SCREEN) -> list[TextTable]:
        """So many lots, with those at risk first; then any change, the weeks and any queue."""
        found = [tables.lot_table(self.lots, self.now, lots, self.notes)]
        if self.change:
            found.append(tables.change_table(self.change, self.lots, self.now, self._changes, lots))
        found.append(tables.week_table(self.weeks, self.now))
        if self.dispatch:
            found.append(tables.dispatch_table(self.dispatch, self.fab))
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `fabgym forecast --json` prints."""
        lots = [dict(vars(lot)) for lot in self.lots]
        for lot in lots:
            lot["due_date"] = _text(lot["due_date"])
            lot["out_dates"] = {name: _text(each) for name, each in lot["out_dates"].items()}
        return {
            "now": _text(self.now),
            "days": self.days,
            "seeds": self.seeds,
            "lots": lots,
            "weeks": [asdict(week) for week in self.weeks],
            "change": asdict(self.change) if self.change else None,
            "dispatch": asdict(self.dispatch) if self.dispatch else None,
            "notes": self.notes,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row per lot, with those at risk first."""
        import pandas as pd

        frame = pd.json_normalize([vars(lot) for lot in tables.by_risk(self.lots)], sep="_")
        dates = [column for column in frame if column.startswith(("due_date", "out_dates"))]
        if self.now is None:
            frame = frame.drop(columns=dates)
        if self.change is None:
            return frame.drop(columns=["late_probability_before", "delay_days"])
        return frame.assign(becomes_late=frame["lot"].isin(self.change.become_late))

    def plot(self) -> "Figure":
        """The snapshot's cumulative outs against its due dates, above the fab's WIP."""
        from fabgym.planning.forecasting.plot import forecast_figure

        return forecast_figure(self._futures, self._before, self.now, self._changes)

    def save(self, folder: PathLike, *, command: str = "", overwrite: bool = False) -> None:
        """Write report.html, lots.csv, weeks.csv, and dispatch.csv if a station was named."""
        import pandas as pd

        from fabgym.bench.outputs import write_outputs

        frames = {"lots.csv": self.to_pandas(), "weeks.csv": pd.DataFrame(map(_row, self.weeks))}
        if self.dispatch:
            rows = [
                {"station": self.dispatch.station, "rank": rank, **vars(lot), **lot.terms}
                for rank, lot in enumerate(self.dispatch.lots, 1)
            ]
            frames["dispatch.csv"] = pd.DataFrame(rows).drop(columns="terms", errors="ignore")
        files = {
            name: each.assign(format_version=CSV_FORMAT_VERSION) for name, each in frames.items()
        }
        write_outputs(folder, {**files, "report.html": self._page(command)}, overwrite=overwrite)
        if overwrite and not self.dispatch:  # an earlier forecast's would pass for this one's
            Path(folder, "dispatch.csv").unlink(missing_ok=True)

    def _summary(self) -> str:
        return tables.summary(self.lots, self.now, self.days, len(self.seeds), self._changes)

    def _page(self, command: str) -> str:
        from fabgym.bench.page import Folded, PagePart, page

        parts: list[PagePart] = [self.plot(), *self.tables(_LOTS_IN_REPORT)]
        if len(self.lots) > _LOTS_IN_REPORT:
            more = tables.lot_table(self.lots, self.now, _LOTS_FOLDED, ())
            parts.append(Folded(f"The first {len(more.rows):,} lots", more))
        title = f"Forecast: {self.fab.name}" if self.fab.name else "Forecast"
        return page(title, self._summary(), command, parts)

    def __repr__(self) -> str:
        return "\n\n".join([tables.wrapped(self._summary()), *map(str, self.tables())])

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.tables())


def _text(moment: datetime | None) -> str | None:
    return moment.isoformat() if moment else None


def _row(week: WeekForecast) -> dict[str, Any]:
    row = {"week": week.week, "end_days": week.end_days, "outs": sum(week.outs.values())}
    row |= {f"outs[{product}]": outs for product, outs in week.outs.items()}
    cells: dict[str, Any] = {**row, "wip": week.wip}
    if week.outs_lost_ci95:
        low, high = week.outs_lost_ci95
        cells |= {"outs_lost": week.outs_lost, "outs_lost_low": low, "outs_lost_high": high}
    for rank, (station, length) in enumerate(week.longest_queues.items(), 1):
        cells |= {f"queue_{rank}_station": station, f"queue_{rank}_lots": length}
    return cells
