"""A small `Program` solved many times over: the dual simplex method with a dense inverse.

A closed-loop plan moves by over a hundred pivots from shift to shift, and on a program this small
HiGHS spends several times as long on each as dense arithmetic does. Here a vertex is a set of
binding constraints, and each pivot takes in the most violated one, so a limit's subsets are never
listed. A solve starts from the best of a fixed stock of vertices, so its result is a function of
the given values alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.release.program import Program
from fabgym.compiled import kernel
from fabgym.toolkit import BoolArray, FloatArray, IntArray

MOST_VARIABLES = 600  # beyond this, HiGHS is the quicker
_FEASIBLE = 1e-7
_LEAST_PIVOT = 1e-7
_ZERO = 1e-12
_MOST_BYTES = 48 * 2**20  # of the stock of vertices


class Vertices(NamedTuple):
    """Dual feasible vertices. The first axis is the vertex."""

    origins: FloatArray  # x where all given values are 0
    moves: FloatArray  # of x per unit of each given value, then of each binding limit's bound
    prices: FloatArray  # of the binding limits


class DualSimplex:
    """Solves `program`, whose bounds are at least 0, for values like the rows of `samples`.

    A solve that stalls or loses accuracy is done again by HiGHS, and counted in `fallbacks`.
    """

    def __init__(self, program: Program, samples: FloatArray) -> None:
        from scipy.sparse.linalg import splu  # slow to load

        self.program = program
        self.fallbacks = 0
        size, given = len(program.cost), len(program.given)
        signed = np.setdiff1d(np.arange(size), program.given)
        priced = np.setdiff1d(signed, program.dependent)
        unit = sparse.eye_array(size, format="csr")
        pieces = sparse.vstack([program.pieces, -unit[signed]], format="csr")
        counts = np.concatenate([program.piece_counts, np.ones(len(signed), np.int64)])
        self._limits = (
            np.append(0, np.cumsum(counts)).astype(np.uint32),
            pieces.indptr.astype(np.uint32),
            pieces.indices.astype(np.uint32),
            pieces.data,
            np.concatenate([program.bounds, np.zeros(len(signed))]),
        )

        # With every priced variable at 0 the cost is least, so that vertex is dual feasible.
        binding = sparse.vstack(
            [unit[program.given], -unit[priced], program.balances], format="csc"
        )
        inverse = splu(binding).solve(np.eye(size, given + len(priced))).T
        # Slightly unequal prices leave no ties, on which the method could cycle.
        jitter = 1e-6 * (np.sqrt(1000 * math.pi * np.arange(1, len(priced) + 1)) % 1)
        prices = program.cost[priced]
        prices = prices + jitter * np.maximum(prices, 1e-6 * prices.max())
        cost = np.zeros(size)
        cost[priced] = prices

        count = 1 + min(len(samples), max(_MOST_BYTES // inverse.nbytes, 1))
        start = (np.zeros(size), inverse, prices)
        self._stock = Vertices(*(np.repeat(each[None], count, axis=0) for each in start))
        # Each vertex's cost is linear in the given values and bounds the optimum from below.
        self._costs = np.zeros((count, given + 1))
        for vertex, sample in enumerate(samples[: count - 1], 1):
            values, solved, moves, prices = self._run(sample[None], keep_givens=True)
            if solved[0]:
                origin = values[0] - sample @ moves[:given]
                for stock, part in zip(self._stock, (origin, moves, prices), strict=True):
                    stock[vertex] = part
                self._costs[vertex] = np.vstack([moves[:given], origin]) @ cost

    def solve(self, given: FloatArray) -> FloatArray:
        """The optimal x for each row of `given`."""
        values, solved, _, _ = self._run(given, keep_givens=False)
        solved &= np.abs(self.program.balances @ values.T).max(axis=0) < 1e-5
        for row in np.flatnonzero(~solved):
            values[row] = self.program.solve(given[row])
            self.fallbacks += 1
        return values

    def _run(
        self, given: FloatArray, *, keep_givens: bool
    ) -> tuple[FloatArray, BoolArray, FloatArray, FloatArray]:
        starts = np.zeros(len(given), dtype=np.int64)
        given = np.ascontiguousarray(given)
        _choose_starts(self._costs, given, starts)
        values, solved = self._stock.origins[starts], np.zeros(len(given), dtype=bool)
        moves, prices = np.empty_like(self._stock.moves[0]), np.empty_like(self._stock.prices[0])
        _solve_each(
            *self._limits, self._stock.moves, self._stock.prices, starts, given, keep_givens,
            moves, prices, np.empty(len(moves)), values, solved,
        )  # fmt: skip
        return values, solved, moves, prices


@kernel
def _choose_starts(costs: FloatArray, given: FloatArray, starts: IntArray) -> None:
    # Not a matrix product, whose rounding would depend on the size of the batch.
    for problem in range(len(given)):
        highest = -math.inf
        for vertex in range(len(costs)):
            cost = costs[vertex, -1]
            for index in range(given.shape[1]):
                cost += costs[vertex, index] * given[problem, index]
            if cost > highest:
                starts[problem], highest = vertex, cost


@kernel
def _solve_each(
    piece_starts: IntArray,
    term_starts: IntArray,
    variables: IntArray,
    coefficients: FloatArray,
    bounds: FloatArray,
    stock_moves: FloatArray,
    stock_prices: FloatArray,
    starts: IntArray,
    given: FloatArray,
    keep_givens: bool,
    moves: FloatArray,
    prices: FloatArray,
    rates: FloatArray,
    values: FloatArray,
    solved: BoolArray,
) -> None:
    givens, size = given.shape[1], values.shape[1]
    first = 0 if keep_givens else givens
    for problem in range(len(given)):
        x = values[problem]
        start_moves, start_prices = stock_moves[starts[problem]], stock_prices[starts[problem]]
        for row in range(givens):
            change = given[problem, row]
            if change != 0.0:
                for index in range(size):
                    x[index] += change * start_moves[row, index]
        for row in range(first, len(moves)):
            for index in range(size):
                moves[row, index] = start_moves[row, index]
        for row in range(len(prices)):
            prices[row] = start_prices[row]

        for _ in range((50 if keep_givens else 10) * len(prices)):
            entering, violation = -1, _FEASIBLE
            for limit in range(len(bounds)):
                excess = -bounds[limit]
                for piece in range(piece_starts[limit], piece_starts[limit + 1]):
                    value = 0.0
                    for term in range(term_starts[piece], term_starts[piece + 1]):
                        value += coefficients[term] * x[variables[term]]
                    excess += max(value, 0.0)
                if excess > violation:
                    entering, violation = limit, excess
            if entering < 0:
                solved[problem] = True
                break

            for row in range(first, len(moves)):
                rates[row] = 0.0
            for piece in range(piece_starts[entering], piece_starts[entering + 1]):
                value = 0.0
                for term in range(term_starts[piece], term_starts[piece + 1]):
                    value += coefficients[term] * x[variables[term]]
                if value > 0.0:
                    for term in range(term_starts[piece], term_starts[piece + 1]):
                        for row in range(first, len(moves)):
                            rates[row] += coefficients[term] * moves[row, variables[term]]

            leaving, step = -1, math.inf
            for row in range(givens, len(moves)):
                if rates[row] > _LEAST_PIVOT and prices[row - givens] < step * rates[row]:
                    leaving, step = row, prices[row - givens] / rates[row]
            if leaving < 0:
                break

            pivot, scale = moves[leaving], 1.0 / rates[leaving]
            for index in range(size):
                pivot[index] *= scale
                x[index] -= violation * pivot[index]
            for row in range(first, len(moves)):
                rate = rates[row]
                if row != leaving and abs(rate) > _ZERO:
                    move = moves[row]
                    for index in range(size):
                        move[index] -= rate * pivot[index]
                    if row >= givens:
                        prices[row - givens] = max(prices[row - givens] - step * rate, 0.0)
            prices[leaving - givens] = step
