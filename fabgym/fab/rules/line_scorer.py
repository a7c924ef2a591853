"""Two scorers for short lines: one over the nearest queues, and one over all queue lengths."""

import math
from dataclasses import replace

from fabgym.core.errors import InputError
from fabgym.fab.rules.record import Rule, rule
from fabgym.fab.rules.scorer import share
from fabgym.fab.rules.view import MAX_NUMBERS, Lot

Weights = tuple[float, ...]

# In the order of `line_sum`, with weights to start from. They choose much as last buffer first.
LINE_FEATURES = {
    "line_steps_left": 1.0,
    "line_work_left": 1.0,
    "line_steps_done": 0.0,
    "line_last_step": 0.0,
    "line_length": 0.0,
    "line_alike": 0.0,
    "line_next_alike": 0.0,
    "line_next_work": 0.0,
    "line_next_free": 0.0,
    "line_next_starves": 0.0,
    "line_second_starves": 0.0,
    "line_length_by_next_free": 0.0,
    "line_length_by_next_starves": 0.0,
    "line_length_by_second_starves": 0.0,
    "line_length_by_next_work": 0.0,
    "line_length_by_queue": 0.0,
    "line_work_left_by_next_work": 0.0,
    "line_work_left_by_queue": 0.0,
    "line_setup": 1.0,
    "line_batch_fill": -0.5,
}
_UNTRAINED = tuple(LINE_FEATURES.values())
_FIRST_QUEUE_WEIGHT = len(LINE_FEATURES)
_QUEUE_SCALE = 0.25  # so that the many queue weights together move a key as far as the others
_TINY = 1e-12


def line_sum(lot: Lot, weights: Weights) -> float:
    """Weighs finishing lots against feeding the next stations. It reads no due date."""
    usual = lot.work * lot.machines / lot.queue + _TINY  # the machine time of a lot here
    length = math.log(lot.machine_time / (lot.weight * usual + _TINY) + 0.01)
    work_left = math.log(lot.remaining_time / (lot.weight * usual + _TINY) + 0.01)
    queue = math.log(lot.queue) - 1
    next_work = math.log(1 + lot.next_work / usual)
    next_starves = lot.next_load * (1 - share(lot.next_work, usual))
    second_starves = lot.second_load * (1 - share(lot.second_work, usual))
    last_step = 1.0 if lot.remaining_steps == 1 else 0.0
    return (
        weights[0] * math.log(lot.remaining_steps)
        + weights[1] * work_left
        + weights[2] * share(lot.step, 4.0)
        + weights[3] * last_step
        + weights[4] * length
        + weights[5] * share(lot.alike, 4.0)
        + weights[6] * share(lot.next_alike, 2.0)
        + weights[7] * next_work
        + weights[8] * lot.next_free
        + weights[9] * 2 * next_starves
        + weights[10] * 2 * second_starves
        + weights[11] * length * lot.next_free
        + weights[12] * 2 * length * next_starves
        + weights[13] * length * second_starves
        + weights[14] * 0.5 * length * next_work
        + weights[15] * 0.5 * length * queue
        + weights[16] * 0.5 * work_left * next_work
        + weights[17] * 0.5 * work_left * queue
        + weights[18] * 4 * share(lot.setup_time, 0.2 * usual)
        + weights[19] * 4 * lot.batch_fill
    )


@rule
def line_scorer(lot: Lot, weights: Weights = _UNTRAINED) -> float:
    """A weighted sum for the least WIP in a short line, from the queues of the next two steps."""
    return line_sum(lot, weights)


@rule
def _queue_scorer(lot: Lot, weights: Weights = (0.0,)) -> float:
    """`line_scorer`, plus an index for each step that is linear in the root of every queue."""
    count = int(lot.queue_count)
    row = _FIRST_QUEUE_WEIGHT + int(lot.queue_index) * (count + 1)
    index = weights[row + count]
    for other in range(count):
        index += weights[row + other] * (math.sqrt(lot.queue_lengths[other]) - 1)
    return line_sum(lot, weights) + _QUEUE_SCALE * index


def queue_features(steps: int) -> dict[str, float]:
    """Those of `queue_scorer` in a fab whose lot types have this many steps in all."""
    if len(LINE_FEATURES) + steps * (steps + 1) > MAX_NUMBERS:
        raise InputError(
            f"the scorer 'queues' has a weight for every pair of steps, and the {steps} steps of "
            f"this fab need more than the {MAX_NUMBERS} that a rule may hold. Use another scorer."
        )
    features = dict(LINE_FEATURES)
    for step in range(steps):
        features |= {f"step_{step}_by_queue_{other}": 0.0 for other in range(steps)}
        features[f"step_{step}"] = 0.0
    return features


def queue_scorer(steps: int) -> Rule:
    """The untrained rule over all queue lengths, for a fab with this many steps."""
    weights = tuple(queue_features(steps).values())
    return replace(_queue_scorer, name="queue_scorer", parameters={"weights": weights}, steps=steps)
