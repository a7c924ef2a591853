"""Moving averages of each thread's residuals, for several outputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.module.compiled_controller import Call, CompiledModuleController
from fabgym import InputError, Tunable
from fabgym.compiled import dot, kernel, routine
from fabgym.run_to_run.module import Run
from fabgym.toolkit import BoolArray, FloatArray, checked_number


class Ewma(CompiledModuleController):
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
        if given.ndim == 2:
            self._matrix = np.reshape(numbers, given.shape)
        else:
            self._matrix = np.diag(np.resize(numbers, outputs))

    def search_space(self) -> dict[str, Tunable]:
        return {"weight": Tunable(0.01, 1.0)}

    def start(self) -> None:
        super().start()
        model = self.model
        self.level = np.zeros((len(self.plants), model.tools, model.products, len(model.target)))

    def _learning(self, run: Run, measured: BoolArray) -> Call:
        return _learn_levels, self.level, self._matrix, np.empty(len(self._matrix)), run, measured

    def _estimating(self, run: Run, residuals: FloatArray) -> Call:
        return _estimate_levels, self.level, run, residuals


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

    def _learning(self, run: Run, measured: BoolArray) -> Call:
        memory, errors = (self.level, self.slope, self.wear), np.empty(len(self._matrix))
        weights = self._matrix, float(self.trend_weight)
        return _learn_trends, *memory, *weights, errors, run, measured

    def _estimating(self, run: Run, residuals: FloatArray) -> Call:
        return _estimate_trends, self.level, self.slope, self.wear, run, residuals


@routine
def _smooth(
    level: FloatArray, residual: FloatArray, matrix: FloatArray, errors: FloatArray
) -> None:
    """level += matrix @ (residual - level). `errors` is scratch space."""
    for output in range(len(level)):
        errors[output] = residual[output] - level[output]
    for output in range(len(level)):
        level[output] += dot(matrix[output], errors)


@routine
def _worn_since(last_wears: FloatArray, run: Run, plant: int) -> float:
    """How much the tool has worn since the run's thread was measured; 0 if it never was."""
    before = last_wears[plant, run.tool[plant], run.product[plant]]
    worn: float = run.wear[plant] - before
    return worn if before > 0 else 0.0


@kernel
def _learn_levels(
    first: int,
    last: int,
    levels: FloatArray,
    matrix: FloatArray,
    errors: FloatArray,
    run: Run,
    measured: BoolArray,
) -> None:
    for plant in range(first, last):
        if measured[plant]:
            level = levels[plant, run.tool[plant], run.product[plant]]
            _smooth(level, run.residual[plant], matrix, errors)


@kernel
def _estimate_levels(
    first: int, last: int, levels: FloatArray, run: Run, residuals: FloatArray
) -> None:
    for plant in range(first, last):
        for output, level in enumerate(levels[plant, run.tool[plant], run.product[plant]]):
            residuals[plant, output] = level


@kernel
def _learn_trends(
    first: int,
    last: int,
    levels: FloatArray,
    slopes: FloatArray,
    last_wears: FloatArray,
    matrix: FloatArray,
    trend_weight: float,
    errors: FloatArray,
    run: Run,
    measured: BoolArray,
) -> None:
    products = levels.shape[2]
    for plant in range(first, last):
        if not measured[plant]:
            continue
        tool, product, residual = run.tool[plant], run.product[plant], run.residual[plant]
        level, slope = levels[plant, tool, product], slopes[plant, tool]
        worn = _worn_since(last_wears, run, plant)
        share = trend_weight * worn / (worn**2 + products**2)
        for output in range(len(level)):
            level[output] += worn * slope[output]
            slope[output] += share * (residual[output] - level[output])
        last_wears[plant, tool, product] = run.wear[plant]
        _smooth(level, residual, matrix, errors)


@kernel
def _estimate_trends(
    first: int,
    last: int,
    levels: FloatArray,
    slopes: FloatArray,
    last_wears: FloatArray,
    run: Run,
    residuals: FloatArray,
) -> None:
    for plant in range(first, last):
        tool, worn = run.tool[plant], _worn_since(last_wears, run, plant)
        for output, level in enumerate(levels[plant, tool, run.product[plant]]):
            residuals[plant, output] = level + worn * slopes[plant, tool, output]
