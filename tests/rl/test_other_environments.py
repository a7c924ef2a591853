"""Policies, agents and training on environments that are no plants."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import baselines
import fabgym
from baselines.rl import Residual, load_agent
from baselines.rl.unit_actions import UnitActions

TINY = {"steps": 64, "plants": 2, "n_steps": 16, "batch_size": 16, "n_epochs": 1, "layers": [4]}
ACTIONS = {
    "box": spaces.Box(np.float32([[0, -2], [1, 5]]), np.float32([[1, 2], [3, 9]])),
    "discrete": spaces.Discrete(3, start=-1),
    "several": spaces.MultiDiscrete([2, 3], start=[1, 0]),
    "binary": spaces.MultiBinary(2),
    "nested": spaces.Dict(a=spaces.Discrete(2)),
}


class Strict(gym.Env):
    """It accepts only actions in its space, and its cost is not minus its reward."""

    observation_space = spaces.Dict(
        image=spaces.Box(0, 255, (2, 2), np.uint8), pair=spaces.Tuple([spaces.Discrete(2)] * 2)
    )

    def __init__(self, actions="box"):
        self.action_space = ACTIONS[actions]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return {"image": np.full((2, 2), 7, np.uint8), "pair": (0, 1)}, {}

    def step(self, action):
        assert action in self.action_space
        return self.reset()[0], 1.0, self.np_random.random() < 0.3, False, {"cost": 2.0}


@pytest.fixture(autouse=True)
def strict():
    gym.register("Strict-v0", Strict)
    yield
    del gym.registry["Strict-v0"]


def train(*arguments, **keywords):
    pytest.importorskip("stable_baselines3")
    return baselines.rl.train(*arguments, **keywords)


def test_unit_actions_reach_the_ends_of_the_space_and_share_it_evenly():
    ends = np.array([[-1.0] * 4, [0] * 4, [1] * 4])
    assert UnitActions(ACTIONS["box"])(ends).reshape(3, 4).tolist() == [
        [0, -2, 1, 5],
        [0.5, 0, 2, 7],
        [1, 2, 3, 9],
    ]
    assert UnitActions(ACTIONS["discrete"])(np.arange(3)).tolist() == [-1, 0, 1]
    thirds = np.repeat([-1, -0.34, -0.33, 0.33, 0.34, 1], 2).reshape(6, 2)
    assert UnitActions(ACTIONS["several"])(thirds).T.tolist() == [
        [1, 1, 1, 2, 2, 2],
        [0, 0, 1, 1, 2, 2],
    ]


@pytest.mark.parametrize("actions", ACTIONS)
def test_the_random_policy_acts_in_any_space_alone_as_in_a_batch(actions):
    batch = gym.make_vec("Strict-v0", 3, actions=actions)
    together = baselines.make("random", batch).act(batch.reset(seed=0)[0])
    env = gym.make("Strict-v0", actions=actions)
    policy = baselines.make("random", env)
    for plant in range(3):
        policy.seed(plant)
        action = policy.act(env.reset()[0])
        env.step(action)
        np.testing.assert_equal(action, together[plant])


@pytest.mark.parametrize("actions", [*ACTIONS][:-1])
def test_an_agent_is_trained_and_acts_in_the_environments_own_spaces(actions, tmp_path):
    train("strict", tmp_path / "agent", scenario={"actions": actions}, options=TINY)
    env = gym.make("Strict-v0", actions=actions)
    agent = load_agent(tmp_path / "agent", env)
    assert agent.caveats == ()
    assert set(agent.learning_curve.cost) == {2.0}
    env.step(agent.act(env.reset()[0]))


def test_the_curve_is_minus_the_reward_of_the_agent_that_is_written(tmp_path):
    options = {**TINY, "evaluation_episodes": 1}
    agent = train("Pendulum", tmp_path / "agent", scenario={"g": 9.0}, options=options)
    env = gym.make("Pendulum-v1", g=9.0)
    observation, rewards = env.reset(seed=1_000_000_000)[0], []
    for _ in range(200):
        observation, reward, *_ = env.step(agent.act(observation))
        rewards.append(reward)
    assert agent.learning_curve.cost[-1] == pytest.approx(-np.mean(rewards))
    assert "differs in g" in load_agent(tmp_path / "agent", gym.make("Pendulum-v1")).caveats[0]
    with pytest.raises(fabgym.InputError, match="does not fit"):
        load_agent(tmp_path / "agent", gym.make("MountainCarContinuous-v0"))


def test_what_needs_a_plant_or_a_box_says_so(tmp_path):
    with pytest.raises(fabgym.InputError, match="Pendulum has no codec"):
        Residual(gym.make("Pendulum-v1"), "random")
    with pytest.raises(fabgym.InputError, match="cannot act in Dict"):
        train("Strict-v0", tmp_path / "agent", scenario={"actions": "nested"})
    with pytest.raises(fabgym.InputError, match="unexpected keyword argument 'gravity'"):
        train("Pendulum-v1", tmp_path / "agent", scenario={"gravity": 1})


@pytest.mark.slow
def test_the_common_settings_learn_to_balance_a_pole(tmp_path):
    agent = train("CartPole-v1", tmp_path / "agent", options={"steps": 30_000})
    env = gym.make("CartPole-v1")
    observation, steps, ended = env.reset(seed=0)[0], 0, False
    while not ended:
        observation, _, *ends, _ = env.step(agent.act(observation))
        steps, ended = steps + 1, any(ends)
    assert steps >= 195  # which solves CartPole-v0; a random policy lasts about 22
