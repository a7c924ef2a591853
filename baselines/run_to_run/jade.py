"""Just-in-time adaptive disturbance estimation (Firth 2002; Zheng et al. 2006, Appendix H)."""

from typing import Any, NamedTuple

import numpy as np

from baselines.run_to_run import analysis
from baselines.run_to_run.compiled_controller import CompiledController
from baselines.run_to_run.loops import Run
from fabgym import Analysis, InputError, Tunable
from fabgym.compiled import routine
from fabgym.run_to_run import Measured, RunToRunScenario
from fabgym.toolkit import FloatArray, IntArray, checked_number

MAX_WINDOW = 200


class JadeArrays(NamedTuple):
    weight: FloatArray  # (plants,)
    tool_term: FloatArray  # (plants, tools)
    product_term: FloatArray  # (plants, products)


class Jade(CompiledController):
    """The offset is a tool's term plus a product's, refitted to the last `window` measurements.

    With A the tools and products of those runs and z their residuals, the terms s move to

        argmin  weight * |z - A s'|^2 + (1 - weight) * |s' - s|^2
    """

    def __init__(self, env: Any, *, weight: float = 0.4, window: int = 1, **guards: Any) -> None:
        super().__init__(env, **guards)
        self.weight = checked_number("weight", weight, above=0, high=1)
        self.window = checked_number("window", window, low=1, high=MAX_WINDOW, integer=True)
        if self.window > 1 and self.weight > 1 - 1e-9:
            raise InputError("with a window above 1, weight must be below 1.")

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0 if self.window == 1 else 0.99)}

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        return self._guarded(analysis.jade(scenario, self.weight, self.window))

    def start(self) -> None:
        super().start()
        size = len(self.plants)
        self.tool_term = np.zeros((size, self.model.tools))
        self.product_term = np.zeros((size, self.model.products))
        # The window, newest first. Each is (plants, window).
        self.tools = np.zeros((size, self.window), np.int64)
        self.products = np.zeros((size, self.window), np.int64)
        self.residuals = np.zeros((size, self.window))
        self.filled = np.zeros((size, self.window), bool)

    def _arrays(self) -> JadeArrays:
        return JadeArrays(self._per_plant(self.weight), self.tool_term, self.product_term)

    @staticmethod
    @routine
    def _learn_run(arrays: JadeArrays, run: Run, applied: float, residual: float) -> None:
        """The solution for a window of 1."""
        tool, product = (run.plant, run.tool), (run.plant, run.product)
        weight = arrays.weight[run.plant]
        misfit = residual - arrays.tool_term[tool] - arrays.product_term[product]
        arrays.tool_term[tool] += misfit * weight / (1 + weight)
        arrays.product_term[product] += misfit * weight / (1 + weight)

    @staticmethod
    @routine
    def _estimate_run(arrays: JadeArrays, run: Run) -> float:
        return arrays.tool_term[run.plant, run.tool] + arrays.product_term[run.plant, run.product]

    @staticmethod
    @routine
    def _forget_product(arrays: JadeArrays, plant: int, product: int) -> None:
        arrays.product_term[plant, product] = 0.0

    # A longer window takes a linear solver, and so NumPy.

    def _is_compiled(self) -> bool:
        return self.window == 1 and super()._is_compiled()

    def learn(self, run: Measured) -> None:
        if self.window == 1:
            super().learn(run)
        else:
            self._refit(run)

    def forget(self, plants: IntArray, product: IntArray) -> None:
        super().forget(plants, product)
        self.filled[plants] &= self.products[plants] != product[:, None]

    def _refit(self, run: Measured) -> None:
        """s += A' (A A' + (1 - weight) / weight)^-1 (z - A s), whose size is the window's."""
        tools = _push(self.tools, run.plants, run.tool)
        products = _push(self.products, run.plants, run.product)
        residuals = _push(self.residuals, run.plants, run.residual)
        filled = _push(self.filled, run.plants, True)
        plants = run.plants[:, None]
        misfit = residuals - self.tool_term[plants, tools] - self.product_term[plants, products]
        overlap = (tools[:, :, None] == tools[:, None]).astype(float)
        overlap += products[:, :, None] == products[:, None]
        overlap *= filled[:, :, None] & filled[:, None]
        overlap += np.reshape((1 - self.weight) / self.weight, (-1, 1, 1)) * np.eye(self.window)
        steps = np.linalg.solve(overlap, (misfit * filled)[:, :, None])[:, :, 0]
        np.add.at(self.tool_term, (plants, tools), steps)
        np.add.at(self.product_term, (plants, products), steps)


def _push(window: Any, plants: IntArray, newest: Any) -> Any:
    window[plants, 1:] = window[plants, :-1]
    window[plants, 0] = newest
    return window[plants]
