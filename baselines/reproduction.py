"""Checks of a paper's printed values against what fabgym computes.

A paper is a module with `PRINTED`, the path of its data file, and `compute()`, which returns a
`Computed`. The data file has one `[[checks]]` table per printed value or claim:

    key = "table7.III"      the entry of `Computed.values`
    item = "Table 7, ..."   where the paper prints it
    printed = 34778.34      a number, a list of numbers, or true for a claim shown as a plot
    tolerance = 0.01        absolute; or `relative_tolerance`; neither means exact
    corrected = 34734.0     only for a known misprint, with its evidence in `note`
    ours = 22.3             only where our value neither confirms nor refutes the printed one:
                            one run of many, a rough figure, a claim that holds in part
    long = true             only for a value that takes long. It comes from the module's
                            `compute_long()`, and is checked only on request

A match needs a tolerance that the paper's digits or the sampling noise account for, and an erratum
a statement that the paper makes without reserve. Anything between is unsettled.
"""

import tomllib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fabgym.toolkit import TextTable, brief, short_repr, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["PAPERS", "Check", "Computed", "Reproduction", "reproduce"]

PAPERS = {
    "zheng": "baselines.papers.zheng",
    "chung": "baselines.papers.chung",
    "tolboom": "baselines.papers.tolboom",
    "yang": "baselines.papers.yang",
    "dai-gluzman": "baselines.papers.dai_gluzman",
}
"""The module that reproduces each paper, by its short name."""


@dataclass(frozen=True)
class Computed:
    """What fabgym finds for one paper. Figures are drawn only when called."""

    values: Mapping[str, Any]
    figures: Mapping[str, Callable[[], "Figure"]] = field(default_factory=dict)

    __repr__ = short_repr


@dataclass(frozen=True)
class Check:
    """One printed value beside ours. The tolerance is absolute unless `relative`."""

    paper: str
    item: str
    printed: Any
    computed: Any
    tolerance: float
    relative: bool
    verdict: Literal["match", "erratum", "unsettled", "mismatch"]
    corrected: Any = None
    note: str = ""

    __repr__ = short_repr


@dataclass(frozen=True)
class Reproduction:
    """One paper's checks and figures. Those with the verdict "unsettled" are listed apart."""

    checks: list[Check]
    figures: Mapping[str, Callable[[], "Figure"]]
    unsettled: list[Check] = field(default_factory=list)

    def __repr__(self) -> str:
        return short_repr(
            self,
            {
                "verdicts": Counter(check.verdict for check in [*self.checks, *self.unsettled]),
                "figures": list(self.figures),
            },
        )

    def _repr_html_(self) -> str:
        checks = [*self.checks, *self.unsettled]
        rows = [
            (each.item, each.verdict, brief(each.printed), brief(each.computed)) for each in checks
        ]
        return TextTable("", ("item", "verdict", "printed", "ours"), rows, (), 2)._repr_html_()


def judge(paper: str, entry: Mapping[str, Any], computed: Any) -> Check:
    """A known misprint is an erratum only while we compute its corrected value, and an item is
    unsettled only while we compute the value that its note explains."""
    relative = "relative_tolerance" in entry
    tolerance = float(entry.get("relative_tolerance", entry.get("tolerance", 0.0)))
    computed = np.asarray(computed).tolist()
    expected = np.asarray(entry.get("corrected", entry.get("ours", entry["printed"])), dtype=float)
    found = np.asarray(computed, dtype=float)
    allowed = tolerance * np.abs(expected) if relative else tolerance
    agrees = found.shape == expected.shape and bool(np.all(np.abs(found - expected) <= allowed))
    verdict: Any = (
        "erratum" if "corrected" in entry else "unsettled" if "ours" in entry else "match"
    )
    return Check(
        paper=paper,
        item=entry["item"],
        printed=entry["printed"],
        computed=computed,
        tolerance=tolerance,
        relative=relative,
        verdict=verdict if agrees else "mismatch",
        corrected=entry.get("corrected"),
        note=entry.get("note", ""),
    )


def reproduce(paper: str, *, long: bool = False) -> Reproduction:
    """Recompute one paper's tables and figures; with `long`, also the slowest values."""
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    module = import_module(PAPERS[paper])
    entries = tomllib.loads(module.PRINTED.read_text(encoding="utf-8"))["checks"]
    computed = module.compute()
    values = dict(computed.values)
    if not long:
        entries = [entry for entry in entries if not entry.get("long")]
    if any(entry.get("long") for entry in entries):
        values |= module.compute_long()
    checks = [judge(paper, entry, values[entry["key"]]) for entry in entries]
    settled = [check for check in checks if check.verdict != "unsettled"]
    unsettled = [check for check in checks if check.verdict == "unsettled"]
    return Reproduction(settled, computed.figures, unsettled)
