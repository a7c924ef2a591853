"""The scorer that also keeps queue-time limits, and `learned-2`'s, which adds that for lines."""

from fabgym.fab.rules.line_scorer import LINE_FEATURES, Weights, line_sum
from fabgym.fab.rules.record import rule
from fabgym.fab.rules.scorer import FEATURES, scorer, share
from fabgym.fab.rules.view import Lot

# In the order of `_limit_sum`, with the weights that training starts from.
LIMIT_FEATURES = {
    "limit_running": 0.0,
    "limit_near": -0.5,
    "limit_last_chance": -0.5,
    "limit_behind_queues": -0.5,
    "limit_behind_waits": -0.5,
    "new_limit": 0.0,
    "new_limit_behind_queues": 0.5,
    "new_limit_behind_waits": 0.0,
}
FAB_FEATURES = FEATURES | LIMIT_FEATURES
ALL_FEATURES = FAB_FEATURES | LINE_FEATURES

LINE_STEPS = 32  # a fab whose lot types have no more steps than this, in all, is a line
_FIRST_LIMIT, _FIRST_LINE = len(FEATURES), len(FAB_FEATURES)  # places among the weights
_UNTRAINED_FAB, _UNTRAINED_ALL = tuple(FAB_FEATURES.values()), tuple(ALL_FEATURES.values())
_LIMIT_SCALE = 4.0  # so that a weight near 1 can outweigh the other features

_fab_sum = scorer.key


def _limit_sum(lot: Lot, weights: Weights) -> float:
    """Hurries a lot that can still keep its limit, and defers one that would start a risky one."""
    step = lot.raw_time / (lot.step + lot.remaining_steps)
    key = 0.0
    spare = lot.queue_time_slack - lot.limit_work  # how long it can still afford to wait
    if lot.limit_steps > 0 and spare >= 0:
        key += (
            weights[0]
            + weights[1] * share(2 * step, spare / lot.limit_steps)
            + weights[2] * share(4 * lot.process_time / lot.machines, spare)
            + weights[3] * share(lot.work + lot.limit_backlog, spare)
            + weights[4] * share(lot.limit_wait, spare)
        )
    if lot.new_limit_steps > 0:
        allowed = max(lot.new_limit - lot.new_limit_work, 0.0)
        key += (
            weights[5]
            + weights[6] * share(lot.new_limit_backlog, allowed)
            + weights[7] * share(lot.new_limit_wait, allowed)
        )
    return _LIMIT_SCALE * key


@rule
def limit_scorer(lot: Lot, weights: Weights = _UNTRAINED_FAB) -> float:
    """`scorer` with further features of the running queue-time limit and of the next."""
    return _fab_sum(lot, weights) + _limit_sum(lot, weights[_FIRST_LIMIT:])


@rule
def combined_scorer(lot: Lot, weights: Weights = _UNTRAINED_ALL, urgency: float = 1.0) -> float:
    """`limit_scorer`, but with the sum of `line_scorer` at a plain machine of a line."""
    limits = urgency * _limit_sum(lot, weights[_FIRST_LIMIT:])
    if lot.queue_count <= LINE_STEPS and lot.machines == 1 and lot.mean_setup_time == 0:
        return line_sum(lot, weights[_FIRST_LINE:]) + limits
    return _fab_sum(lot, weights) + limits
