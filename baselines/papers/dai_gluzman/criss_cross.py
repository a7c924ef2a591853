"""The criss-cross network's optimal policies, by relative value iteration.

A state is the number of A jobs at station 1, of B jobs there, and of A jobs at station 2. Only
station 1 has a choice. Time is uniformised: every step is one event of a common Poisson clock,
and an event that cannot happen leaves the state as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fabgym.compiled import inline_routine, kernel
from fabgym.fab import Rule, load_fab, rule
from fabgym.toolkit import BoolArray, FloatArray

# The most jobs at station 1 and at station 2, by regime. A job that finds no room is lost, which
# costs nothing, so caps that are too tight give a cost below the optimum.
CAPS = {
    "il": (14, 12),
    "bl": (14, 12),
    "im": (30, 20),
    "bm": (30, 28),
    "ih": (130, 40),
    "bh": (130, 100),
}
_PRECISION = 2e-4  # the distance between the bounds on the cost, at which the iteration stops
_STEPS_BETWEEN_CHECKS = 50  # even, since the two arrays take turns

# The first axis of the values: station 1 is free to choose, or in the middle of a job.
FREE, SERVING_A, SERVING_B = range(3)


class Chances(NamedTuple):
    """Of the events at one tick of the common clock."""

    arrival: float  # of each product
    first: float  # that station 1 finishes a job
    second: float


class Optimum(NamedTuple):
    cost: float
    """The mean number of jobs."""
    prefers_a: BoolArray
    """By state, whether station 1 does better to start A than B."""


def optimum(regime: str, *, preempts: bool, idles: bool = True) -> Optimum:
    """The best policy that may, or may not, interrupt a job and stand idle while jobs wait."""
    fab = load_fab(f"criss-cross-{regime}")
    first, second = (1 / step.time.average for step in fab.products["A"].route)
    arrival = fab.release_rates()["A"]
    clock = 2 * arrival + first + second
    chances = Chances(arrival / clock, first / clock, second / clock)
    first_cap, second_cap = CAPS[regime]
    values = np.zeros((3, first_cap + 1, first_cap + 1, second_cap + 1))
    before = values.copy()
    a, b = np.indices(values.shape[1:3])
    exists = a + b <= first_cap
    while True:
        for _ in range(_STEPS_BETWEEN_CHECKS // 2):
            _step(values, before, *chances, preempts, idles)
            _step(before, values, *chances, preempts, idles)
        # Odoni's bounds: the optimal cost lies between the least and the largest gain of a step.
        gains = (values[FREE] - before[FREE])[exists]
        if gains.max() - gains.min() < _PRECISION:
            cost = float(gains.max() + gains.min()) / 2
            return Optimum(cost, values[SERVING_A] < values[SERVING_B])


@kernel
def _step(
    old: FloatArray,
    new: FloatArray,
    arrival: float,
    first: float,
    second: float,
    preempts: bool,
    idles: bool,
) -> None:
    """One step of value iteration, from `old` into `new`."""
    first_cap, second_cap = old.shape[1] - 1, old.shape[3] - 1
    for a in range(first_cap + 1):
        for b in range(first_cap + 1 - a):
            for c in range(second_cap + 1):
                # A station that may preempt chooses again after every event.
                free = _other_events(old, FREE, a, b, c, arrival, second)
                serving_a = serving_b = idle = math.inf
                if a > 0:
                    serving_a = free
                    if not preempts:
                        serving_a = _other_events(old, SERVING_A, a, b, c, arrival, second)
                    serving_a += first * old[FREE, a - 1, b, min(c + 1, second_cap)]
                    new[SERVING_A, a, b, c] = serving_a
                if b > 0:
                    serving_b = free
                    if not preempts:
                        serving_b = _other_events(old, SERVING_B, a, b, c, arrival, second)
                    serving_b += first * old[FREE, a, b - 1, c]
                    new[SERVING_B, a, b, c] = serving_b
                if idles or a + b == 0:
                    idle = free + first * old[FREE, a, b, c]
                new[FREE, a, b, c] = min(serving_a, serving_b, idle)


@inline_routine
def _other_events(
    old: FloatArray, mode: int, a: int, b: int, c: int, arrival: float, second: float
) -> float:
    """The step's cost, and the value after each event but station 1's finishing, by its chance."""
    value = a + b + c + second * old[mode, a, b, max(c - 1, 0)]
    if a + b < old.shape[1] - 1:
        value += arrival * (old[mode, a + 1, b, c] + old[mode, a, b + 1, c])
    else:
        value += 2 * arrival * old[mode, a, b, c]
    return float(value)


def as_rule(policy: Optimum) -> Rule:
    """A policy that neither preempts nor idles, as a dispatching rule for the preset."""
    prefers_a = np.ascontiguousarray(policy.prefers_a)
    first_cap, second_cap = prefers_a.shape[0] - 1, prefers_a.shape[2] - 1

    def optimal(lot: Any) -> float:
        # The steps are A's two, and then B's.
        a = min(int(lot.queue_lengths[0]), first_cap - 1)
        b = min(int(lot.queue_lengths[2]), first_cap - a)
        c = min(int(lot.queue_lengths[1]), second_cap)
        is_a = lot.queue_index == 0
        return 0.0 if is_a == prefers_a[a, b, c] else 1.0

    return rule(optimal)
