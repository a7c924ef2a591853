"""A small `Program` solved many times over: the dual simplex method with a dense tableau.

A closed-loop plan moves by over a hundred pivots from shift to shift, and on a program this small
HiGHS spends several times as long on each as dense arithmetic does. A solve starts from the best
of a fixed stock of vertices, so its result is a function of the given values alone.
"""

import math

import numpy as np
from scipy import sparse

from baselines.release.pivoting import ZERO, Constraints, Rows, Vertex, Vertices, solve_each
from baselines.release.program import Program
from fabgym.toolkit import BoolArray, FloatArray

MOST_VARIABLES = 600  # beyond this, HiGHS is the quicker
_MOST_VERTICES = 512
_MOST_ENTRIES = 4_000_000  # of the stock of vertices: 48 MB
_FEW_PIVOTS = 10  # a vertex that near to the stock is not worth its room
_LINE = 8  # numbers in a line of the processor's cache


class DualSimplex:
    """Solves `program`, whose bounds are at least 0, quickly for values like those it has learned.

    A solve that stalls or loses accuracy is done again by HiGHS, and counted in `fallbacks`.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.fallbacks = 0
        size, given = len(program.cost), len(program.given)
        signed = np.setdiff1d(np.arange(size), program.given)
        priced = np.setdiff1d(signed, program.dependent)
        # Slightly unequal prices leave no ties, on which the method could cycle.
        jitter = 1e-6 * (np.sqrt(1000 * math.pi * np.arange(1, len(priced) + 1)) % 1)
        prices = program.cost[priced]
        prices = prices + jitter * np.maximum(prices, 1e-6 * prices.max())
        self._cost = np.zeros(size)
        self._cost[priced] = prices

        unit = sparse.eye_array(size, format="csr")
        counts = np.concatenate([program.piece_counts, np.ones(len(signed), np.int64)])
        self._constraints = Constraints(
            firsts=np.append(0, np.cumsum(counts)).astype(np.uint32),
            pieces=_rows(sparse.vstack([program.pieces, -unit[signed]], format="csr")),
            bounds=np.concatenate([program.bounds, np.zeros(len(signed))]),
            balances=_rows(program.balances),
            cost=self._cost,
            small_price=float(np.median(prices)) / 10,
        )
        self._binding, self._width = len(priced), len(priced) + given
        self._shape = size, _LINE * math.ceil((self._width + 1) / _LINE)
        self._stock = Vertices(
            costs=np.zeros((given + 1, _MOST_VERTICES)),
            prices=np.zeros((_MOST_VERTICES, len(priced))),
            tableaus=Rows(
                np.zeros(_MOST_VERTICES + 1, np.uint32),
                np.empty(_MOST_ENTRIES, np.uint32),
                np.empty(_MOST_ENTRIES),
            ),
        )
        self._stock.costs[-1] = -np.inf  # so that no solve starts from an empty place
        self._stocked = 0
        self._idle: list[Vertex] = []  # threads may share a solver, but no vertex

        # With every priced variable at 0 the cost is least, so that vertex is dual feasible.
        binding = sparse.vstack([-unit[priced], unit[program.given], program.balances])
        tableau = np.zeros(self._shape)
        tableau[:, : self._width] = np.linalg.inv(binding.toarray())[:, : self._width]
        self._add_to_stock(tableau, prices)

    def solve(self, given: FloatArray) -> FloatArray:
        """The optimal x for each row of `given`."""
        try:
            vertex = self._idle.pop()
        except IndexError:
            vertex = self._new_vertex()
        values, solved, _ = self._run(given, vertex, self._binding)
        self._idle.append(vertex)
        return self._completed(given, values, solved)

    def learn(self, given: FloatArray) -> FloatArray:
        """The optimal x for one row, whose vertex is kept for later solves to start from."""
        vertex = self._new_vertex()
        values, solved, pivots = self._run(given[None], vertex, self._width)
        if solved[0] and pivots > _FEW_PIVOTS:
            tableau = vertex.tableau
            tableau[:, -1] = values[0] - tableau[:, self._binding : self._width] @ given
            self._add_to_stock(tableau, vertex.prices)
        return self._completed(given[None], values, solved)[0]

    def _run(
        self, given: FloatArray, vertex: Vertex, width: int
    ) -> tuple[FloatArray, BoolArray, int]:
        given = np.ascontiguousarray(given, dtype=float)
        if given.shape[1:] != self.program.given.shape:
            raise ValueError(f"a row must have {len(self.program.given)} given values.")
        values, solved = np.empty((len(given), len(self._cost))), np.empty(len(given), bool)
        pivots = solve_each(self._constraints, self._stock, vertex, width, given, values, solved)
        return values, solved, pivots

    def _completed(self, given: FloatArray, values: FloatArray, solved: BoolArray) -> FloatArray:
        if np.count_nonzero(solved) < len(solved):
            for row in np.flatnonzero(~solved):
                values[row] = self.program.solve(given[row])
                self.fallbacks += 1
        return values

    def _new_vertex(self) -> Vertex:
        rows, columns = self._shape
        # Rows that start on a line of the cache make a pivot a fifth quicker.
        memory = np.empty((rows + 3) * columns + _LINE)
        first = -memory.ctypes.data // memory.itemsize % _LINE
        lines = memory[first : first + (rows + 3) * columns].reshape(-1, columns)
        return Vertex(
            tableau=lines[:rows],
            prices=lines[rows, : self._binding],
            rates=lines[rows + 1],
            weights=lines[rows + 2],
            candidates=np.empty(len(self._constraints.bounds), np.int64),
            start_costs=np.empty(_MOST_VERTICES),
        )

    def _add_to_stock(self, tableau: FloatArray, prices: FloatArray) -> None:
        """Keep a vertex for later solves to start from, if there is room."""
        (starts, columns, entries), index = self._stock.tableaus, self._stocked
        cells = np.flatnonzero(np.abs(tableau) > ZERO)
        place = slice(starts[index], starts[index] + len(cells))
        if index < _MOST_VERTICES and place.stop <= _MOST_ENTRIES:
            starts[index + 1] = place.stop
            columns[place], entries[place] = cells, tableau.take(cells)
            costs = self._cost @ tableau
            self._stock.costs[:, index] = *costs[self._binding : self._width], costs[-1]
            self._stock.prices[index] = prices
            self._stocked += 1


def _rows(matrix: sparse.csr_array) -> Rows:
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
