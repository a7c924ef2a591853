"""Reusing stored episodes, once some of them have run again with the same result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import combinations
from operator import call
from uuid import uuid4

from fabgym.bench.results.episode import Episode
from fabgym.bench.running.blocks import Outcome
from fabgym.bench.running.digest import digest
from fabgym.bench.running.folder import ResultsFolder, Series
from fabgym.bench.running.manifest import library_versions, same_environment
from fabgym.bench.running.run import BATCH_ROUNDING, Run, same_number
from fabgym.core.executors import run_tasks

MOST_SPOT_CHECKS = 7  # episodes that run again, besides the first
_EXACT = 1e-12

Reruns = dict[tuple[Run, range], Outcome]


def reuse(runs: Sequence[Run], folder: ResultsFolder, executor: Executor | None) -> list[str]:
    """Give each run its series, and the stored episodes that hold. Returns lines for the user."""
    runs = [run for run in runs if run.resolved.error is None]
    digests = _digests(runs)
    candidates = {run: _candidates(run, digests[run], folder) for run in runs}

    # The first stored episode picks a series, and the episodes around its costliest confirm it.
    first_blocks = [(run, _first_block(run, each)) for run in runs for each in candidates[run]]
    firsts = _run_again(first_blocks, executor)
    picked = {}
    for run in runs:
        if series := _pick(run, candidates[run], firsts):
            picked[run] = series
    spot_checks = {run: _spot_check_block(run, series) for run, series in picked.items()}
    checked = _run_again(spot_checks.items(), executor)
    confirmed = {}
    for run, series in picked.items():
        block = spot_checks[run]
        if not block or _agrees(series, checked[run, block], BATCH_ROUNDING):
            confirmed[run] = series

    for run in runs:
        env, policy = _names(run)
        run.series = Series(env, policy, uuid4().hex[:16], digests[run])
        if run in confirmed:
            _take_over(run, confirmed[run], run.series, folder)

    lines = []
    if confirmed:
        repeated = sum(1 + len(run.episodes.keys() & spot_checks[run]) for run in confirmed)
        lines.append(
            f"{sum(run.reused for run in runs)} episodes were reused from {folder.path}, after "
            f"{repeated} of them ran again with the same result: {_listed(confirmed)}"
        )
    if any(series.digest != digests[run] for run, series in confirmed.items()):
        lines.append(
            "an earlier release stored them, so only those checks show that the policies are "
            "unchanged. If you have edited one since, name a new folder."
        )
    current = set(digests.values())
    outdated = {(s.env, s.policy) for s in folder.series.values() if s.digest not in current}
    reasons: dict[str, list[Run]] = {}
    for run in runs:
        if run not in confirmed and (candidates[run] or _names(run) in outdated):
            reasons.setdefault(_why_not_reused(run, candidates[run], firsts), []).append(run)
    return lines + [f"running anew, as {why}: {_listed(whose)}" for why, whose in reasons.items()]


def _take_over(run: Run, stored: Series, new: Series, folder: ResultsFolder) -> None:
    run.episodes = _stored_episodes(run, stored)
    run.trace = stored.traces.get(run.seeds[0])
    run.reused = len(run.episodes)
    if stored.digest == new.digest:
        run.series = stored
    else:  # an earlier release stored them. From now on, this release's digest guards them
        folder.append(new, list(run.episodes.values()), run.trace)


def _why_not_reused(run: Run, candidates: Sequence[Series], firsts: Reruns) -> str:
    if not candidates:
        return "the policy, the plant or the software changed"
    latest = candidates[-1]
    for new in firsts[run, _first_block(run, latest)].episodes:
        if new.metrics.keys() - latest.episodes[new.seed].metrics.keys():
            return "the stored episodes lack metrics that this release reports"
    return "stored episodes did not repeat"


def _digests(runs: Sequence[Run]) -> dict[Run, str]:
    of_environments: dict[int, str] = {}  # by experiment, since a large fab takes long to hash
    digests = {}
    for run in runs:
        key = id(run.experiment)
        if key not in of_environments:
            of_environments[key] = digest([run.experiment.environment.env, library_versions()])
        digests[run] = digest([of_environments[key], run.resolved.policy, run.resolved.source])
    return digests


def _candidates(run: Run, own_digest: str, folder: ResultsFolder) -> list[Series]:
    """The series that have this digest and some of these seeds.

    The digests of an earlier release cannot be compared, so its series are found by their names.
    That would miss an edit of a user's policy which a digest had caught, so those run anew.
    """
    is_earlier = any(same_environment(each, run.experiment) for each in folder.earlier_experiments)
    found = []
    for series in folder.series.values():
        by_name = is_earlier and (series.digest is None or run.resolved.self_contained)
        same_names = (series.env, series.policy) == _names(run)
        matches = series.digest == own_digest or (by_name and same_names)
        if matches and any(seed in run.seeds for seed in series.episodes):
            found.append(series)
    return found


def _pick(run: Run, candidates: Sequence[Series], firsts: Reruns) -> Series | None:
    """The longest series whose first episode repeats. None if two such contradict each other."""
    repeating = []
    for series in candidates:
        block = _first_block(run, series)
        ran_alone = block[0] in series.traces
        if _agrees(series, firsts[run, block], _EXACT if ran_alone else BATCH_ROUNDING):
            repeating.append(series)
    for one, other in combinations(repeating, 2):
        if not _agrees(one, Outcome(list(other.episodes.values())), BATCH_ROUNDING):
            return None
    return max(repeating, key=lambda series: len(_stored_episodes(run, series)), default=None)


def _stored_episodes(run: Run, series: Series) -> dict[int, Episode]:
    return {seed: series.episodes[seed] for seed in run.seeds if seed in series.episodes}


def _first_block(run: Run, series: Series) -> range:
    seed = min(_stored_episodes(run, series))
    return range(seed, seed + 1)


def _spot_check_block(run: Run, series: Series) -> range:
    """Up to an eighth of the episodes, with the costliest, which may reach a rare branch."""
    _, *others = _stored_episodes(run, series).values()
    if not others:
        return range(0)
    count = min(math.ceil(len(others) / 8), MOST_SPOT_CHECKS, run.resolved.block_size(parts=1))
    costliest = max(others, key=lambda episode: episode.cost).seed
    latest_start = others[-1].seed + 1 - count
    start = max(min(costliest, latest_start), others[0].seed)
    return range(start, start + count)


def _run_again(blocks: Iterable[tuple[Run, range]], executor: Executor | None) -> Reruns:
    distinct = [(run, block) for run, block in dict.fromkeys(blocks) if block]
    outcomes = run_tasks(call, [run.task(block) for run, block in distinct], executor=executor)
    return dict(zip(distinct, outcomes, strict=True))


def _agrees(series: Series, outcome: Outcome, tolerance: float) -> bool:
    if outcome.error is not None:
        return False
    return all(
        _same_episode(new, series.episodes[new.seed], tolerance)
        for new in outcome.episodes
        if new.seed in series.episodes
    )


def _same_episode(new: Episode, old: Episode, tolerance: float) -> bool:
    return (
        (new.steps, new.clipped) == (old.steps, old.clipped)
        and same_number(new.cost, old.cost, tolerance)
        and _same_metrics(new.metrics, old.metrics)
    )


def _same_metrics(new: Mapping[str, float], old: Mapping[str, float]) -> bool:
    if new.keys() != old.keys():
        return False
    return all(same_number(new[name], old[name], BATCH_ROUNDING) for name in new)


def _names(run: Run) -> tuple[str, str]:
    return run.experiment.environment.name, run.resolved.name


def _listed(runs: Iterable[Run]) -> str:
    by_env: dict[str, dict[str, None]] = {}
    for env, policy in map(_names, runs):
        by_env.setdefault(env, {})[policy] = None
    return "; ".join(f"{', '.join(policies)} on {env}" for env, policies in by_env.items())
