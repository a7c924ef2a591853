"""Many small quadratic programs with bounds. Calling a solver for each would take far longer."""

from fabgym.compiled import kernel, routine
from fabgym.toolkit import FloatArray, IntArray


@kernel
def minimise(
    hessians: FloatArray,  # (plants, n, n), positive definite
    gradients: FloatArray,  # (plants, n), at 0
    lowest: FloatArray,  # (plants, n), at most 0
    highest: FloatArray,  # (plants, n), at least 0
    solutions: FloatArray,  # (plants, n), zeros on entry
    system: FloatArray,  # (n, n + 1), scratch
    sides: IntArray,  # (n,), scratch: -1 or 1 for a variable held at that bound
) -> None:
    """The least x' H x / 2 + g' x within the bounds, by the primal active-set method."""
    size = len(sides)
    for plant, x in enumerate(solutions):
        hessian, gradient = hessians[plant], gradients[plant]
        for k in range(size):
            sides[k] = 0
        for _ in range(10 * size):  # each turn lowers the cost; rounding alone could go on
            _solve_free(hessian, gradient, x, sides, system)
            step, blocked = 1.0, -1
            for k in range(size):
                aim = system[k, size]
                allowed = min(max(aim, lowest[plant, k]), highest[plant, k])
                if not sides[k] and allowed != aim and (allowed - x[k]) / (aim - x[k]) < step:
                    step, blocked = (allowed - x[k]) / (aim - x[k]), k
            for k in range(size):
                x[k] += step * (system[k, size] - x[k])
            if blocked >= 0:
                sides[blocked] = 1 if system[blocked, size] > highest[plant, blocked] else -1
            elif not _release(hessian, gradient, x, sides):
                break


@routine
def _solve_free(
    hessian: FloatArray, gradient: FloatArray, x: FloatArray, sides: IntArray, system: FloatArray
) -> None:
    """Leave in the last column of `system` the minimum with the held variables where they are."""
    size = len(sides)
    for row in range(size):
        for column in range(size):
            system[row, column] = 0.0 if sides[row] else hessian[row, column]
        if sides[row]:  # its equation only says that it stays
            system[row, row], system[row, size] = 1.0, x[row]
        else:
            system[row, size] = -gradient[row]
    for pivot in range(size):  # Gauss and Jordan; a definite matrix needs no exchange of rows
        for column in range(size, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(size):
            factor = system[row, pivot] if row != pivot else 0.0
            for column in range(pivot, size + 1):
                system[row, column] -= factor * system[pivot, column]


@routine
def _release(hessian: FloatArray, gradient: FloatArray, x: FloatArray, sides: IntArray) -> bool:
    """Free the held variable that pulls inward the most, if any does."""
    freed, most = -1, 0.0
    for row, side in enumerate(sides):
        slope = gradient[row]
        for column, value in enumerate(x):
            slope += hessian[row, column] * value
        if side * slope > most:
            freed, most = row, side * slope
    if freed >= 0:
        sides[freed] = 0
    return freed >= 0
