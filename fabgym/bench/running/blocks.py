"""Running a block of episodes. The one with seed s is what `env.reset(seed=s)` begins."""

import copy
import math
import warnings
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.running.adapters import adapter, declared
from fabgym.bench.running.randomness import begin_episode, global_generators_borrowed, reachable
from fabgym.bench.running.resolving import ResolvedPolicy
from fabgym.core.arrays import BoolArray
from fabgym.core.drawn import plants_of
from fabgym.core.env import plant_seed, step_cost
from fabgym.core.errors import ActionRangeWarning, InputError
from fabgym.core.policy import Policy
from fabgym.core.user_code import failure_of

MAX_OPEN_STEPS = 1_000_000  # in an environment that is no plant and has no time limit


class Outcome(NamedTuple):
    episodes: list[Episode]
    trace: Trace | None = None
    error: str | None = None


def run_block(resolved: ResolvedPolicy, seeds: range, *, traced: bool = False) -> Outcome:
    """Whatever the policy raises comes back as `Outcome.error`. Trace only a single episode."""
    trace = Trace() if traced else None
    with global_generators_borrowed(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ActionRangeWarning)  # counted, and reported as a note
        try:
            if resolved.mode == "inside":
                return Outcome([_run_inside(resolved, seed) for seed in seeds])
            if resolved.mode == "batch":
                return Outcome(_run_batch(resolved, seeds, trace), trace)
            return Outcome([_run_single(resolved, seed, trace) for seed in seeds], trace)
        except (Exception, SystemExit) as error:
            return Outcome([], error=failure_of(error))


def _run_inside(resolved: ResolvedPolicy, seed: int) -> Episode:
    policy, scenario = _own_copy(resolved.policy), resolved.environment.scenario
    begin_episode(policy, seed)
    ((cost, steps, metrics),) = policy.run_episodes(scenario, [plant_seed(seed)])
    metrics = {name: float(value) for name, value in metrics.items()}
    return Episode(seed, float(cost), int(steps), 0, metrics)


def _run_batch(resolved: ResolvedPolicy, seeds: range, trace: Trace | None) -> list[Episode]:
    """A plant whose episode has ended stands still while the others finish."""
    size, scenario = len(seeds), resolved.environment.scenario
    plants = plants_of(resolved.environment.env.plants_type, scenario, size, checked=True)
    for plant, seed in enumerate(seeds):
        plants.restart(plant, plant_seed(seed))
    policy = _own_copy(resolved.policy)
    begin_episode(policy, seeds[0])
    act = adapter(policy, resolved.environment.env, size)

    totals, steps, clipped = np.zeros(size), np.zeros(size, int), np.zeros(size, int)
    running, paid = np.ones(size, dtype=bool), np.zeros(size)
    costs, truncated = plants.reports["cost"], plants.reports["truncated"]
    clock = scenario.clock
    spans, step = [(0, size)], 0
    while spans:
        started = perf_counter()
        actions = act(plants.observations.copy())
        seconds = perf_counter() - started
        if spans != [(0, size)]:  # an invalid action for a plant that stands still is no failure
            actions = np.array(actions)
            actions[~running] = 0
        plants.accept(actions, (size,))
        for span in spans:
            plants.advance(*span)
        step += 1
        paid += costs
        if trace:
            trace.add(float(costs[0]), seconds, plants.reports[clock][0] if clock else None)
        ended = truncated & running
        if np.count_nonzero(ended):
            totals[ended], steps[ended] = paid[ended], step
            clipped = np.where(ended, _clipped(policy), clipped)
            running &= ~ended
            spans = list(_running_spans(running))
    metrics = {
        name: np.asarray(values, float).tolist() for name, values in plants.metrics().items()
    }
    return [
        Episode(
            seed,
            float(totals[plant] / steps[plant]),
            int(steps[plant]),
            int(clipped[plant]),
            {name: values[plant] for name, values in metrics.items()},
        )
        for plant, seed in enumerate(seeds)
    ]


def _run_single(resolved: ResolvedPolicy, seed: int, trace: Trace | None) -> Episode:
    environment = resolved.environment
    env, policy = _own_pair(environment.env, resolved.policy)
    if declared(policy, "follows_env"):  # it may have been built on a copy
        policy.env = env.unwrapped
    observation, _ = env.reset(seed=seed)
    begin_episode(policy, seed)
    act = adapter(policy, env)
    limit = math.inf if environment.ends else MAX_OPEN_STEPS
    clock = environment.scenario.clock
    total, rewards, steps, ended = 0.0, 0.0, 0, False
    while not ended:
        started = perf_counter()
        action = act(observation)
        seconds = perf_counter() - started
        observation, reward, terminated, truncated, info = env.step(action)
        cost = float(step_cost(reward, info))
        total += cost
        rewards += float(reward)
        steps += 1
        ended = terminated or truncated
        if trace:
            trace.add(cost, seconds, info.get(clock))
        if steps >= limit and not ended:
            raise InputError(f"no end after {steps:,} steps. Set max_episode_steps.")
    if environment.is_plant:
        metrics = env.unwrapped.metrics()
    else:
        metrics = {"return": rewards, "length": float(steps)}
    return Episode(seed, total / steps, steps, int(np.sum(_clipped(policy))), metrics)


def _own_pair(env: Any, policy: Any) -> tuple[Any, Any]:
    """Copies. A policy that refers to its environment still sees the one that is stepped."""
    own_env, own_policy = _own_copy((env, policy))
    if any(getattr(held, "unwrapped", None) is env.unwrapped for held in reachable(own_policy)):
        return env, own_policy  # a function's references are not copied
    if own_env is env:  # the policy could not be copied, but the environment may
        own_env = _own_copy(env)
    return own_env, own_policy


def _own_copy(original: Any) -> Any:
    """No episode may depend on an earlier one. What cannot be copied relies on its `reset`."""
    try:
        return copy.deepcopy(original)
    except Exception:
        return original


def _clipped(policy: Any) -> Any:
    return policy.clipped if isinstance(policy, Policy) else 0


def _running_spans(running: BoolArray) -> Iterator[tuple[int, int]]:
    """The (start, stop) of each stretch of neighbouring plants that are still running."""
    edges = np.flatnonzero(np.diff(running, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
