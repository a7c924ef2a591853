"""The quick scores behind a learning curve, and how many of them a run can afford."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fabgym import Policy
from fabgym.plant import Scenario, step_cost
from fabgym.toolkit import TUNING_SEEDS, policy_seed

MAX_POINTS = 13
MIN_STEPS, MAX_STEPS = 16, 5000  # of each episode behind a point
_CHEAP_EPISODES = 100  # a plant that suggests this many is quicker to step than to learn from
_SHARE = 0.05  # of the training's steps, for the curve of any other plant
_OVERHEAD = 2  # a step of a small batch costs as much as if it had so many more plants


@dataclass(frozen=True)
class CurvePlan:
    """Each point is the mean cost per step over the first `steps` steps of `episodes` episodes.

    A plant whose episodes are slow gets a `budget` of steps. Its curve then has fewer episodes,
    if that is not enough fewer points, and only as the last resort shorter episodes.
    """

    episodes: int
    steps: int
    budget: float = math.inf

    @classmethod
    def of(cls, scenario: Scenario, training_steps: int, episodes: int, *, keep: bool) -> Self:
        """A plan with at most `episodes` episodes, or with exactly that many if `keep`."""
        steps = min(scenario.episode_steps or MAX_STEPS, MAX_STEPS)
        if scenario.suggested_episodes >= _CHEAP_EPISODES:
            return cls(episodes, steps)
        budget = _SHARE * training_steps
        if not keep:
            episodes = int(np.clip(budget / MAX_POINTS / steps - _OVERHEAD, 1, episodes))
        affordable = int(budget / 2 / (episodes + _OVERHEAD))
        return cls(episodes, min(steps, max(affordable, MIN_STEPS)), budget)

    def points(self, steps: int) -> int:
        """How many there is time for, if each takes `steps` steps."""
        return int(np.clip(self.budget / (steps * (self.episodes + _OVERHEAD)), 2, MAX_POINTS))


def trial(policy: Policy, env: Any, max_steps: int = MAX_STEPS) -> tuple[float, int]:
    """Mean cost per step over an episode on each plant, on fixed seeds, and the steps it took."""
    observations, _ = env.reset(seed=TUNING_SEEDS.start)
    policy.seed(policy_seed(TUNING_SEEDS.start))
    policy.reset()
    running = np.ones(env.num_envs, dtype=bool)
    totals, steps, taken = np.zeros(env.num_envs), np.zeros(env.num_envs), 0
    while taken < max_steps and running.any():
        observations, rewards, terminated, truncated, info = env.step(policy.act(observations))
        totals += np.where(running, step_cost(rewards, info), 0.0)
        steps += running
        running &= ~(terminated | truncated)
        taken += 1
    return float(np.mean(totals / steps)), taken
