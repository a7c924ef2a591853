"""Missed queue-time limits against WIP, and the rule that is cheapest at each price of a miss."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from fabgym.core.errors import InputError
from fabgym.core.text_table import TextTable
from fabgym.fab.files import FabSource, load_fab
from fabgym.planning.case_results import CaseResult
from fabgym.planning.results import WhatIf
from fabgym.planning.study import what_if

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSED = "share_of_limits_missed"
_USUAL_RULES = (
    *("critical-ratio", "queue-time", "qtcr", "qts", "learned"),
    *(f"learned-2:urgency={urgency}" for urgency in (0, 0.15, 0.4)),
    "learned-2",
    "learned-2:urgency=3",
)


@dataclass(frozen=True)
class PriceRange:
    """The prices at which a case is cheapest, in lots of WIP for 1% of the limits missed."""

    case: str
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class LimitFront:
    """The result of `limit_front`."""

    study: WhatIf
    """The runs: a case for the fab as given, and one for each rule."""
    front: tuple[PriceRange, ...]
    """From the least WIP to the fewest misses. Cases without a steady state are left out."""
    notes: tuple[str, ...]

    def table(self) -> TextTable:
        """Every case, in order of its misses."""
        prices = {each.case: _prices_text(each) for each in self.front}
        rows = []
        for case in sorted(self.study.cases, key=lambda each: -each.share_of_limits_missed):
            missed = _with_interval(case, MISSED, "{:.2%}".format)
            wip = _with_interval(case, "wip", "{:.1f}".format)
            cheapest = prices.get(case.case, "") if case.steady_state else "no steady state"
            rows.append((case.case, missed, wip, f"{case.on_time:.1%}", cheapest))
        study = self.study
        title = f"Days {study.warmup:g} to {study.days:g}, replications: {len(study.seeds)}"
        header = ("rule", "limits missed", "WIP", "on time", "cheapest at price")
        return TextTable(title, header, rows, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """What `fabgym limits --json` prints: the study, with `front` and its own `notes`."""
        study = self.study.to_dict()
        kept = {name: study[name] for name in ("days", "warmup", "seeds", "cases")}
        return kept | {"front": [asdict(each) for each in self.front], "notes": self.notes}

    def plot(self) -> "Figure":
        """Misses against WIP for each rule, and the front."""
        from fabgym.planning.front_plot import front_figure

        return front_figure(self.study, {each.case: _prices_text(each) for each in self.front})

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def limit_front(
    fab: FabSource,
    rules: Any = _USUAL_RULES,
    *,
    days: float | None = None,
    warmup: float | None = None,
    replications: int = 5,
    seed: int = 0,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> LimitFront:
    """Run a fab under several rules, and find those that trade misses against WIP best.

    At the price p, a rule costs its WIP plus p times the percentage of limits that it misses.
    The front is the rules that are cheapest at some price.

    Parameters
    ----------
    fab
        Any that `simulate` takes. It needs queue-time limits.
    rules
        As in `what_if`. By default the rules for limits, some others, and `learned-2` with five
        values of its `urgency`. The fab's own rule always runs.
    days, warmup, replications, seed, jobs, executor, progress
        As in `what_if`.

    Returns
    -------
    LimitFront
        It prints as a table, and `plot()` draws it.

    Examples
    --------
    >>> from fabgym.planning import limit_front
    >>> found = limit_front("foundry-limits", ["learned-2"], days=60, warmup=30, replications=1)
    >>> [each.case for each in found.front]
    ['learned-2']
    """
    fab = load_fab(fab)
    if not fab.has_queue_limits:
        raise InputError(
            "this fab has no queue-time limits. Give a step a `queue_limit`, or try the preset "
            "foundry-limits."
        )
    study = what_if(
        fab,
        rules=rules,
        days=days,
        warmup=warmup,
        replications=replications,
        seed=seed,
        jobs=jobs,
        executor=executor,
        progress=progress,
    )
    if any(math.isnan(case.share_of_limits_missed) for case in study.cases):
        raise InputError("no lot reached the end of a queue-time limit in these runs. Raise days.")
    notes = [
        "A price is in lots of WIP for 1% of the limits missed. It leaves out lateness, so read "
        "the share on time too.",
        "Brackets hold 95% intervals. The front rests on the means, so neighbours whose intervals "
        "overlap may change places with other seeds.",
    ]
    limits = [step.queue_limit for product in fab.products.values() for step in product.route]
    if any(limit and limit.missed == "scrap" for limit in limits):
        notes.append("A miss scraps the lot, which lowers the WIP. Include the lot in the price.")
    steady = [case for case in study.cases if case.steady_state]
    return LimitFront(study, cheapest_by_price(steady), tuple(notes))


def cheapest_by_price(cases: Sequence[CaseResult]) -> tuple[PriceRange, ...]:
    """The lower convex hull, found by raising the price from 0 until another case is cheaper."""
    if not cases:
        return ()
    cheapest = min(cases, key=lambda each: (each.wip, each.share_of_limits_missed))
    low, ranges = 0.0, []
    while True:
        high, successor = math.inf, None
        for case in sorted(cases, key=lambda each: each.share_of_limits_missed):
            points_saved = 100 * (cheapest.share_of_limits_missed - case.share_of_limits_missed)
            if points_saved > 0 and (case.wip - cheapest.wip) / points_saved < high:
                high, successor = (case.wip - cheapest.wip) / points_saved, case
        ranges.append(PriceRange(cheapest.case, low, high))
        if successor is None:
            return tuple(ranges)
        cheapest, low = successor, high


def _prices_text(prices: PriceRange) -> str:
    if prices.high == math.inf:
        return f"above {prices.low:.3g}" if prices.low else "any"
    return f"{prices.low:.3g} to {prices.high:.3g}"


def _with_interval(case: CaseResult, metric: str, shown: Callable[[float], str]) -> str:
    low, high = case.ci95[metric]
    mean = shown(getattr(case, metric))
    return mean if math.isnan(low) else f"{mean} [{shown(low)}, {shown(high)}]"
