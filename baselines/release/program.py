"""The form of linear program that the planners need, and its solution by HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from fabgym.toolkit import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x`, with `balances @ x = 0` and within the limits.

    The `given` variables are fixed anew for each solve, and the others are at least 0. Limit i has
    the next `piece_counts[i]` rows of `pieces`. A single piece is at most `bounds[i]`; of several,
    the sum of those that are positive is. No cost is negative, and the `dependent` variables are
    free of cost and follow from the others through the balances.
    """

    cost: FloatArray
    given: IntArray
    dependent: IntArray
    balances: sparse.csr_array
    pieces: sparse.csr_array
    piece_counts: IntArray
    bounds: FloatArray

    def solve(self, given: FloatArray) -> FloatArray:
        """The optimal x. Raises `RuntimeError` if there is none."""
        limits, bounds = self._linear_limits()
        balances = self.balances.copy()
        balances.resize((balances.shape[0], limits.shape[1]))
        matrix = sparse.vstack([balances, limits], format="csc")
        low, high = np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
        low[self.given] = high[self.given] = given
        zeros = np.zeros(balances.shape[0])

        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.pad(self.cost, (0, len(low) - len(self.cost)))
        model.col_lower_, model.col_upper_ = low, high
        model.row_lower_ = np.concatenate([zeros, np.full(len(bounds), -np.inf)])
        model.row_upper_ = np.concatenate([zeros, bounds])
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.passModel(model)
        solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no plan: {solver.modelStatusToString(status)}.")
        return np.array(solver.getSolution().col_value)[: len(self.cost)]

    def _linear_limits(self) -> tuple[sparse.csr_array, FloatArray]:
        """Plain rows, with a further variable for the positive part of each piece but the first.

        With those as e, max(0, first) + sum e <= bound is two rows, and piece <= e one each.
        """
        owner = np.repeat(np.arange(len(self.bounds)), self.piece_counts)
        firsts = np.cumsum(self.piece_counts) - self.piece_counts
        others = np.setdiff1d(np.arange(len(owner)), firsts)
        shape = (len(self.bounds), len(others))
        sums = sparse.csr_array((np.ones(len(others)), (owner[others], range(len(others)))), shape)
        several = np.flatnonzero(self.piece_counts > 1)
        rows = [
            [self.pieces[firsts], sums],
            [None, sums[several]],
            [self.pieces[others], -sparse.eye_array(len(others))],
        ]
        bounds = np.concatenate([self.bounds, self.bounds[several], np.zeros(len(others))])
        return sparse.block_array(rows, format="csr"), bounds
