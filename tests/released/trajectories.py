"""Short runs of every plant and controller, as lists of numbers."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
import fabgym
from fabgym.fab import load_fab, simulate
from fabgym.tasks import TASKS

TESTS = Path(__file__).parent.parent
FABS = {
    "intel": "intel",
    "II": "II",
    "sample": TESTS / "samples" / "fab-v1.toml",
}
STEPS = 60


def ids():
    """Every id that importing fabgym registers."""
    return [env_id for env_id in gym.registry if env_id.startswith(("fabgym/", "fabgym-suite/"))]


def keywords(env_id):
    return {"fab": "intel"} if env_id.startswith("fabgym/Fab") else {}


def make(env_id):
    return gym.make(env_id, **keywords(env_id))


def arbitrary_action(space, step):
    if isinstance(space, gym.spaces.Discrete):
        return step * 7 % space.n
    return np.sin(step + 2 * np.arange(space.shape[0])) / 2


def plant(env_id):
    """Two episodes' first steps under arbitrary actions. Each column is an entry of the result."""
    env, rows = make(env_id), []
    for seed in 0, None:
        observation, _ = env.reset(seed=seed)
        weights = 1 + np.sin(np.arange(len(observation))) / 2  # so that a swap of features shows
        for step in range(STEPS):
            action = arbitrary_action(env.action_space, step)
            observation, reward, _, truncated, info = env.step(action)
            seen = {"features": len(observation), "observation": np.abs(observation) @ weights}
            rows.append({**info, **seen, "reward": reward, "truncated": truncated})
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def batch(env_id):
    """The first steps of two plants of a native batch, which take different actions."""
    env = gym.make_vec(env_id, 2, **keywords(env_id))
    observations, _ = env.reset(seed=5)
    weights = 1 + np.sin(np.arange(observations.shape[1])) / 2
    columns = {"observation": [], "reward": []}
    for step in range(STEPS // 4):
        actions = [arbitrary_action(env.single_action_space, step + plant) for plant in (0, 1)]
        observations, rewards, *_ = env.step(np.array(actions))
        columns["observation"] += (np.abs(observations) @ weights).tolist()
        columns["reward"] += rewards.tolist()
    return columns


def reference(name, split):
    """The cost of a task's reference in its first scoring episode, up to the hidden end."""
    task = TASKS[name]
    env = gym.make(task.env_id(split))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        policy = baselines.make(task.reference, env, **task.parameters)
        return {"cost": [fabgym.evaluate(policy, env, episodes=1, seed=task.seed(split)).cost]}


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
    kinds = {each.__name__: each for each in (plant, batch, reference, controller, fab)}
    return kinds[kind](*arguments)
