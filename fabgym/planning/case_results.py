"""One case's figures, each with its paired difference from the fab as given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fabgym.core.arrays import FloatArray
from fabgym.core.display import fields_html
from fabgym.core.intervals import Interval, interval
from fabgym.planning.cases import Case
from fabgym.planning.curve import CurvePoint, HighestRate


@dataclass(frozen=True, repr=False)
class CaseResult:
    """Means over the replications, of figures over all lots that finish after the warm-up.

    A difference is this case minus the fab as given, so a gain in cycle time is below 0. The
    mappings hold every figure by its field's name. One replication gives intervals of NaN.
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
    """The bottleneck's share of its available time, from the fab's description."""
    problem: str | None
    """Why the figures are not those of a steady state, if they are not."""
    chosen: dict[str, Any]
    """Values that the user left open, by key."""
    replications: dict[str, FloatArray]
    curve: tuple[CurvePoint, ...] = ()
    highest_rate: HighestRate | None = None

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
    case: Case,
    figures: Mapping[str, FloatArray],
    given: Mapping[str, FloatArray],
    problem: str | None,
    chosen: dict[str, Any],
) -> CaseResult:
    """`figures` and `given` have a value per replication, of this case and of the fab as given."""
    differences = {name: values - given[name] for name, values in figures.items()}
    means: dict[str, Any] = {name: float(values.mean()) for name, values in figures.items()}
    station, load = case.bottleneck()
    return CaseResult(
        case=case.label,
        **means,
        ci95={name: interval(values) for name, values in figures.items()},
        differences={name: float(values.mean()) for name, values in differences.items()},
        differences_ci95={name: interval(values) for name, values in differences.items()},
        bottleneck=station,
        load=load,
        problem=problem,
        chosen=chosen,
        replications=dict(figures),
    )
