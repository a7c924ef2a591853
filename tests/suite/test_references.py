"""What the references have for plants that differ from their model."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from baselines.rl import Residual


def play(env, policy, seed=0):
    observation, truncated = env.reset(seed=seed)[0], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(policy(observation))
    return env.unwrapped.metrics()


@pytest.mark.parametrize("leads", [(5, 2, 1), (3, 0, 0), (0, 0, 0)])
def test_adaptive_fair_shares_find_the_true_demand_and_scrap(leads):
    days = dict(
        zip(("delivery_days", "reconditioning_days", "preparation_days"), leads, strict=True)
    )
    ranges = {"demand": {"factor": [0.85, 1.15]}, "min_discard": [0.13, 0.13]}
    env = gym.make("fabgym/ControlWafers-v0", days=1500, ranges=ranges, **days)
    policy = baselines.make("fair-share-adaptive", env)
    play(env, policy.act)
    estimate = (policy.used / policy.expected)[0] * env.unwrapped.codec.model.demand
    assert estimate == pytest.approx(env.unwrapped.true_scenario().demand, rel=0.015)
    assert 1 - policy.returned / policy.used == pytest.approx(np.full((1, 4), 0.13), abs=0.005)


def test_valued_stock_costs_what_was_paid_less_what_the_stock_gained():
    paid, valued = (gym.make("fabgym/ControlWafers-v0", values_stock=on) for on in (False, True))

    def worth(observation):
        stock = paid.unwrapped.codec.decode(observation[None])
        return (stock.ready + stock.pipeline.sum(axis=2))[0] @ [80, 70, 60, 50]

    before, _ = paid.reset(seed=0)
    valued.reset(seed=0)
    paid.action_space.seed(0)
    for _ in range(30):
        after, _, _, _, info = paid.step(action := paid.action_space.sample())
        expected = info["cost"] - (worth(after) - worth(before))
        assert valued.step(action)[-1]["cost"] == pytest.approx(expected)
        before = after


@pytest.mark.parametrize(("power", "lots"), [(0, 30), (1, 15), (2, 8)])
def test_echelon_scales_its_level_with_the_load(power, lots):
    """Demand is 3 of the nominal 6, so ten shifts of it count as 30 x (1/2)^power lots."""
    env = gym.make("fabgym/MiniFab-v0", demand="steady", ranges={"peak_demand": [3, 3]}, shifts=40)
    policy = baselines.make(
        "echelon", env, safety_stock=0, lead_time=10, lags=[0] * 6, load_power=power
    )
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        observation, _, _, _, info = env.step(policy.act(observation))
    assert info["wip"] + info["stock"] - info["backlog"] == lots - 3


def test_echelon_can_count_what_a_residual_agent_released():
    def backlog(counts):
        settings = {"safety_stock": 4, "lead_time": 11, "lags": [0, 3.6, 0, 0, 0, 8]}
        plant = gym.make("fabgym/MiniFab-v0", demand=4, shifts=300)
        env = Residual(plant, "echelon", parameters={**settings, "counts_corrections": counts})
        return play(env, lambda _: np.eye(7)[0])["backlog"]

    # Otherwise it misses a lot or two each shift, and never grants their quota.
    assert backlog(True) < 1 < 50 < backlog(False)


def test_composite_plus_without_its_terms_is_composite():
    settings = {"setup": 2.0, "ahead": 0.3, "slack": 0.01}
    rules = {
        "plain": baselines.recipe("composite", **settings),
        "off": baselines.recipe("composite-plus", **settings, fill=0, tie=0),
        "on": baselines.recipe("composite-plus", **settings),
    }
    env = gym.make("fabgym/FoundryDispatch-v0", warmup=0, days=10)
    found = fabgym.compare(rules, env, episodes=1)
    assert found["plain"].cost == found["off"].cost != found["on"].cost
