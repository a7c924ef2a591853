"""Running a block of episodes. The one with seed s is what `env.reset(seed=s)` begins."""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding

from fabgym.bench.actors import (
    actor,
    begin_episode,
    failure_of,
    global_chance_borrowed,
    reachable,
)
from fabgym.bench.setting import Setting
from fabgym.core.arrays import BoolArray
from fabgym.core.env import episode_seed
from fabgym.core.errors import ActionRangeWarning
from fabgym.core.policy import Policy

TRACE_POINTS = 200


class Episode(NamedTuple):
    seed: int
    cost: float  # the mean of info["cost"] per step
    steps: int
    clipped: int
    metrics: dict[str, float]


@dataclass
class Trace:
    """One episode's course in bounded memory: sums of the cost over `stride` steps each."""

    stride: int = 1
    steps: int = 0
    sums: list[float] = field(default_factory=list)
    seconds: float = 0.0  # spent deciding, without the slowest decision, which may have compiled
    slowest: float = 0.0
    first: float = 0.0  # the cost of the first step

    def add(self, cost: float, seconds: float) -> None:
        if self.steps == TRACE_POINTS * self.stride:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.stride *= 2
        if self.steps % self.stride == 0:
            self.sums.append(0.0)
        self.sums[-1] += cost
        self.first = self.first if self.steps else cost
        self.seconds += min(seconds, self.slowest)
        self.slowest = max(seconds, self.slowest)
        self.steps += 1

    def points(self) -> tuple[Any, Any]:
        """The last step of each stretch, and the mean cost per step in it."""
        ends = np.minimum(np.arange(1, len(self.sums) + 1) * self.stride, self.steps)
        return ends, np.array(self.sums, dtype=float) / np.diff(ends, prepend=0)


class Block(NamedTuple):
    setting: Setting
    policy: Any
    seeds: range
    traced: bool = False  # only for a block of one episode


class Outcome(NamedTuple):
    episodes: list[Episode]
    trace: Trace | None = None
    error: str | None = None


def run_block(block: Block) -> Outcome:
    """Whatever the policy raises comes back as `Outcome.error`."""
    trace = Trace() if block.traced else None
    with global_chance_borrowed(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ActionRangeWarning)  # counted, and reported as a note
        try:
            if isinstance(block.policy, Policy) and not block.setting.changes:
                return Outcome(_run_batch(block, trace), trace)
            return Outcome([_run_single(block, seed, trace) for seed in block.seeds], trace)
        except (Exception, SystemExit) as error:
            return Outcome([], error=failure_of(error))


def _run_batch(block: Block, trace: Trace | None) -> list[Episode]:
    size = len(block.seeds)
    plants = block.setting.env.plants_type(block.setting.scenario, size)
    for plant, seed in enumerate(block.seeds):
        plants.restart(plant, episode_seed(seeding.np_random(seed)[0]))
    policy = _own_copy(block.policy)
    begin_episode(policy, block.seeds[0])

    totals, steps, clipped = np.zeros(size), np.zeros(size, int), np.zeros(size, int)
    running = np.ones(size, dtype=bool)
    spans, step = [(0, size)], 0
    while spans:
        started = perf_counter()
        actions = policy.act(plants.observations.copy())
        seconds = perf_counter() - started
        plants.accept(actions, (size,))
        for span in spans:
            plants.advance(*span)
        step += 1
        np.add(totals, plants.reports["cost"], out=totals, where=running)
        if trace:
            trace.add(float(plants.reports["cost"][0]), seconds)
        ended = plants.reports["truncated"] & running
        if ended.any():  # they stand still while the others finish
            steps[ended] = step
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
    env, policy = _own_pair(block.setting.env, block.policy)
    observation, _ = env.reset(seed=seed)
    begin_episode(policy, seed)
    act = actor(policy, env)
    total, steps, ended = 0.0, 0, False
    while not ended:
        started = perf_counter()
        action = act(observation)
        seconds = perf_counter() - started
        observation, _, terminated, truncated, info = env.step(action)
        total += info["cost"]
        steps += 1
        ended = terminated or truncated
        if trace:
            trace.add(float(info["cost"]), seconds)
    cost = float(total / steps)
    return Episode(seed, cost, steps, int(np.sum(_clipped(policy))), env.unwrapped.metrics())


def _own_pair(env: Any, policy: Any) -> tuple[Any, Any]:
    """Copies. A policy that refers to its environment still sees the one that is stepped."""
    own_env, own_policy = _own_copy((env, policy))
    if any(getattr(held, "unwrapped", None) is env.unwrapped for held in reachable(own_policy)):
        return env, own_policy  # a function's references are not copied
    return copy.deepcopy(env) if own_env is env else own_env, own_policy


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
