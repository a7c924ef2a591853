"""The steps of the dual simplex method, compiled.

A vertex is a set of binding limits, held as a tableau with a row per variable. Its columns say how
far x moves per unit of each binding limit's bound, and then per unit of each given value. The last
column is x where all given values are 0.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.compiled import inline_routine, kernel, routine
from fabgym.toolkit import BoolArray, FloatArray, IntArray

ZERO = 1e-12
_FEASIBLE = 1e-7
_BALANCED = 1e-5
_PRICE_DRIFT = 1e-2  # as a share of a price
_LEAST_PIVOT = 1e-7
_MOST_PIVOTS = 50  # per binding limit
# Neighbouring limits are mostly tangents of one curve, so only the worst of so many is a candidate.
_NEIGHBOURS = 24
_PIVOTS_PER_SEARCH = 3  # a search of all limits takes as long as a pivot, and finds much the same


class Rows(NamedTuple):
    """A sparse matrix: row i has the entries from `starts[i]` up to `starts[i + 1]`."""

    starts: IntArray
    columns: IntArray
    entries: FloatArray


class Constraints(NamedTuple):
    """A `Program`'s constraints. Limit i has the pieces `firsts[i]` to `firsts[i + 1] - 1`."""

    firsts: IntArray
    pieces: Rows
    bounds: FloatArray
    balances: Rows
    cost: FloatArray  # of each variable
    small_price: float


class Vertices(NamedTuple):
    """Dual feasible vertices to start from."""

    costs: FloatArray  # (given + 1, vertices) per unit of each given value, and where all are 0
    prices: FloatArray  # (vertices, binding)
    tableaus: Rows  # each flattened into one row


class Vertex(NamedTuple):
    """The vertex at which the method stands, and room to work in."""

    tableau: FloatArray
    prices: FloatArray  # of the binding limits
    rates: FloatArray  # per column of the tableau, how fast a violated limit's left side moves
    weights: FloatArray  # of the binding limits
    candidates: IntArray  # violated limits
    start_costs: FloatArray


@kernel
def solve_each(
    constraints: Constraints,
    stock: Vertices,
    vertex: Vertex,
    width: int,
    given: FloatArray,
    values: FloatArray,
    solved: BoolArray,
) -> int:
    """Solve for each row of `given`, and return the number of pivots.

    Only the tableau's first `width` columns are kept up to date.
    """
    pivots = 0
    for problem in range(len(given)):
        x = values[problem]
        _start(stock, _best_start(stock, given[problem], vertex), given[problem], vertex, x)
        solved[problem], candidates, age = False, 0, 0
        for _ in range(_MOST_PIVOTS * len(vertex.prices)):
            if not candidates or age == _PIVOTS_PER_SEARCH:
                candidates, age = _search(constraints, x, vertex.candidates), 0
                if not candidates:
                    balanced = _balanced(constraints.balances, x)
                    solved[problem] = balanced and _prices_hold(constraints, vertex)
                    break
            entering = _steepest(constraints, x, vertex, candidates)
            if entering < 0:
                candidates = 0
                continue
            _find_rates(constraints, entering, x, vertex, width)
            leaving = _first_price_to_vanish(vertex)
            if leaving < 0:
                break
            _pivot(vertex, leaving, _excess(constraints, entering, x), width, x)
            pivots, age = pivots + 1, age + 1
    return pivots


@routine
def _best_start(stock: Vertices, given: FloatArray, vertex: Vertex) -> int:
    """Each vertex's cost bounds the optimum from below, so the dearest is the nearest."""
    costs, best = vertex.start_costs, 0
    for start in range(len(costs)):
        costs[start] = stock.costs[-1, start]
    for index in range(len(given)):
        value, slopes = given[index], stock.costs[index]
        for start in range(len(costs)):
            costs[start] += slopes[start] * value
    for start in range(len(costs)):
        if costs[start] > costs[best]:
            best = start
    return best


@routine
def _start(stock: Vertices, start: int, given: FloatArray, vertex: Vertex, x: FloatArray) -> None:
    cells, (starts, columns, entries) = vertex.tableau.flat, stock.tableaus
    for cell in range(vertex.tableau.size):
        cells[cell] = 0.0
    for entry in range(starts[start], starts[start + 1]):
        cells[columns[entry]] = entries[entry]
    for limit in range(len(vertex.prices)):
        vertex.prices[limit] = stock.prices[start, limit]
    for variable in range(len(x)):
        moves = vertex.tableau[variable, len(vertex.prices) :]
        value = moves[-1]
        for index in range(len(given)):
            value += moves[index] * given[index]
        x[variable] = value


