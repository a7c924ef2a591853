"""Several policies that are one method, such as the training seeds of an agent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fabgym.bench import statistics
from fabgym.bench.results.episode import Episode
from fabgym.bench.results.evaluation import Evaluation
from fabgym.core.policy import Analysis


def method_of(name: str, members: Sequence[Evaluation]) -> Evaluation:
    """Each episode is the members' mean. A method fails with any member, so none is left out."""
    error = next((f"{each.policy}: {each.error}" for each in members if each.error), None)
    warning = next((each.analysis.warning for each in members if each.analysis.warning), None)
    together = zip(*(each.episodes for each in members), strict=False)
    return replace(
        members[0],
        policy=name,
        members=members,
        episodes=[_mean(episodes) for episodes in together],
        trace=None if error else members[0].trace,
        error=error,
        analysis=Analysis(warning=warning),
        caveats=tuple(dict.fromkeys(doubt for each in members for doubt in each.caveats)),
        chosen={},
        reused=sum(each.reused for each in members),
    )


def _mean(episodes: Sequence[Episode]) -> Episode:
    """A metric that some member lacks is missing for the method."""
    metrics = {
        name: statistics.mean(np.array([each.metrics.get(name, np.nan) for each in episodes]))
        for name in episodes[0].metrics
    }
    return Episode(
        episodes[0].seed,
        statistics.mean(np.array([each.cost for each in episodes])),
        round(sum(each.steps for each in episodes) / len(episodes)),
        sum(each.clipped for each in episodes),
        metrics,
    )
