"""Short runs of every plant and controller, as lists of numbers."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
from fabgym.fab import load_fab, simulate

TESTS = Path(__file__).parent.parent
FABS = {
    "intel": "intel",
    "II": "II",
    "sample": TESTS / "samples" / "fab-v1.toml",
}
STEPS = 60


def make(env_id):
    return gym.make(env_id, **({"fab": "intel"} if env_id.startswith("fabgym/Fab") else {}))


def plant(env_id):
    """Two episodes' first steps under arbitrary actions. Each column is an entry of the result."""
    env, rows = make(env_id), []
    space = env.action_space
    for seed in 0, None:
        observation, _ = env.reset(seed=seed)
        weights = 1 + np.sin(np.arange(len(observation))) / 2  # so that a swap of features shows
        for step in range(STEPS):
            if isinstance(space, gym.spaces.Discrete):
                action = step * 7 % space.n
            else:
                action = np.sin(step + 2 * np.arange(space.shape[0])) / 2
            observation, reward, _, truncated, info = env.step(action)
            seen = {"features": len(observation), "observation": np.abs(observation) @ weights}
            rows.append({**info, **seen, "reward": reward, "truncated": truncated})
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def controller(env_id, name):
    """The cost of each step."""
    env = make(env_id)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        policy = baselines.make(name, env)
        observation, _ = env.reset(seed=1)
        policy.reset()
        policy.seed(1)
        costs = []
        for _ in range(STEPS // 2):
            observation, *_, info = env.step(policy.act(observation))
            costs.append(info["cost"])
    return {"cost": costs}


def fab(name, rule):
    """Sums over the event table, weighted so that a swap of two lots or machines shows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        events = simulate(load_fab(FABS[name]), 10, rule=rule, seed=2, events=True).events
    weights = 1 + np.sin(np.arange(len(events))) / 2
    columns = "lot", "step", "machine", "arrival", "start", "end", "setup"
    return {"rows": [len(events)]} | {each: [float(events[each] @ weights)] for each in columns}


def run(key):
    kind, *arguments = key.split()
    return {"plant": plant, "controller": controller, "fab": fab}[kind](*arguments)
