"""One case's metrics, each with its paired difference from the fab as given."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fabgym.core.arrays import FloatArray
from fabgym.core.display import fields_html, short_repr
from fabgym.core.intervals import Interval
from fabgym.fab.metrics import interval_of_differences, interval_of_runs, mean_of_runs
from fabgym.fab.replications import Runs
from fabgym.fab.steady_state import judge
from fabgym.planning.cases import Case
from fabgym.planning.curve import CurvePoint, HighestRate
from fabgym.planning.runs import case_metrics


@dataclass(frozen=True)
class LotTypeResult:
    """The metrics of `CaseResult`, for the lots of one type."""

    cycle_time_days: float
    x_factor: float
    on_time: float
    tardiness_days: float
    throughput_per_day: float
    wip: float
    time_inside_days: float
    wait_outside_days: float
    ci95: dict[str, Interval]
    differences: dict[str, float]
    differences_ci95: dict[str, Interval]
    replications: dict[str, FloatArray] = field(repr=False, compare=False)

    _repr_html_ = fields_html

    __repr__ = short_repr


@dataclass(frozen=True, repr=False)
class CaseResult:
    """Means over the replications, of metrics over all lots that finish after the warm-up.

    A difference is this case minus the fab as given, so a gain in cycle time is below 0. The
    mappings hold every metric by its field's name. One replication gives intervals of NaN.
    """

    case: str
    cycle_time_days: float
    x_factor: float
    """The lots' cycle times over their raw process times."""
    on_time: float
    tardiness_days: float
    throughput_per_day: float
    wip: float
    time_inside_days: float
    wait_outside_days: float
    """For a WIP limit or a release rule. It is part of the cycle time, and of the WIP."""
    ci95: dict[str, Interval]
    differences: dict[str, float]
    differences_ci95: dict[str, Interval]
    bottleneck: str
    load: float
    """The share of its available time that the bottleneck needs, as the runs show it."""
    problem: str | None
    """Why the metrics are not those of a steady state, if they are not."""
    chosen: dict[str, Any]
    """Values that the user left open, by key."""
    replications: dict[str, FloatArray]
    curve: tuple[CurvePoint, ...] = ()
    highest_rate: HighestRate | None = None
    bottlenecks: dict[str, float] = field(default_factory=dict)
    """The loads of the overloaded stations, or else of all that tie for the highest."""
    overloaded: bool = False
    """Whether its `problem` is that the fab cannot keep up."""
    missing_machines: dict[str, int] = field(default_factory=dict)
    """By station, the machines that it then lacks."""
    share_of_limits_missed: float = math.nan
    """Of the queue-time limits, if the fab has any."""
    lot_types: dict[str, LotTypeResult] = field(default_factory=dict)
    """If the study was asked for them."""

    _repr_html_ = fields_html

    @property
    def difference(self) -> float:
        """In cycle time, in days."""
        return self.differences["cycle_time_days"]

    @property
    def difference_ci95(self) -> Interval:
        return self.differences_ci95["cycle_time_days"]

    @property
    def steady_state(self) -> bool:
        return self.problem is None

    def __repr__(self) -> str:
        unsteady = "" if self.steady_state else ", no steady state"
        days = f"{self.cycle_time_days:.4g} days ({self.difference:+.3g})"
        return f"<CaseResult {self.case!r}: {days}{unsteady}>"


def case_result(
    case: Case, runs: Runs, given: Runs, warmup: float, chosen: dict[str, Any]
) -> CaseResult:
    """`runs` are those of this case, and `given` those of the fab as given."""
    verdict = judge(runs, warmup)
    bottleneck, load = next(iter(verdict.bottlenecks.items()))
    lot_types = {}
    for name in runs.lot_types:
        before = case_metrics(given, warmup, name) if name in given.lot_types else {}
        lot_types[name] = LotTypeResult(**_estimates(case_metrics(runs, warmup, name), before))
    return CaseResult(
        case=case.label,
        **_estimates(case_metrics(runs, warmup), case_metrics(given, warmup)),
        bottleneck=bottleneck,
        load=load,
        problem=verdict.problem,
        chosen=chosen,
        bottlenecks=verdict.bottlenecks,
        overloaded=verdict.overloaded,
        missing_machines=verdict.missing_machines,
        lot_types=lot_types,
    )


def _estimates(
    metrics: Mapping[str, FloatArray], given: Mapping[str, FloatArray]
) -> dict[str, Any]:
    """The fields that a case and a lot type share, from values per replication."""
    differences = {name: values - given.get(name, math.nan) for name, values in metrics.items()}
    return {
        **{name: mean_of_runs(values) for name, values in metrics.items()},
        "ci95": {name: interval_of_runs(name, values) for name, values in metrics.items()},
        "differences": {name: mean_of_runs(values) for name, values in differences.items()},
        "differences_ci95": {
            name: interval_of_differences(name, values) for name, values in differences.items()
        },
        "replications": dict(metrics),
    }
