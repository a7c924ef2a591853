"""What several replays say together: which controllers are tied, and whether a twin is faithful."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from baselines.run_to_run.log_tuning import Replay, errors_of, split
from fabgym.run_to_run import History, Twin

NEGLIGIBLE = 0.01  # of the error: two nearly equal controllers may differ by it very steadily
TWIN_LOGS = 39  # a log like theirs falls outside their range one time in twenty
LONGEST_CHECK = 10_000  # scored runs


class TwinCheck(NamedTuple):
    """One controller's mean squared error on a log, and on logs simulated from its twin."""

    policy: str
    log_mse: float
    twin_mse: float  # the mean of the simulated logs'
    twin_range: tuple[float, float]  # the least and the greatest of them

    @property
    def agrees(self) -> bool:
        """Whether the log's error lies within the twin's range."""
        return self.twin_range[0] <= self.log_mse <= self.twin_range[1]


def best_and_tied(results: Sequence[Replay]) -> tuple[Replay, list[Replay]]:
    """The least hold-out error, and the others that a paired t-test at 5% cannot tell from it.

    The test pairs stretches of runs, since the errors of neighbouring runs are correlated.
    """
    from scipy.special import stdtrit

    best = min(results, key=lambda each: each.mse if each.holdout_mse is None else each.holdout_mse)

    def is_tied(other: Replay) -> bool:
        gaps = np.subtract(other.stretches, best.stretches)
        if len(gaps) < 2:
            return True
        reach = stdtrit(len(gaps) - 1, 0.975) * gaps.std(ddof=1) / math.sqrt(len(gaps))
        return bool(gaps.mean() <= max(reach, NEGLIGIBLE * np.mean(best.stretches)))

    return best, [each for each in results if each is not best and is_tied(each)]


def check_twin(
    history: History,
    twin: Twin,
    results: Sequence[Replay],
    *,
    holdout: float = 0.3,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> list[TwinCheck]:
    """Replay each of `results`, with its parameters, on the log and on logs as long from `twin`."""
    history = history.head(LONGEST_CHECK)
    runs = len(history.residual) if history.rows is None else int(history.rows[-1]) + 1
    logs, checks = [history, *twin.histories(TWIN_LOGS, runs, seed * TWIN_LOGS)], []
    for result in results:
        real, *simulated = (
            float(
                np.mean(errors_of(log, result.policy, result.parameters, split(log, holdout)) ** 2)
            )
            for log in logs
        )
        spread = min(simulated), max(simulated)
        checks.append(TwinCheck(result.policy, real, float(np.mean(simulated)), spread))
        if progress:
            progress(len(checks), len(results))
    return checks
