"""Double EWMA, which follows a trend as well as a level."""

from typing import Any, NamedTuple

import numpy as np

from baselines.run_to_run import analysis
from baselines.run_to_run.compiled_controller import CompiledController
from baselines.run_to_run.loops import Run
from fabgym import Analysis, InputError, Tunable
from fabgym.compiled import routine
from fabgym.run_to_run import RunToRunScenario
from fabgym.toolkit import FloatArray, IntArray, checked_number


class DoubleEwmaArrays(NamedTuple):
    by_age: bool
    weight: FloatArray  # (plants,)
    trend_weight: FloatArray  # (plants,)
    level: FloatArray  # (plants, tools, products), like the rest
    slope: FloatArray
    age: IntArray  # at the last measurement; 0 before the first


@routine
def _age(run: Run) -> int:
    return run.wear or run.number


@routine
def _steps(arrays: DoubleEwmaArrays, run: Run) -> int:
    if not arrays.by_age:
        return 1
    before = arrays.age[run.plant, run.tool, run.product]
    return _age(run) - before if before else 0


class DoubleEwma(CompiledController):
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
        **guards: Any,
    ) -> None:
        super().__init__(env, **guards)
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
        weights = self.weight, self.trend_weight
        return self._guarded(analysis.double_ewma(scenario, *weights, self.by_age))

    def start(self) -> None:
        super().start()
        shape = len(self.plants), self.model.tools, self.model.products
        self.level = np.zeros(shape)
        self.slope = np.zeros(shape)
        self.age = np.zeros(shape, np.int64)

    def _arrays(self) -> DoubleEwmaArrays:
        weights = self._per_plant(self.weight), self._per_plant(self.trend_weight)
        return DoubleEwmaArrays(bool(self.by_age), *weights, self.level, self.slope, self.age)

    @staticmethod
    @routine
    def _learn_run(arrays: DoubleEwmaArrays, run: Run, applied: float, residual: float) -> None:
        thread, steps = (run.plant, run.tool, run.product), _steps(arrays, run)
        expected = arrays.level[thread] + steps * arrays.slope[thread]
        error = residual - expected
        arrays.level[thread] = expected + arrays.weight[run.plant] * error
        arrays.slope[thread] += arrays.trend_weight[run.plant] * (-error if steps < 0 else error)
        arrays.age[thread] = _age(run)

    @staticmethod
    @routine
    def _estimate_run(arrays: DoubleEwmaArrays, run: Run) -> float:
        thread = run.plant, run.tool, run.product
        return arrays.level[thread] + _steps(arrays, run) * arrays.slope[thread]

    @staticmethod
    @routine
    def _forget_product(arrays: DoubleEwmaArrays, plant: int, product: int) -> None:
        arrays.level[plant, :, product] = arrays.slope[plant, :, product] = 0.0
        arrays.age[plant, :, product] = 0
