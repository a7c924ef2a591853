"""Environments that are no plants, and policies that run inside one."""

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from fabgym import InputError, Tunable
from fabgym.bench.running import blocks
from tests.bench.toy import Proportional, ToyEnv

pytestmark = pytest.mark.usefixtures("no_pictures")


def brake(observation):
    return np.clip(-observation[2:], -2, 2)


def rewards(env, act, seed):
    observation, _ = env.reset(seed=seed)
    paid, ended = [], False
    while not ended:
        observation, reward, terminated, truncated, _ = env.step(act(observation))
        paid.append(reward)
        ended = terminated or truncated
    return paid


def test_a_step_costs_minus_its_reward(tmp_path):
    env = gym.make("Pendulum-v1", g=5.0)
    expected = [-np.mean(rewards(env, brake, seed)) for seed in range(4, 7)]
    for reused in (0, 3):
        env = gym.make("Pendulum-v1", g=5.0)
        result = fabgym.evaluate(brake, env, episodes=3, seed=4, out=tmp_path)
        assert result.costs == pytest.approx(expected, rel=1e-12)
        assert (result.env, result.reused, result.remarks) == ("Pendulum-v1", reused, [])
    with pytest.raises(InputError, match="another scenario"):
        fabgym.evaluate(brake, "Pendulum-v1", episodes=3, seed=4, out=tmp_path)
    doubled = gym.wrappers.TransformReward(env, lambda reward: 2 * reward)
    assert fabgym.evaluate(brake, doubled, episodes=1, seed=4).cost == pytest.approx(
        2 * expected[0]
    )


def test_an_environments_own_cost_comes_first():
    class Priced(gym.Wrapper):
        def step(self, action):
            return *super().step(action)[:4], {"cost": 3.0}

    assert fabgym.evaluate(brake, Priced(gym.make("Pendulum-v1")), episodes=2).cost == 3


def test_episodes_that_end_early_are_judged_by_their_return():
    result = fabgym.evaluate(lambda observation: 0, "CartPole-v1", episodes=6)
    lengths = [len(rewards(gym.make("CartPole-v1"), lambda _: 0, seed)) for seed in range(6)]
    assert result.metrics == {"return": np.mean(lengths), "length": np.mean(lengths)}
    assert "Judge by the metric `return`" in " ".join(result.remarks)


def test_an_episode_without_an_end_is_stopped(monkeypatch):
    monkeypatch.setattr(blocks, "MAX_OPEN_STEPS", 50)
    endless = gym.make("Pendulum-v1").unwrapped
    assert "max_episode_steps" in fabgym.compare([brake], endless, episodes=1)["brake"].error


def test_the_commands_take_its_id_and_keywords(cli):
    options = "--set", "max_episode_steps=9", "--episodes", 2, "--json"
    (plain,) = cli("bench", "pendulum-v1", "--set", "g=5.0", *options).json()["results"]
    swept = cli("sweep", "Pendulum-v1", "--vary", "g=0.5,1", "--scale", *options).json()["results"]
    assert (plain["env"], plain["metrics"]["length"]) == ("Pendulum-v1", 9)
    assert plain["cost"] == swept[0]["cost"] != swept[1]["cost"]
    refused = cli("bench", "Pendulum-v1", "--set", "mass=1")
    assert (refused.status, "'mass'" in refused.err) == (2, True)


def test_a_later_version_stands_beside_the_first(cli, monkeypatch):
    entry_point = gym.spec("fabgym/RunToRun-v0").entry_point
    later = gym.envs.registration.EnvSpec("fabgym/RunToRun-v1", entry_point, kwargs={"noise": 3})
    monkeypatch.setitem(gym.registry, later.id, later)
    options = "--policy", "jade", "--set", "runs=9", "--episodes", 2, "--json"
    first, second = cli("bench", "RunToRun", "RunToRun-v1", *options).json()["results"]
    assert [(each["env"], each["bound"]) for each in (first, second)] == [
        ("fabgym/RunToRun-v0", 1),
        ("fabgym/RunToRun-v1", 9),
    ]


class Inside(Proportional):
    inside_only = True

    def run_episodes(self, scenario, seeds):
        return [((self.gain - 0.3) ** 2 + seed % 7, scenario.steps, {}) for seed in seeds]

    def search_space(self):
        return {"gain": Tunable(0, 1)}


class Rule:
    def as_policy(self, env, **parameters):
        return Inside(env, **parameters)


def test_a_policy_may_run_whole_episodes_inside_the_plant(tmp_path):
    for reused in (0, 5):
        result = fabgym.evaluate(Rule(), ToyEnv(), episodes=5, out=tmp_path)
        seeds = [np.random.default_rng(seed).integers(2**63) for seed in range(5)]
        assert result.costs == pytest.approx([0.25 + seed % 7 for seed in seeds])
        assert result.reused == reused
    assert len((tmp_path / "episodes.jsonl").read_text().splitlines()) == 5
    tuning = fabgym.optimise(Rule(), ToyEnv(), episodes=2)
    assert tuning.parameters["gain"] == pytest.approx(0.3, abs=0.01)
    with pytest.raises(InputError, match="runs inside the plant"):
        fabgym.evaluate(Rule(), gym.wrappers.TimeLimit(ToyEnv(), 3))
