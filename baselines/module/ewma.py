"""Moving averages of each thread's residuals, for several outputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.module.controller import ModuleController
from fabgym import InputError, Tunable
from fabgym.run_to_run.module import Run
from fabgym.toolkit import FloatArray, IntArray, checked_number


class Ewma(ModuleController):
    """One estimate per (tool, product) thread: D <- D + W (residual - D).

    `weight` is W: a number, one for each output, or a matrix. With the true gains B and the model's
    right inverse B+, it is stable while the spectral radius of I - B B+ W is under 1.
    """

    def __init__(self, env: Any, *, weight: ArrayLike = 0.8, **guards: Any) -> None:
        super().__init__(env, **guards)
        outputs = len(self.model.target)
        given = np.asarray(weight, dtype=object)
        if given.shape not in ((), (outputs,), (outputs, outputs)):
            raise InputError(f"weight must be a number, {outputs} numbers or a square matrix.")
        limits = {"above": 0.0, "high": 1.0} if given.ndim < 2 else {}
        numbers = [checked_number("weight", each, **limits) for each in given.flat]  # type: ignore[arg-type]
        self.weight = weight
        self._matrix = np.reshape(numbers, given.shape) * (
            1 if given.ndim == 2 else np.eye(outputs)
        )

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0)}

    def start(self) -> None:
        super().start()
        model = self.model
        self.level = np.zeros((len(self.plants), model.tools, model.products, len(model.target)))

    def learn(self, run: Run, plants: IntArray) -> None:
        thread = plants, run.tool, run.product
        self.level[thread] += (run.residual - self.level[thread]) @ self._matrix.T

    def estimate(self, run: Run) -> FloatArray:
        return self.level[self.plants, run.tool, run.product]


class DoubleEwma(Ewma):
    """A level d per thread and a slope s per tool, with the estimate D = d + h s.

        d <- D + W (residual - D)        s <- s + trend_weight (residual - D) h / (h^2 + H^2)

    h is how much the tool has worn since the thread was last measured. Wear counts the tool's runs
    since maintenance, so h can be negative. H is the number of products, a thread's usual wait.
    """

    def __init__(
        self, env: Any, *, weight: ArrayLike = 0.7, trend_weight: float = 0.045, **guards: Any
    ) -> None:
        super().__init__(env, weight=weight, **guards)
        self.trend_weight = checked_number("trend_weight", trend_weight, low=0, high=1)

    def search_space(self) -> dict[str, Tunable]:
        return {**super().search_space(), "trend_weight": Tunable(1e-3, 0.5, log=True)}

    def start(self) -> None:
        super().start()
        self.slope = np.zeros_like(self.level[:, :, 0])
        self.wear = np.zeros(self.level.shape[:3])  # at the last measurement; 0 before the first

    def learn(self, run: Run, plants: IntArray) -> None:
        thread, worn = (plants, run.tool, run.product), self._worn(run, plants)
        self.level[thread] += worn * self.slope[plants, run.tool]
        share = self.trend_weight * worn / (worn**2 + self.model.products**2)
        self.slope[plants, run.tool] += share * (run.residual - self.level[thread])
        self.wear[thread] = run.wear
        super().learn(run, plants)

    def estimate(self, run: Run) -> FloatArray:
        trend = self._worn(run, self.plants) * self.slope[self.plants, run.tool]
        return super().estimate(run) + trend

    def _worn(self, run: Run, plants: IntArray) -> FloatArray:
        before = self.wear[plants, run.tool, run.product]
        return np.where(before > 0, run.wear - before, 0.0)[:, None]
