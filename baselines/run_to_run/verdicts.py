"""Whether a twin is faithful: controllers must do on its logs as they did on the real one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from baselines.run_to_run.log_tuning import Replay, errors_of, split
from fabgym.run_to_run import History, Twin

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


def check_twin(
    history: History,
    twin: Twin,
    results: Sequence[Replay],
    *,
    holdout: float = 0.3,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> list[TwinCheck]:
    """Replay each of `results`, with its parameters, on the log and on logs as long from `twin`.

    Parameters
    ----------
    history
        The log, from `read_history`. Its first 10,000 scored runs are used.
    twin
        The twin that `fit_twin` fitted to it.
    results
        What `replay` gave for each controller to check.
    holdout
        The share that `replay` was given.
    progress
        Called with the number of controllers checked, and the number of all.
    seed
        Decides which 39 logs are simulated.

    Returns
    -------
    list of TwinCheck
        One for each result. Pass the list to `Twin.checked`, so that the twin's file says it too.

    Examples
    --------
    >>> from baselines.run_to_run import check_twin, replay
    >>> from fabgym.run_to_run import fit_twin, read_history
    >>> history = read_history("examples/data/tool-log.csv", gain=2.5)
    >>> [check] = check_twin(history, fit_twin(history), [replay(history, "product-ewma")])
    >>> check.policy, check.agrees
    ('product-ewma', True)
    """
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
