"""A controller's decision and its plant's step, against a step of CartPole."""

from typing import Any

import gymnasium as gym

import baselines
from benchmarks.timing import Ratio, best_times, stepper


def against_cartpole(work: str, env: Any, policy: Any, must: float, aim: float | None) -> Ratio:
    """Whole episodes on one plant, resets included. `policy` may be a baseline's name."""
    policy = baselines.make(policy, env) if isinstance(policy, str) else policy
    episodes, length = 5, env.unwrapped.scenario.episode_steps

    def loop() -> None:
        for seed in range(episodes):
            observation, _ = env.reset(seed=seed)
            policy.reset()
            for _ in range(length):
                observation = env.step(policy.act(observation))[0]

    steps = episodes * length
    ours, theirs = best_times(loop, stepper(gym.make("CartPole-v1"), steps))
    detail = f"{1e6 * ours / steps:.1f} against {1e6 * theirs / steps:.1f} µs"
    return Ratio(
        f"{work}, decision and step", "CartPole step", ours / theirs, must, aim, True, detail
    )
