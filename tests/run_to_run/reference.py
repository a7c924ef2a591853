"""Independent references, and a loop that runs a policy."""

import gymnasium as gym
import numpy as np

import baselines

NAMES = ("RunToRun", "RunToRunCyclic", "RunToRunHighMix")
POLICIES = ("tool-ewma", "product-ewma", "jade", "double-ewma", "kalman")


def play(name, policy, plants=1, *, seed=0, parameters=None, **scenario):
    """One episode's `info`, each entry as (runs, plants)."""
    env = gym.make_vec(f"fabgym/{name}-v0", plants, **scenario)
    act = policy if callable(policy) else baselines.make(policy, env, **parameters or {}).act
    observations, _ = env.reset(seed=seed)
    infos = []
    for _ in range(env.scenario.runs):
        observations, _, _, _, info = env.step(act(observations))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0] if key[0] != "_"}


def idle(observations):
    return np.zeros((len(observations), 1))


def exact_errors(by_tool, weight, ratios, campaigns, errors, drift, theta, cycles):
    """E[output^2] at each run of the last cycle, from the moments of (1, level, D0, D1, shock)."""
    one, level, *estimates, shock = np.eye(5)
    moments = np.outer(one, one)
    for _ in range(cycles):
        squares = []
        for product in np.repeat([0, 1], campaigns):
            moments[4], moments[:, 4], moments[4, 4] = 0, 0, 1
            slot = 0 if by_tool else product
            output = (errors[product] + drift) * one + level + shock
            output = output - ratios[product] * estimates[slot]
            squares.append(output @ moments @ output)
            step = np.eye(5)
            step[1] += drift * one + (1 - theta) * shock
            step[2 + slot] += weight * output
            moments = step @ moments @ step.T
    return np.array(squares)
