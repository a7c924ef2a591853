"""What a fit used and achieved, and the check of a model against runs that it has not seen."""

import numpy as np
from pydantic import Field

from fabgym.core.arrays import FloatArray
from fabgym.core.scenario import Frozen


class CheckPoint(Frozen):
    """The model against fresh runs at one point. Times are in days, one for each product."""

    mix: list[float]
    utilisation: float
    predicted: list[float]
    simulated: list[float] | None
    """None if the fab did not keep up here."""
    standard_error: list[float] | None
    """Of `simulated`."""


class Report(Frozen):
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
    narrowed: list[str] = Field(default_factory=list)
    """What was given up because the fab did not keep up there."""
    check: list[CheckPoint] = Field(default_factory=list)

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

    def _errors(self) -> tuple[FloatArray, FloatArray]:
        """At the fresh points: the model's relative errors, and the fresh runs' own."""
        rows = [
            (at.predicted, at.simulated, at.standard_error) for at in self.check if at.simulated
        ]
        predicted, simulated, noise = np.hstack([np.empty((3, 0)), *map(np.array, rows)])
        return np.abs(predicted / simulated - 1), noise / simulated

    def statements(self) -> list[str]:
        """The outcome in plain words."""
        lines = [f"The fab cannot keep up everywhere, so {change}." for change in self.narrowed]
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
        if np.any(errors > max(self.precision, self.half_width) + 3 * noise):
            lines.append(
                "That is more than noise explains: the model misfits. Fit a smaller range."
            )
        if lost := sum(not at.simulated for at in self.check):
            lines.append(
                f"At {lost} of the fresh points the fab did not keep up, so the model is wrong "
                "there. Fit again at a lower utilisation."
            )
        return lines