@routine
def _search(constraints: Constraints, x: FloatArray, candidates: IntArray) -> int:
    """List the most violated limit of each neighbourhood. Returns how many there are."""
    limits, count = len(constraints.bounds), 0
    for first in range(0, limits, _NEIGHBOURS):
        violation = _FEASIBLE
        for limit in range(first, min(first + _NEIGHBOURS, limits)):
            excess = _excess(constraints, limit, x)
            if excess > violation:
                candidates[count], violation = limit, excess
        if violation > _FEASIBLE:
            count += 1
    return count


@routine
def _steepest(constraints: Constraints, x: FloatArray, vertex: Vertex, candidates: int) -> int:
    """The candidate whose violation is largest beside the relative change that it makes to the
    prices, or -1 if none is violated. It takes half the pivots of the most violated one."""
    binding, weights, rates = len(vertex.prices), vertex.weights, vertex.rates
    for limit in range(binding):
        weights[limit] = 1.0 / (vertex.prices[limit] + constraints.small_price)
    steepest, slope = -1, 0.0
    for candidate in vertex.candidates[:candidates]:
        violation = _excess(constraints, candidate, x)
        if violation > _FEASIBLE:
            _find_rates(constraints, candidate, x, vertex, binding)
            length = 1e-100
            for limit in range(binding):
                length += (rates[limit] * weights[limit]) ** 2
            if violation**2 > slope * length:
                steepest, slope = candidate, violation**2 / length
    return steepest


@routine
def _find_rates(
    constraints: Constraints, limit: int, x: FloatArray, vertex: Vertex, width: int
) -> None:
    """Of a limit's pieces only the positive ones count, so its subsets are never listed."""
    pieces, rates = constraints.pieces, vertex.rates
    for column in range(width):
        rates[column] = 0.0
    for piece in range(constraints.firsts[limit], constraints.firsts[limit + 1]):
        if _product(pieces, piece, x) > 0.0:
            for entry in range(pieces.starts[piece], pieces.starts[piece + 1]):
                weight, moves = pieces.entries[entry], vertex.tableau[pieces.columns[entry]]
                for column in range(width):
                    rates[column] += weight * moves[column]


@routine
def _first_price_to_vanish(vertex: Vertex) -> int:
    """The ratio test: the binding limit to let go, or -1 if there is none."""
    leaving, step = -1, math.inf
    for limit in range(len(vertex.prices)):
        rate, price = vertex.rates[limit], vertex.prices[limit]
        if (rate > _LEAST_PIVOT) & (price / max(rate, _LEAST_PIVOT) < step):
            leaving, step = limit, price / rate
    return leaving


@routine
def _pivot(vertex: Vertex, leaving: int, violation: float, width: int, x: FloatArray) -> None:
    """Make the limit whose rates are at hand bind, in the place of `leaving`."""
    prices, rates = vertex.prices, vertex.rates
    scale = 1.0 / rates[leaving]
    step = prices[leaving] * scale
    for limit in range(len(prices)):
        prices[limit] = max(prices[limit] - step * rates[limit], 0.0)
    prices[leaving] = step
    for variable in range(len(x)):
        moves = vertex.tableau[variable]
        if abs(moves[leaving]) > ZERO:
            move = moves[leaving] * scale
            x[variable] -= violation * move
            for column in range(width):
                moves[column] -= move * rates[column]
            moves[leaving] = move


@routine
def _balanced(balances: Rows, x: FloatArray) -> bool:
    """Whether the balance equations still hold, despite rounding errors."""
    balanced = True
    for row in range(len(balances.starts) - 1):
        balanced &= abs(_product(balances, row, x)) < _BALANCED
    return balanced


@routine
def _prices_hold(constraints: Constraints, vertex: Vertex) -> bool:
    """Whether the tableau still gives the prices. After a tiny pivot it may not, nor x be least."""
    prices, drifts = vertex.prices, vertex.rates
    for limit in range(len(prices)):
        drifts[limit] = prices[limit]
    for variable in range(len(constraints.cost)):
        cost, moves = constraints.cost[variable], vertex.tableau[variable]
        for limit in range(len(prices)):
            drifts[limit] += cost * moves[limit]
    for limit in range(len(prices)):
        if abs(drifts[limit]) > _PRICE_DRIFT * (prices[limit] + constraints.small_price):
            return False
    return True


@inline_routine
def _excess(constraints: Constraints, limit: int, x: FloatArray) -> float:
    # An unsigned index needs no check for counting from the end.
    here, following = np.uint64(limit), np.uint64(limit + 1)
    excess = -constraints.bounds[here]
    for piece in range(constraints.firsts[here], constraints.firsts[following]):
        excess += max(_product(constraints.pieces, piece, x), 0.0)
    return excess


@inline_routine
def _product(rows: Rows, row: int, x: FloatArray) -> float:
    value = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        value += rows.entries[entry] * x[rows.columns[entry]]
    return value
