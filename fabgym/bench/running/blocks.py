"""Running a block of episodes. The one with seed s is what `env.reset(seed=s)` begins."""

import copy
import math
import warnings
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.running.adapters import adapter
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.policy_specs import PolicySpec
from fabgym.bench.running.randomness import begin_episode, global_generators_borrowed, reachable
from fabgym.core.arrays import BoolArray
from fabgym.core.drawn import plants_of
from fabgym.core.env import plant_seed, step_cost
from fabgym.core.errors import ActionRangeWarning, InputError
from fabgym.core.policy import Policy
from fabgym.core.user_code import failure_of

MAX_BATCH = 256
MAX_SINGLES = 4  # episodes in a block of a policy that runs one plant at a time
MAX_OPEN_STEPS = 1_000_000  # in an environment that is no plant and has no time limit


class Block(NamedTuple):
    environment: EnvironmentSpec
    policy: Any
    seeds: range
    traced: bool = False  # only for a block of one episode


class Outcome(NamedTuple):
    episodes: list[Episode]
    trace: Trace | None = None
    error: str | None = None


def block_size(spec: PolicySpec, environment: EnvironmentSpec, parts: int) -> int:
    """Large enough to share Python's overhead, small enough to spread and to lose little."""
    return min(
        math.ceil(spec.episodes / parts),
        math.ceil(spec.suggested_episodes / 4),
        MAX_BATCH if _in_batches(spec.policy, environment) else MAX_SINGLES,
        getattr(spec.policy, "max_plants", None) or MAX_BATCH,
    )


def runs_inside(policy: Any, environment: EnvironmentSpec) -> bool:
    """Whether the policy plays whole episodes inside the plant, where no step can be watched."""
    is_bare = isinstance(policy, Policy) and environment.is_bare_plant
    return is_bare and getattr(policy, "run_episodes", None) is not None


def _in_batches(policy: Any, environment: EnvironmentSpec) -> bool:
    alone = getattr(policy, "follows_env", False) or runs_inside(policy, environment)
    return isinstance(policy, Policy) and environment.is_bare_plant and not alone


def run_block(block: Block) -> Outcome:
    """Whatever the policy raises comes back as `Outcome.error`."""
    trace = Trace() if block.traced else None
    with global_generators_borrowed(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ActionRangeWarning)  # counted, and reported as a note
        try:
            if runs_inside(block.policy, block.environment):
                return Outcome([_run_inside(block, seed) for seed in block.seeds])
            if _in_batches(block.policy, block.environment):
                return Outcome(_run_batch(block, trace), trace)
            return Outcome([_run_single(block, seed, trace) for seed in block.seeds], trace)
        except (Exception, SystemExit) as error:
            return Outcome([], error=failure_of(error))


def _run_inside(block: Block, seed: int) -> Episode:
    policy = _own_copy(block.policy)
    begin_episode(policy, seed)
    ((cost, steps, metrics),) = policy.run_episodes(block.environment.scenario, [plant_seed(seed)])
    figures = {name: float(value) for name, value in metrics.items()}
    return Episode(seed, float(cost), int(steps), 0, figures)


def _run_batch(block: Block, trace: Trace | None) -> list[Episode]:
    size = len(block.seeds)
    kind, scenario = block.environment.env.plants_type, block.environment.scenario
    plants = plants_of(kind, scenario, size, checked=True)
    for plant, seed in enumerate(block.seeds):
        plants.restart(plant, plant_seed(seed))
    policy = _own_copy(block.policy)
    begin_episode(policy, block.seeds[0])

    totals, steps, clipped = np.zeros(size), np.zeros(size, int), np.zeros(size, int)
    running = np.ones(size, dtype=bool)
    costs, truncated, paid = plants.reports["cost"], plants.reports["truncated"], np.zeros(size)
    clock = block.environment.scenario.clock
    spans, step = [(0, size)], 0
    while spans:
        started = perf_counter()
        actions = policy.act(plants.observations.copy())
        seconds = perf_counter() - started
        if spans != [(0, size)]:  # what it makes of a plant that stands still must not fail it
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
        if np.count_nonzero(ended):  # they stand still while the others finish
            totals[ended], steps[ended] = paid[ended], step
            clipped = np.where(ended, _clipped(policy), clipped)
            running &= ~ended
            spans = list(_spans(running))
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
        for plant, seed in enumerate(block.seeds)
    ]


def _run_single(block: Block, seed: int, trace: Trace | None) -> Episode:
    env, policy = _own_pair(block.environment.env, block.policy)
    if getattr(policy, "follows_env", False):  # it may have been built on a copy
        policy.env = env.unwrapped
    observation, _ = env.reset(seed=seed)
    begin_episode(policy, seed)
    act, limit = adapter(policy, env), math.inf if block.environment.ends else MAX_OPEN_STEPS
    clock = block.environment.scenario.clock
    total, rewards, steps, ended = 0.0, 0.0, 0, False
    while not ended:
        started = perf_counter()
        action = act(observation)
        seconds = perf_counter() - started
        observation, reward, terminated, truncated, info = env.step(action)
        cost = float(step_cost(reward, info))
        total, rewards, steps = total + cost, rewards + float(reward), steps + 1
        ended = terminated or truncated
        if trace:
            trace.add(cost, seconds, info.get(clock))
        if steps >= limit and not ended:
            raise InputError(f"no end after {steps:,} steps. Set max_episode_steps.")
    own = block.environment.is_plant
    metrics = env.unwrapped.metrics() if own else {"return": rewards, "length": float(steps)}
    return Episode(seed, total / steps, steps, int(np.sum(_clipped(policy))), metrics)


def _own_pair(env: Any, policy: Any) -> tuple[Any, Any]:
    """Copies. A policy that refers to its environment still sees the one that is stepped."""
    own_env, own_policy = _own_copy((env, policy))
    if any(getattr(held, "unwrapped", None) is env.unwrapped for held in reachable(own_policy)):
        return env, own_policy  # a function's references are not copied
    return _own_copy(env) if own_env is env else own_env, own_policy


def _own_copy(original: Any) -> Any:
    """No episode may depend on an earlier one. What cannot be copied relies on its `reset`."""
    try:
        return copy.deepcopy(original)
    except Exception:
        return original


def _clipped(policy: Any) -> Any:
    return getattr(policy, "clipped", 0) if isinstance(policy, Policy) else 0


def _spans(running: BoolArray) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(running, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
