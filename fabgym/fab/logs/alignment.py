"""Placing each lot's operations on a route at the least cost, by the Viterbi algorithm.

A lot's position is the number of steps that lie behind it. Costs are roughly -log(probability).
"""

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records, record_type
from fabgym.core.compiler import kernel

STEP = record_type(
    [
        ("symbol", np.int64),  # what an operation must show to be this step
        ("do", np.float64),
        ("skip", np.float64),
        ("centre", np.float64),  # of the log of its time
        ("spread", np.float64),
        ("rework", np.int64),  # the step that lots are known to go back to, or -1
        ("go_back", np.float64),  # the cost of that
    ]
)
LOT = record_type(
    [
        ("first", np.int64),  # its rows
        ("end", np.int64),
        ("cut_before", np.float64),  # the cost of having done steps before its first row
        ("cut_after", np.float64),
        ("entered", np.bool_),  # the result: its rows reach back to the route's start
        ("finished", np.bool_),
    ]
)
OFF_ROUTE = 8.0  # an operation that is no step
REWORK = 6.5  # less, so that a repeated step is rework; with a skipped step it is more
_PER_STEP_BACK = 0.01
_ODD_TIME = 3.0  # the most that an unusual time counts
_BEAM, _REACH = 40.0, 50  # positions this much worse than the best are dropped; the longest jump


@kernel
def align(
    route: Records,
    lots: Records,
    symbols: IntArray,  # (operations,)
    log_times: FloatArray,  # (operations,)
    positions: IntArray,  # (operations,) the result: the position after each
    on_route: IntArray,  # (operations,) the result
    came_from: IntArray,  # (the longest lot's operations, steps + 1) scratch; -1 is off the route
    costs: FloatArray,  # (2, steps + 1) scratch
    sources: IntArray,  # (steps + 1,) scratch
) -> None:
    """Place every lot. Only the positions from `low` to `high` are kept in view.

    `costs[0]` is the least cost of each position after the lot's rows so far, and `costs[1]` that
    of standing there before its next row, having come from `sources`.
    """
    steps = len(route)
    for index in range(len(lots)):
        lot = lots[index]
        skipped = 0.0
        for at in range(steps + 1):
            costs[0, at] = min(skipped, lot.cut_before)
            skipped += route[at].skip if at < steps else 0.0
        low, high = 0, steps
        for row in range(lot.first, lot.end):
            # The cheapest way to stand before each step: by going back, and then by skipping.
            best, source = np.inf, high
            for at in range(high, low - 1, -1):
                costs[1, at], sources[at] = costs[0, at], at
                best += _PER_STEP_BACK
                if best < costs[1, at]:
                    costs[1, at], sources[at] = best, source
                if costs[0, at] + REWORK < best:
                    best, source = costs[0, at] + REWORK, at
            for at in range(low + 1, high + 1):
                back, cost = route[at - 1].rework, costs[0, at] + route[at - 1].go_back
                if back >= low and cost < costs[1, back]:
                    costs[1, back], sources[back] = cost, at
            for at in range(low + 1, high + 1):
                if costs[1, at - 1] + route[at - 1].skip < costs[1, at]:
                    costs[1, at] = costs[1, at - 1] + route[at - 1].skip
                    sources[at] = sources[at - 1]

            # The operation is either the step before a position, or off the route.
            best = np.inf
            for at in range(low, high + 1):
                cost, source = costs[0, at] + OFF_ROUTE, -1
                if at > low and route[at - 1].symbol == symbols[row]:
                    step = route[at - 1]
                    off = (log_times[row] - step.centre) / step.spread
                    done = costs[1, at - 1] + step.do + min(off * off / 6, _ODD_TIME)
                    if done < cost:
                        cost, source = done, sources[at - 1]
                costs[0, at], came_from[row - lot.first, at] = cost, source
                best = min(best, cost)

            # Drop the hopeless positions, and make room for the longest jump.
            while costs[0, low] > best + _BEAM:
                low += 1
            while costs[0, high] > best + _BEAM:
                high -= 1
            for _ in range(_REACH):
                if low > 0:
                    low -= 1
                    costs[0, low] = np.inf
                if high < steps:
                    high += 1
                    costs[0, high] = np.inf

        # Find the cheapest last position, and trace the way back from it.
        best, position, skipped = np.inf, high, 0.0
        for at in range(steps, low - 1, -1):
            if at <= high and costs[0, at] + min(skipped, lot.cut_after) < best:
                best, position = costs[0, at] + min(skipped, lot.cut_after), at
                lot.finished = skipped <= lot.cut_after
            skipped += route[at - 1].skip if at > 0 else 0.0
        first_step = 0
        for row in range(lot.end - 1, lot.first - 1, -1):
            source = came_from[row - lot.first, position]
            positions[row], on_route[row] = position, source >= 0
            if source >= 0:
                first_step, position = position - 1, source
        skipped = 0.0
        for at in range(first_step):
            skipped += route[at].skip
        lot.entered = skipped <= lot.cut_before
