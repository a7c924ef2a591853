"""Reusing stored episodes, once some of them have run again with the same result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import product
from uuid import uuid4

from fabgym.bench.results.episode import Episode
from fabgym.bench.running.blocks import Outcome, block_size, run_block
from fabgym.bench.running.digest import digest
from fabgym.bench.running.folder import ResultsFolder, Series
from fabgym.bench.running.manifest import library_versions, same_environment
from fabgym.bench.running.policy_run import PolicyRun
from fabgym.core.executors import run_tasks

MOST_WITNESSES = 7  # episodes that run again, besides the first
_EXACT = 1e-12
_IN_ANOTHER_BATCH = 1e-6  # a network in single precision rounds differently for each batch size

Trials = dict[tuple[PolicyRun, range], Outcome]


def reuse(runs: Sequence[PolicyRun], folder: ResultsFolder, executor: Executor | None) -> list[str]:
    """Give each run its series and its proven episodes. Returns what to tell the user."""
    runs = [run for run in runs if run.spec.error is None]
    digests = _digests(runs)
    candidates = {run: _candidates(run, digests[run], folder) for run in runs}

    # The first stored episode picks a series, and those around its costliest confirm it.
    firsts = _tried(((r, _first(r, each)) for r in runs for each in candidates[r]), executor)
    picked = {run: series for run in runs if (series := _picked(run, candidates[run], firsts))}
    windows = {run: _witnesses(run, series) for run, series in picked.items()}
    witnessed = _tried(windows.items(), executor)
    proven = {
        run: series
        for run, series in picked.items()
        if not windows[run] or _agrees(series, witnessed[run, windows[run]], _IN_ANOTHER_BATCH)
    }

    for run in runs:
        name = run.experiment.environment.name
        run.series = Series(name, run.spec.name, uuid4().hex[:16], digests[run])
        if series := proven.get(run):
            run.episodes, run.trace = _stored(run, series), series.traces.get(run.seeds[0])
            run.reused = len(run.episodes)
            if series.digest:
                run.series = series
            else:  # from now on, the digest guards these too
                folder.append(run.series, list(run.episodes.values()), run.trace)

    lines = []
    if proven:
        repeated = sum(1 + len(run.episodes.keys() & windows[run]) for run in proven)
        lines.append(
            f"{sum(run.reused for run in runs)} episodes were reused from {folder.path}, after "
            f"{repeated} of them ran again with the same result: {_listed(proven)}"
        )
    current = set(digests.values())
    outdated = {(s.env, s.policy) for s in folder.series.values() if s.digest not in current}
    reasons: dict[str, list[PolicyRun]] = {}
    for run in runs:
        if run not in proven and (candidates[run] or _names(run) in outdated):
            reasons.setdefault(_reason(run, candidates[run], firsts), []).append(run)
    return lines + [f"running anew, as {why}: {_listed(whose)}" for why, whose in reasons.items()]


def _reason(run: PolicyRun, candidates: Sequence[Series], firsts: Trials) -> str:
    if not candidates:
        return "the policy, the plant or the software changed"
    latest = candidates[-1]
    for new in firsts[run, _first(run, latest)].episodes:
        if new.metrics.keys() - latest.episodes[new.seed].metrics.keys():
            return "the stored episodes lack figures that this release reports"
    return "stored episodes did not repeat"


def _digests(runs: Sequence[PolicyRun]) -> dict[PolicyRun, str]:
    envs = {id(run.experiment): run.experiment.environment.env for run in runs}
    shared = {key: digest([env, library_versions()]) for key, env in envs.items()}
    return {r: digest([shared[id(r.experiment)], r.spec.policy, r.spec.source]) for r in runs}


def _candidates(run: PolicyRun, own_digest: str, folder: ResultsFolder) -> list[Series]:
    """The series with this digest. In a folder of fabgym 0.1, those with the same names."""
    by_name = any(
        "inputs_digest" not in entry and same_environment(entry, run.experiment)
        for entry in folder.entries
    )
    return [
        series
        for series in folder.series.values()
        if series.digest == own_digest
        or (by_name and series.digest is None and (series.env, series.policy) == _names(run))
        if any(seed in run.seeds for seed in series.episodes)
    ]


def _picked(run: PolicyRun, candidates: Sequence[Series], firsts: Trials) -> Series | None:
    """The longest series whose first episode repeats, unless another such contradicts it."""
    matching = []
    for series in candidates:
        first = _first(run, series)
        tolerance = _EXACT if first[0] in series.traces else _IN_ANOTHER_BATCH
        if _agrees(series, firsts[run, first], tolerance):
            matching.append(series)
    for one, other in product(matching, repeat=2):
        if not _agrees(one, Outcome(list(other.episodes.values())), _IN_ANOTHER_BATCH):
            return None
    return max(matching, key=lambda series: len(_stored(run, series)), default=None)


def _stored(run: PolicyRun, series: Series) -> dict[int, Episode]:
    return {seed: series.episodes[seed] for seed in run.seeds if seed in series.episodes}


def _first(run: PolicyRun, series: Series) -> range:
    seed = min(_stored(run, series))
    return range(seed, seed + 1)


def _witnesses(run: PolicyRun, series: Series) -> range:
    """Up to an eighth of the episodes, with the costliest, which may reach a rare branch."""
    _, *others = _stored(run, series).values()
    if not others:
        return range(0)
    size = block_size(run.spec, run.experiment.environment, parts=1)
    count = min(math.ceil(len(others) / 8), MOST_WITNESSES, size)
    costliest = max(others, key=lambda episode: episode.cost).seed
    start = max(min(costliest, others[-1].seed + 1 - count), others[0].seed)
    return range(start, start + count)


def _tried(wanted: Iterable[tuple[PolicyRun, range]], executor: Executor | None) -> Trials:
    distinct = [(run, seeds) for run, seeds in dict.fromkeys(wanted) if seeds]
    outcomes = run_tasks(
        run_block, [run.block(seeds) for run, seeds in distinct], executor=executor
    )
    return dict(zip(distinct, outcomes, strict=True))


def _agrees(series: Series, outcome: Outcome, tolerance: float) -> bool:
    pairs = ((e, series.episodes[e.seed]) for e in outcome.episodes if e.seed in series.episodes)
    return outcome.error is None and all(
        (new.steps, new.clipped) == (old.steps, old.clipped)
        and _close({"": new.cost}, {"": old.cost}, tolerance)
        and _close(new.metrics, old.metrics, _IN_ANOTHER_BATCH)
        for new, old in pairs
    )


def _close(new: Mapping[str, float], old: Mapping[str, float], tolerance: float) -> bool:
    return new.keys() == old.keys() and all(
        math.isclose(value, old[name], rel_tol=tolerance)
        or (math.isnan(value) and math.isnan(old[name]))
        for name, value in new.items()
    )


def _names(run: PolicyRun) -> tuple[str, str]:
    return run.experiment.environment.name, run.spec.name


def _listed(runs: Iterable[PolicyRun]) -> str:
    by_env: dict[str, dict[str, None]] = {}
    for env, policy in map(_names, runs):
        by_env.setdefault(env, {})[policy] = None
    return "; ".join(f"{', '.join(policies)} on {env}" for env, policies in by_env.items())
