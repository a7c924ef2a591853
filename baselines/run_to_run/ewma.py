"""The two exponentially weighted moving averages of Zheng et al. (2006)."""

from typing import Any

import numpy as np

from baselines.run_to_run import analysis
from baselines.run_to_run.controller import RunToRunController
from fabgym import Analysis, Tunable
from fabgym.run_to_run import Measured, RunToRunScenario, Upcoming
from fabgym.toolkit import FloatArray, IntArray, checked_number


class Ewma(RunToRunController):
    def __init__(self, env: Any, *, weight: float = 0.4) -> None:
        super().__init__(env)
        self.weight = checked_number("weight", weight, above=0, high=1)

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0)}


class ToolEwma(Ewma):
    """One offset estimate per tool: D <- D + weight * (residual - D).

    It diverges if the tool drifts and the products' gain errors differ (Theorem 1).
    """

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return analysis.tool_ewma(scenario, self.weight)

    def start(self) -> None:
        super().start()
        self.offset = np.zeros((len(self.plants), self.model.tools))

    def learn(self, run: Measured) -> None:
        tool = run.plants, run.tool
        self.offset[tool] += self.weight * (run.residual - self.offset[tool])

    def estimate(self, run: Upcoming) -> FloatArray:
        return self.offset[self.plants, run.tool]


class ProductEwma(Ewma):
    """One offset estimate per (tool, product) thread: D <- D + weight * (residual - D).

    Stable when 0 < weight * true gain / model gain < 2.
    """

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return analysis.product_ewma(scenario, self.weight)

    def start(self) -> None:
        super().start()
        self.offset = np.zeros((len(self.plants), self.model.tools, self.model.products))

    def learn(self, run: Measured) -> None:
        thread = run.plants, run.tool, run.product
        self.offset[thread] += self.weight * (run.residual - self.offset[thread])

    def estimate(self, run: Upcoming) -> FloatArray:
        return self.offset[self.plants, run.tool, run.product]

    def forget(self, plants: IntArray, product: IntArray) -> None:
        self.offset[plants, :, product] = 0
