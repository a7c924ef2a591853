"""The weighted sum behind the rule `learned`. Released weights depend on every digit of it."""

from fabgym.fab.rules.record import rule
from fabgym.fab.rules.view import Lot

_TINY = 1e-12

# In the order of `scorer`, with the weights that training starts from.
FEATURES = {
    "slack": 1.0,
    "expected_earliness": 0.5,
    "expected_lateness": -0.5,
    "waited": -0.3,
    "queue_time_urgency": 0.0,
    "work_left": 0.5,
    "machine_time": 1.0,
    "setup": 1.0,
    "setup_per_lot": 1.0,
    "alike": 0.0,
    "batch_fill": -0.5,
    "next_work": 1.0,
    "second_work": 0.5,
    "third_work": 0.2,
    "next_starves": -0.3,
    "second_starves": 0.0,
    "next_free": 0.0,
    "next_alike": 0.0,
    "joins_setup": 0.0,
    "dedicated": -1.0,
    "own_machine_starves": -1.0,
    "wait_ahead": 1.0,
    "bottleneck_near": 0.0,
    "bottleneck_starves": -0.5,
    "batch_near": 0.0,
    "batch_forming": -0.5,
    "batch_completed": -0.5,
    "batch_work": 0.5,
}


def share(amount: float, scale: float) -> float:
    """An amount on the scale from -1 to 1, on which `scale` is a half."""
    return amount / (abs(amount) + scale + _TINY)


@rule
def scorer(lot: Lot, weights: tuple[float, ...] = tuple(FEATURES.values())) -> float:
    """A weighted sum of features that are free of units, so that it fits any fab."""
    step = lot.raw_time / (lot.step + lot.remaining_steps)  # a step's mean time, above 0
    usual = lot.work * lot.machines / lot.queue  # the machine time of a lot here
    left = lot.remaining_time / lot.raw_time
    lead_time = lot.lead_time + _TINY
    earliness = 10 * (lot.due_in - lot.remaining_delay) / lead_time
    queue_time = lot.queue_time_slack
    next_work, second_work = share(lot.next_work, step), share(lot.second_work, step)
    key = (
        weights[0] * share(lot.due_in - left * lead_time, 0.05 * lead_time)
        + weights[1] * earliness
        + weights[2] * lot.late_weight * share(max(0.3 - earliness, 0.0), 0.5)
        + weights[3] * share(lot.waited, 4 * step)
        + weights[4] * (step / (step + queue_time) if queue_time >= 0 else 0.0)
        + weights[5] * left
        + weights[6] * 2 * share(lot.machine_time, lot.weight * usual)
        + weights[7] * share(lot.setup_time, 0.2 * usual)
        + weights[8] * share(lot.setup_time, 0.3 * lot.alike * lot.machine_time)
        + weights[9] * share(lot.alike, 4.0)
        + weights[10] * 2 * lot.batch_fill
        + weights[11] * next_work
        + weights[12] * second_work
        + weights[13] * share(lot.third_work, step)
        + weights[14] * lot.next_load**4 * (1 - next_work)
        + weights[15] * lot.second_load**4 * (1 - second_work)
        + weights[16] * share(lot.next_free, 0.05)
        + weights[17] * share(lot.next_alike, 2.0)
        + weights[18] * lot.next_setup * min(lot.next_alike, 1.0)
        + weights[19] * lot.dedicated
        + weights[20] * 2 / (2 + lot.tied_queue)
        + weights[21] * share(lot.wait_ahead, 4 * step)
        + (weights[22] + weights[23] * (1 - share(lot.bottleneck_work, 2 * step)))
        * (4 * step / (4 * step + lot.bottleneck_in))
    )
    if lot.batch_min > 0:
        near = 1 - share(lot.batch_in, 4 * step)
        batches = (lot.batch_waiting + lot.batch_coming) / lot.batch_min
        forming = batches - int(batches)  # the share of a batch that waits for more lots
        completed = 1.0 if forming + lot.alike / lot.batch_min > 0.999 else 0.0
        key += near * (
            weights[24]
            + weights[25] * forming
            + weights[26] * completed
            + weights[27] * share(lot.batch_work, step)
        )
    return key
