"""The gains of the recipe and of the incoming value, fitted to a log where it can tell them.

Within a thread, each step of the measurement is regressed on the same run's step of the input.
The steps before it are regressed on too. They predict the disturbance, and whatever a controller
did about it, so only the part of the input that the past does not explain speaks for the gain.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.intervals import half_width
from fabgym.run_to_run.logs.log import Estimate, Groups, Log

LAGS = 6
MOST_RUNS = 50_000  # the latest of them
LEAST_STEPS = 12
WIDEST = 0.2  # half of a gain's interval, as a share of the gain
# Where the recipe answers what the regression sees only roughly, its own effect must be this many
# times the noise. That bounds the bias near a tenth.
LEAST_SIGNAL = 3.0


class Fit(NamedTuple):
    estimate: Estimate
    signal_to_noise: float  # the effect of the input's unexplained part, over the noise


class _Steps:
    """The changes from run to run within threads, except those across a maintenance."""

    def __init__(self, log: Log, rows: IntArray) -> None:
        self.rows = rows = rows[-MOST_RUNS:]
        self.previous = Groups(log.thread[rows]).previous()
        self.valid = self.previous >= 0
        if log.services is not None:
            self.valid &= log.services[rows] == log.services[rows][self.previous]
        self.lags = min(LAGS, int(self.valid.sum()) // 20)

    def of(self, values: FloatArray) -> list[FloatArray]:
        """Each run's step, then that of its thread's run before, and so on; 0 if there is none."""
        values = values[self.rows]
        steps = [np.where(self.valid, values - values[self.previous], 0.0)]
        for _ in range(self.lags):
            steps.append(np.where(self.previous >= 0, steps[-1][self.previous], 0.0))
        return [step[self.valid] for step in steps]


def fit_gains(log: Log, usable: IntArray, products: list[int]) -> list[Estimate | None]:
    """The gain of each of `products`, from the `usable` runs. None if they cannot tell it."""
    assert log.recipe is not None
    elsewhere = _rest_of_the_tool(log, usable)
    gains: list[Estimate | None] = []
    for product in products:
        steps = _Steps(log, usable[log.product[usable] == product])
        (output, *outputs), (recipe, *recipes) = steps.of(log.measurement), steps.of(log.recipe)
        own = outputs + recipes + (steps.of(log.incoming) if log.incoming is not None else [])
        others = [steps.of(column)[0] for column in elsewhere]
        fit = _regress(output, recipe, own + others)
        if fit is None or fit.estimate.high - fit.estimate.value > WIDEST * abs(fit.estimate.value):
            gains.append(None)
            continue
        before, after = (np.sum(_unexplained([recipe], by) ** 2) for by in (own, own + others))
        answers_others = len(recipe) * (before - after) > 3 * len(others) * after
        gains.append(
            None if answers_others and fit.signal_to_noise < LEAST_SIGNAL else fit.estimate
        )
    return gains


def fit_incoming_gain(log: Log, usable: IntArray) -> Estimate | None:
    """One gain for all products. The log's own incoming gains must be 0."""
    assert log.incoming is not None
    steps = _Steps(log, usable)
    (output, *outputs), (incoming, *past) = steps.of(log.disturbance()), steps.of(log.incoming)
    fit = _regress(output, incoming, outputs + past)
    return fit.estimate if fit else None


def _rest_of_the_tool(log: Log, usable: IntArray) -> list[FloatArray]:
    """What a controller may know beyond the thread: the tool's age, and its last two runs."""
    assert log.recipe is not None
    tools = Groups(log.tool[usable])
    _, thread, counts = np.unique(log.thread[usable], return_inverse=True, return_counts=True)
    previous, columns = tools.previous(), [Groups(log.tool).places().astype(float)]
    for values in (log.measurement[usable], log.recipe[usable]):
        values = values - (np.bincount(thread, values) / counts)[thread]
        for _ in range(2):
            values = np.where(previous >= 0, values[previous], 0.0)
            columns.append(np.zeros(len(log)))
            columns[-1][usable] = values
    return columns


def _unexplained(series: list[FloatArray], by: list[FloatArray]) -> FloatArray:
    """What least squares leaves of each of `series`, as columns."""
    known = np.column_stack([np.ones(len(series[0])), *by])
    known /= np.maximum(np.linalg.norm(known, axis=0), 1e-300)
    wanted = np.column_stack(series)
    return wanted - known @ np.linalg.lstsq(known, wanted)[0]


def _regress(output: FloatArray, cause: FloatArray, controls: list[FloatArray]) -> Fit | None:
    freedom = len(output) - len(controls) - 2
    if freedom < LEAST_STEPS:
        return None
    left, free = _unexplained([output, cause], controls).T
    spread = free @ free
    if spread <= 1e-10 * (cause @ cause):
        return None
    gain = free @ left / spread
    noise = max(math.sqrt(np.sum((left - gain * free) ** 2) / freedom), 1e-300)
    signal_to_noise = abs(gain) * math.sqrt(spread / freedom) / noise
    margin = half_width(noise / math.sqrt(spread), freedom)
    return Fit(Estimate(float(gain), float(gain - margin), float(gain + margin)), signal_to_noise)
