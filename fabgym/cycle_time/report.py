"""What a fit used and achieved, and the check of a model against runs that it has not seen."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from fabgym.core.arrays import FloatArray
from fabgym.core.display import fields_html
from fabgym.core.scenario import Frozen
from fabgym.cycle_time.scope import Scope
from fabgym.cycle_time.simulator import Runs

CHECK_POINTS = 8


class CheckPoint(Frozen):
    """The model against fresh runs at one point. Times are in days, one for each product."""

    mix: list[float]
    utilisation: float
    predicted: list[float]
    simulated: list[float] | None
    """None if the fab did not keep up here."""
    standard_error: list[float] | None
    """Of `simulated`. A few runs tell it poorly, so it is at least the points' typical one."""


class Report(Frozen):
    """What a fit cost, and how precise it is."""

    precision: float
    """The half-width that was asked for: two standard errors over the cycle time."""
    half_width: float
    """The largest that remains. It counts the noise of the runs, and may miss a misfit."""
    runs: int
    budget: int
    simulated_days: float | None
    """Unknown for a user's simulator."""
    cpu_seconds: float
    """Spent in the simulator."""
    seed: int
    efficiency: float = Field(gt=0, le=1)
    """The capacity, as a share of what the workload gives. It is 1 unless the fab fell behind."""
    added_limits: list[str]
    """Limits on the mix, beyond which the fab did not keep up."""
    check: list[CheckPoint] = Field(default_factory=list)

    _repr_html_ = fields_html

    @property
    def precision_reached(self) -> bool:
        return self.half_width <= self.precision

    @property
    def median_error(self) -> float | None:
        """Relative, over the products and the fresh points. It includes the fresh runs' noise."""
        return float(np.median(errors)) if len(errors := self._errors()[0]) else None

    @property
    def worst_error(self) -> float | None:
        return float(errors.max()) if len(errors := self._errors()[0]) else None

    @property
    def misfits(self) -> bool:
        """Whether some fresh point is farther from the model than noise and precision explain."""
        errors, noise = self._errors()
        too_far = np.any(errors > max(self.precision, self.half_width) + 3 * noise)
        return bool(too_far) or not all(at.simulated for at in self.check)

    @property
    def is_plain(self) -> bool:
        """Whether the fit gave all that was asked for."""
        narrowed = self.efficiency < 1 or bool(self.added_limits)
        return self.precision_reached and not narrowed and not self.misfits

    def _errors(self) -> tuple[FloatArray, FloatArray]:
        """At the fresh points: the model's relative errors, and the fresh runs' own."""
        rows = [
            (at.predicted, at.simulated, at.standard_error) for at in self.check if at.simulated
        ]
        predicted, simulated, noise = np.hstack([np.empty((3, 0)), *map(np.array, rows)])
        return np.abs(predicted / simulated - 1), noise / simulated

    def statements(self) -> list[str]:
        """The outcome in plain words."""
        lines = []
        if self.efficiency < 1:
            lines.append(
                f"The fab keeps up with only {self.efficiency:.0%} of the rate that its stations' "
                "workload allows, so utilisation is the share of that lower capacity. The true "
                "bottleneck may be setups, people or transport."
            )
        if self.added_limits:
            limits = ", ".join(self.added_limits)
            lines.append(f"The fab does not keep up at every mix, so the model needs {limits}.")
        width = f"+-{self.half_width:.1%} at worst, where +-{self.precision:.1%} was asked for"
        if self.precision_reached:
            lines.append(f"The precision was reached: {width}.")
        else:
            lines.append(
                f"The precision was NOT reached: {width}. "
                f"Raise the budget above {self.budget} runs, or fit a smaller range."
            )
        errors, noise = self._errors()
        if len(errors):
            lines.append(
                f"Against fresh runs at {sum(bool(at.simulated) for at in self.check)} points, the "
                f"median error is {self.median_error:.1%} and the worst {self.worst_error:.1%}. "
                f"Those runs have standard errors of their own, of {np.median(noise):.1%} "
                f"(median) to {noise.max():.1%}."
            )
        if lost := sum(not at.simulated for at in self.check):
            lines.append(
                f"At {lost} of the fresh points the fab did not keep up, so the model is wrong "
                "there. Fit again at a lower utilisation."
            )
        elif self.misfits:
            lines.append(
                "That is more than noise explains: the model misfits. Fit a smaller range."
            )
        return lines


def check_points(
    predict: Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]],
    scope: Scope,
    runs: Runs,
    budget: int,
    random: np.random.Generator,
) -> list[CheckPoint]:
    """Fresh runs at random points, since the stopping rule sees noise far better than misfit."""
    if not (count := min(CHECK_POINTS, budget // 2)):
        return []
    mixes, repeats = scope.capacity.sample(count, random), budget // count
    loads = scope.low + (scope.high - scope.low) * (np.arange(count) + 0.5) / count
    points = [scope.point(mix, load) for mix, load in zip(mixes, loads, strict=True)]
    days = runs.attempt(points * repeats).reshape(repeats, count, -1) / runs.simulator.day
    stable = np.isfinite(days).all(axis=(0, 2))
    days[:, ~stable] = 1
    means = days.mean(axis=0)
    variances = days.var(axis=0, ddof=1) / means**2 / repeats
    errors = means * np.sqrt(variances.clip(variances.sum(axis=0) / max(stable.sum(), 1)))
    return [
        CheckPoint(
            mix=mixes[n].tolist(),
            utilisation=loads[n],
            predicted=predicted.tolist(),
            simulated=means[n].tolist() if stable[n] else None,
            standard_error=errors[n].tolist() if stable[n] else None,
        )
        for n, predicted in enumerate(predict(mixes, loads)[0])
    ]
