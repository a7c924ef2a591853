"""The result of `what_if`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from fabgym.core.errors import unknown
from fabgym.core.files import PathLike, write_text
from fabgym.core.text_table import TextTable
from fabgym.fab.model import Fab
from fabgym.planning import tables
from fabgym.planning.case_results import CaseResult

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

    def __getitem__(self, case: str | int) -> CaseResult:
        if isinstance(case, int):
            return self.cases[case]
        for each in self.cases:
            if each.case == case:
                return each
        raise unknown("case", case, [each.case for each in self.cases])

    def tables(self) -> list[TextTable]:
        """The figures, then the operating curves and the highest rates if they were asked for."""
        count = len(self.seeds)
        auto = {name: " (auto)" * (name in self.chosen) for name in ("days", "warmup")}
        title = (
            f"All lots from day {self.warmup:g}{auto['warmup']} to {self.days:g}{auto['days']}, "
            f"{count} replication{'s' * (count > 1)}"
        )
        reading = "Brackets hold 95% intervals." if count > 1 else "One run gives no interval."
        if self.cases[1:]:
            reading += " A difference is a case minus the fab as given, paired by seed."
        found = tables.figure_tables(self.cases, title, [reading, *self.notes])
        if self.cases[0].curve:
            found.append(tables.curve_table(self.cases))
        if self.max_x_factor is not None:
            found.append(tables.highest_rate_table(self.cases, self.max_x_factor))
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `fabgym what-if --json` prints."""
        study = ("days", "warmup", "seeds", "chosen", "max_x_factor", "notes")
        return {name: getattr(self, name) for name in study} | {
            "cases": [
                _fields(case)
                | {name: getattr(case, name) for name in ("difference", "difference_ci95")}
                | {"steady_state": case.steady_state, "curve": list(map(_fields, case.curve))}
                | {"highest_rate": case.highest_rate and _fields(case.highest_rate)}
                for case in self.cases
            ]
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row per case and figure: its mean and its paired difference, with their intervals."""
        import pandas as pd

        rows = [
            (
                *(case.case, name, getattr(case, name), *case.ci95[name]),
                *(case.differences[name], *case.differences_ci95[name], case.steady_state),
            )
            for case in self.cases
            for name in case.ci95
        ]
        columns = "case figure mean low high difference difference_low difference_high steady_state"
        return pd.DataFrame(rows, columns=columns.split())

    def plot(self) -> "Figure":
        """The cycle times, their differences, and the operating curves."""
        from fabgym.planning.plot import what_if_figure

        return what_if_figure(self.cases, self.max_x_factor)

    def report(self, path: PathLike, *, command: str = "", overwrite: bool = False) -> None:
        """Write the picture and the tables as one HTML file."""
        write_text(path, self._page(command), overwrite=overwrite)

    def _page(self, command: str) -> str:
        from fabgym.bench.page import page

        title = f"What if: {self.fab.name}" if self.fab.name else "What if"
        intro = (
            f"All cases met the same randomness, from seed {self.seeds[0]} upward. A difference "
            "marked “noise” has an interval that includes zero. The X-factor is the cycle time "
            "over the raw process time."
        )
        return page(title, intro, command, [self.plot(), *self.tables()])

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self.tables()))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.tables())


def _fields(result: Any) -> dict[str, Any]:
    names = (each.name for each in fields(result))
    return {name: getattr(result, name) for name in names if name != "replications"}
