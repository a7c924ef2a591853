"""The two exponentially weighted moving averages of Zheng et al. (2006)."""

from typing import Any, NamedTuple

import numpy as np

from baselines.run_to_run import analysis
from baselines.run_to_run.compiled_controller import CompiledController
from baselines.run_to_run.loops import Run
from fabgym import Analysis, Tunable
from fabgym.compiled import routine
from fabgym.run_to_run import RunToRunScenario
from fabgym.toolkit import FloatArray, checked_number


class EwmaArrays(NamedTuple):
    weight: FloatArray  # (plants,)
    offset: FloatArray  # (plants, tools) or (plants, tools, products)


class Ewma(CompiledController):
    offset: FloatArray

    def __init__(self, env: Any, *, weight: float = 0.4, **guards: Any) -> None:
        super().__init__(env, **guards)
        self.weight = checked_number("weight", weight, above=0, high=1)

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0)}

    def _arrays(self) -> EwmaArrays:
        return EwmaArrays(self._per_plant(self.weight), self.offset)


class ToolEwma(Ewma):
    """One offset estimate per tool: D <- D + weight * (residual - D).

    It diverges if the tool drifts and the products' gain errors differ (Theorem 1).
    """

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return self._guarded(analysis.tool_ewma(scenario, self.weight))

    def start(self) -> None:
        super().start()
        self.offset = np.zeros((len(self.plants), self.model.tools))

    @staticmethod
    @routine
    def _learn_run(arrays: EwmaArrays, run: Run, applied: float, residual: float) -> None:
        tool = run.plant, run.tool
        arrays.offset[tool] += arrays.weight[run.plant] * (residual - arrays.offset[tool])

    @staticmethod
    @routine
    def _estimate_run(arrays: EwmaArrays, run: Run) -> float:
        return arrays.offset[run.plant, run.tool]

    @staticmethod
    @routine
    def _forget_product(arrays: EwmaArrays, plant: int, product: int) -> None:
        pass


class ProductEwma(Ewma):
    """One offset estimate per (tool, product) thread: D <- D + weight * (residual - D).

    Stable when 0 < weight * true gain / model gain < 2.
    """

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return self._guarded(analysis.product_ewma(scenario, self.weight))

    def start(self) -> None:
        super().start()
        self.offset = np.zeros((len(self.plants), self.model.tools, self.model.products))

    @staticmethod
    @routine
    def _learn_run(arrays: EwmaArrays, run: Run, applied: float, residual: float) -> None:
        thread = run.plant, run.tool, run.product
        arrays.offset[thread] += arrays.weight[run.plant] * (residual - arrays.offset[thread])

    @staticmethod
    @routine
    def _estimate_run(arrays: EwmaArrays, run: Run) -> float:
        return arrays.offset[run.plant, run.tool, run.product]

    @staticmethod
    @routine
    def _forget_product(arrays: EwmaArrays, plant: int, product: int) -> None:
        arrays.offset[plant, :, product] = 0.0
