"""The check that keeps one grossly wrong value from a controller that would never recover."""

from enum import Enum, auto

import numpy as np

from baselines.run_to_run.guards import LEAST_SIGMA, next_sigma
from fabgym.toolkit import Array, FloatArray

GROSS = 15.0  # sigmas; `kalman` recovers from anything smaller
HUGE = 100.0  # sigmas; it copes with a smaller shift if that is real, or a product's first result


class Verdict(Enum):
    LEARN = auto()
    REFUSE = auto()
    SHIFT = auto()  # it is real, but too large to learn: move the thread's model instead


class GrossValues:
    """Refuses a residual that is far from the estimate, and from its thread's last good one.

    A real shift shows again. So a gross residual is accepted if the result before it, of its
    thread or its tool, was gross too and of about the same size. Unlike the flyer filter, this
    check is not optional, and a run of small shifts does not let a huge value through.
    """

    def __init__(self, tools: int, products: int, scale: float) -> None:
        self._least_sigma = LEAST_SIGMA * scale
        self._sigma = np.full(tools, float(scale))
        self._measurements = np.zeros(tools, np.int64)
        # How far the last result was from its estimate, if it was gross; else 0.
        self._tool_errors = np.zeros(tools)
        self._thread_errors = np.zeros((tools, products))

    def arrays(self) -> dict[str, Array]:
        """All that it remembers, by name."""
        return {
            "gross_values.sigma": self._sigma,
            "gross_values.measurements": self._measurements,
            "gross_values.tool_errors": self._tool_errors,
            "gross_values.thread_errors": self._thread_errors,
        }

    def judge(
        self, tool: int, product: int, residual: float, estimate: float, last_residuals: FloatArray
    ) -> Verdict:
        """`last_residuals` has each thread's last good one, or 0."""
        error, sigma = residual - estimate, self._sigma[tool]
        distance = min(abs(error), abs(residual - last_residuals[tool, product]))
        limit = GROSS if last_residuals[:, product].any() else HUGE
        is_gross = distance > limit * sigma
        earlier_errors = self._thread_errors[tool, product], self._tool_errors[tool]
        is_huge = distance > HUGE * sigma
        is_confirmed = any(abs(error - earlier) < abs(earlier) / 2 for earlier in earlier_errors)

        self._tool_errors[tool] = self._thread_errors[tool, product] = error if is_gross else 0.0
        self._measurements[tool] += 1
        sigma = next_sigma(float(sigma), int(self._measurements[tool]), float(error))
        self._sigma[tool] = max(sigma, self._least_sigma)
        if is_gross and not is_confirmed:
            return Verdict.REFUSE
        return Verdict.SHIFT if is_huge else Verdict.LEARN

    def forget(self, product: int) -> None:
        self._thread_errors[:, product] = 0.0
