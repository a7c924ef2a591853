"""Double EWMA, which follows a trend as well as a level."""

from typing import Any

import numpy as np

from baselines.run_to_run import analysis
from baselines.run_to_run.controller import RunToRunController
from fabgym import Analysis, InputError, Tunable
from fabgym.run_to_run import Measured, RunToRunScenario, Upcoming
from fabgym.toolkit import FloatArray, IntArray, checked_number


class DoubleEwma(RunToRunController):
    """A level d and a slope s per thread, with the estimate D = d + h s.

        d <- D + weight * (residual - D)        s <- s + trend_weight * (residual - D)

    With `by_age`, h is how much the tool has aged since the thread was last measured. Age counts
    the tool's runs since maintenance, so h can be negative. Otherwise h is 1.
    """

    def __init__(
        self,
        env: Any,
        *,
        weight: float = 0.7,
        trend_weight: float | None = None,
        by_age: bool = True,
    ) -> None:
        super().__init__(env)
        if by_age not in (True, False):
            raise InputError(f"by_age must be true or false, not {by_age!r:.80}.")
        self.by_age = bool(by_age)
        self.weight = checked_number("weight", weight, above=0, high=1)
        if trend_weight is None:
            # Age multiplies the slope: by about `products` per visit, or up to the interval.
            steps = min(self.model.products, self.model.maintenance_interval / 15 or np.inf)
            trend_weight = 0.05 / max(steps, 1) if by_age else 0.05
        self.trend_weight = checked_number("trend_weight", trend_weight, low=0, high=1)

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0), "trend_weight": Tunable(1e-5, 0.3, log=True)}

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return analysis.double_ewma(scenario, self.weight, self.trend_weight, self.by_age)

    def start(self) -> None:
        super().start()
        shape = len(self.plants), self.model.tools, self.model.products
        self.level = np.zeros(shape)
        self.slope = np.zeros(shape)
        self.age = np.zeros(shape, np.int64)  # at the last measurement; 0 before the first

    def learn(self, run: Measured) -> None:
        thread = run.plants, run.tool, run.product
        age = run.wear if self.model.maintenance_interval else self.measured_at(run)
        steps = self._steps(thread, age)
        expected = self.level[thread] + steps * self.slope[thread]
        error = run.residual - expected
        self.level[thread] = expected + self.weight * error
        self.slope[thread] += self.trend_weight * np.where(steps < 0, -error, error)
        self.age[thread] = age

    def estimate(self, run: Upcoming) -> FloatArray:
        thread = self.plants, run.tool, run.product
        age = run.wear if self.model.maintenance_interval else self.clock[self.plants, run.tool]
        return self.level[thread] + self._steps(thread, age) * self.slope[thread]

    def forget(self, plants: IntArray, product: IntArray) -> None:
        for memory in (self.level, self.slope, self.age):
            memory[plants, :, product] = 0

    def _steps(self, thread: tuple[IntArray, ...], age: IntArray) -> IntArray:
        if not self.by_age:
            return np.ones_like(age)
        before = self.age[thread]
        return (age - before) * (before > 0)
