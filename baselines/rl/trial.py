"""The quick score behind each point of a learning curve."""

from typing import Any

import numpy as np

from fabgym import Policy

TUNING_SEED = 1_000_000_000
MAX_STEPS = 5000  # an episode of a large fab would take longer than the training between points


def trial_cost(policy: Policy, env: Any) -> float:
    """Mean cost per step over one episode on each plant, always on the same tuning seeds."""
    observations, _ = env.reset(seed=TUNING_SEED)
    policy.reset()
    running = np.ones(env.num_envs, dtype=bool)
    totals, steps = np.zeros(env.num_envs), np.zeros(env.num_envs)
    while running.any() and steps.max() < MAX_STEPS:
        observations, _, _, truncated, info = env.step(policy.act(observations))
        totals += np.where(running, info["cost"], 0.0)
        steps += running
        running &= ~truncated
    return float(np.mean(totals / steps))
