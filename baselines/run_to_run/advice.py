"""What several replays of one log say together: which controller to run, if any."""

from collections.abc import Sequence
from typing import NamedTuple

from baselines.run_to_run.comparison import SMALL, is_tied, may_be_far_worse
from baselines.run_to_run.log_tuning import Replay


class Advice(NamedTuple):
    best: Replay  # it has the least hold-out error
    tied: list[Replay]  # those that the log cannot tell from it
    undecided: list[Replay]  # those of the tied that may be far worse: there are too few runs
    recommended: Replay | None  # None if there are too few runs to tell whether feedback helps


def advise(controllers: Sequence[Replay], centred: Replay) -> Advice:
    """Recommend the best controller only if it beats the `centred` tool beyond the noise."""
    candidates = [centred, *controllers]
    best = min(candidates, key=judged_error)
    tied = [
        each for each in candidates if each is not best and is_tied(each.stretches, best.stretches)
    ]
    undecided = [each for each in tied if may_be_far_worse(each.stretches, best.stretches)]
    recommended: Replay | None = best
    if centred is best or any(each is centred for each in tied):
        # A wandering tool may chance to be near its early mean during a short hold-out.
        gains_on_the_whole = any(each.mse < (1 - SMALL) * centred.mse for each in controllers)
        unsure = gains_on_the_whole or may_be_far_worse(centred.stretches, best.stretches)
        recommended = None if unsure else centred
    return Advice(best, tied, undecided, recommended)


def judged_error(result: Replay) -> float:
    """The hold-out error, or that of the whole log if nothing was held out."""
    return result.mse if result.holdout_mse is None else result.holdout_mse
