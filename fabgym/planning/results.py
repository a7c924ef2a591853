"""The result of `what_if`."""

import html
import textwrap
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from fabgym.core.errors import unknown
from fabgym.core.files import PathLike, write_text
from fabgym.core.text_table import WIDTH, TextTable, one_line
from fabgym.fab.model import Fab
from fabgym.planning import tables
from fabgym.planning.case_results import CaseResult
from fabgym.planning.reach import Reach

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class WhatIf:
    """Changed fabs against the fab as given. `result["etch"]` is the case of that name."""

    fab: Fab
    days: float
    warmup: float
    seeds: tuple[int, ...]
    cases: tuple[CaseResult, ...]
    """The fab as given comes first. Cases that only add a machine are in order of their gain."""
    chosen: tuple[str, ...]
    """Which of "days" and "warmup" were chosen automatically."""
    max_x_factor: float | None
    notes: tuple[str, ...]
    recommendation: str = ""
    """What the results advise, or how many replications would settle it."""
    best: str | None = None
    """The name of the case that it advises, if the runs show one."""
    replications_needed: int | None = None
    """About how many would settle what these runs leave open."""
    reach: Reach | None = None
    """The machines that were found for the release factor `reach`."""

    def __getitem__(self, case: str | int) -> CaseResult:
        if isinstance(case, int):
            return self.cases[case]
        for each in self.cases:
            if each.case == case:
                return each
        raise unknown("case", case, [each.case for each in self.cases])

    def tables(self) -> list[TextTable]:
        """The metrics, then the lot types, curves and highest rates if they were asked for."""
        count, days, warmup = len(self.seeds), f"{self.days:g}", f"{self.warmup:g}"
        if "days" in self.chosen:
            days += " (auto)"
        if "warmup" in self.chosen:
            warmup += " (auto)"
        runs = "1 replication" if count == 1 else f"{count} replications"
        title = f"All lots from day {warmup} to {days}, {runs}"
        reading = "Brackets hold 95% intervals." if count > 1 else "One run gives no interval."
        if len(self.cases) > 1:
            reading += " A difference is a case minus the fab as given, paired by seed."
        found = tables.metric_tables(self.cases, title, [reading, *self.notes])
        found += tables.lot_type_tables(self.cases)
        if self.cases[0].curve:
            found.append(tables.curve_table(self.cases))
        if self.max_x_factor is not None:
            found.append(tables.highest_rate_table(self.cases, self.max_x_factor))
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `fabgym what-if --json` prints."""
        names = ("days", "warmup", "seeds", "chosen", "max_x_factor", "notes")
        advice = ("recommendation", "best", "replications_needed")
        return {
            **{name: getattr(self, name) for name in (*names, *advice)},
            "reach": _fields(self.reach) if self.reach else None,
            "cases": [_case_fields(case) for case in self.cases],
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row per case and metric: its mean and its paired difference, with their intervals.

        The column `figure` names the metric, as `wip`, or for one lot type as `wip[TYPE]`.
        """
        import pandas as pd

        rows = []
        for case in self.cases:
            by_suffix: dict[str, Any] = {"": case}
            by_suffix |= {f"[{name}]": lots for name, lots in case.lot_types.items()}
            for suffix, lots in by_suffix.items():
                for name in lots.ci95:
                    mean = getattr(lots, name), *lots.ci95[name]
                    difference = lots.differences[name], *lots.differences_ci95[name]
                    rows.append((case.case, name + suffix, *mean, *difference, case.steady_state))
        columns = "case figure mean low high difference difference_low difference_high steady_state"
        return pd.DataFrame(rows, columns=columns.split())

    def plot(self) -> "Figure":
        """The cycle times, their differences, and the operating curves."""
        from fabgym.planning.plot import what_if_figure

        return what_if_figure(self.cases, self.max_x_factor, self.fab)

    def report(self, path: PathLike, *, command: str = "", overwrite: bool = False) -> None:
        """Write the recommendation, the picture and the tables as one HTML file."""
        write_text(path, self._page(command), overwrite=overwrite)

    def _page(self, command: str) -> str:
        from fabgym.bench.page import page

        title = f"What if: {self.fab.name}" if self.fab.name else "What if"
        reading = (
            f"All cases met the same randomness, from seed {self.seeds[0]} upward. A difference "
            "marked “noise” has an interval that includes zero. The X-factor is the cycle time "
            "over the raw process time."
        )
        *first, last = self.tables()
        last = replace(last, notes=[*last.notes, reading])
        return page(title, self.recommendation, command, [self.plot(), *first, last])

    def __repr__(self) -> str:
        advice = textwrap.fill(one_line(self.recommendation), WIDTH, break_on_hyphens=False)
        return "\n\n".join([*map(str, self.tables()), advice])

    def _repr_html_(self) -> str:
        shown = "".join(table._repr_html_() for table in self.tables())
        return f"{shown}<p><b>{html.escape(self.recommendation)}</b></p>"


def _case_fields(case: CaseResult) -> dict[str, Any]:
    return {
        **_fields(case),
        "difference": case.difference,
        "difference_ci95": case.difference_ci95,
        "steady_state": case.steady_state,
        "curve": [_fields(point) for point in case.curve],
        "highest_rate": _fields(case.highest_rate) if case.highest_rate else None,
        "lot_types": {name: _fields(lots) for name, lots in case.lot_types.items()},
    }


def _fields(result: Any) -> dict[str, Any]:
    names = (each.name for each in fields(result))
    return {name: getattr(result, name) for name in names if name != "replications"}
