import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import baselines
from baselines.rl import Agent, Residual, VectorResidual
from baselines.rl.agent_file import Baseline
from fabgym import InputError

CASES = [
    ("fabgym/RunToRun-v0", "product-ewma", {"runs": 9}),
    ("fabgym/MiniFabDispatch-v0", "edd", {"days": 2}),
]


@pytest.mark.parametrize(("env_id", "name", "scenario"), CASES)
def test_no_correction_is_the_baseline(env_id, name, scenario):
    plain, env = gym.make(env_id, **scenario), Residual(gym.make(env_id, **scenario), name)
    discrete = isinstance(env.action_space, gym.spaces.Discrete)
    policy, nothing = baselines.make(name, plain), env.action_space.n - 1 if discrete else [0]
    (observation, _), truncated = plain.reset(seed=0), False
    env.reset(seed=0)
    while not truncated:
        assert not discrete or env.action_masks()[-1]
        observation, reward, _, truncated, _ = plain.step(policy.act(observation))
        assert env.step(nothing)[1] == reward


@pytest.mark.filterwarnings("ignore:.*unwrapped", "ignore:.*render")
@pytest.mark.parametrize(("env_id", "name", "scenario"), CASES)
def test_the_wrapper_passes_the_checker(env_id, name, scenario):
    check_env(Residual(gym.make(env_id, **scenario), name), skip_render_check=True)


def test_the_spec_makes_the_same_wrapper_with_a_baseline_of_its_own():
    def rewards(env):
        env.reset(seed=0)
        return [env.step([0.1])[1] for _ in range(9)]

    plant = gym.make(CASES[0][0])
    named = Residual(gym.make(CASES[0][0]), "jade", 0.1, parameters={"weight": 0.3})
    given = Residual(plant, baselines.make("jade", plant, weight=0.3), 0.1)
    again = [gym.make(given.spec), gym.make(given.spec)]
    assert len({id(env.baseline) for env in (given, *again)}) == 3
    for env in (given, *again, gym.make(EnvSpec.from_json(named.spec.to_json()))):
        assert rewards(env) == rewards(named) != rewards(Residual(plant, "jade", 0.1))


def test_the_baseline_is_not_told_the_episodes_seed():
    env, seeds = Residual(gym.make(CASES[0][0]), "random"), []
    env.baseline.seed = seeds.append
    env.reset(seed=5), env.reset(seed=6), env.reset(seed=5)
    assert seeds[0] == seeds[2] != seeds[1]
    assert not {5, 6} & set(seeds)


@pytest.mark.parametrize("by_mask", [False, True])
def test_the_batch_equals_single_plants_across_uneven_episodes(by_mask):
    """The baseline has memory, which a reset of another plant must not disturb."""
    pytest.importorskip("stable_baselines3")
    from baselines.rl.wrappers import Staggered

    env_id, name, scenario = CASES[0]
    batch = gym.make_vec(env_id, 3, **scenario)
    batch = VectorResidual(Staggered(batch, 9) if by_mask else batch, name, 0.01)
    singles = [Residual(gym.make(env_id, **scenario), name, 0.01) for _ in range(3)]
    expected = [env.reset(seed=plant)[0] for plant, env in enumerate(singles)]
    np.testing.assert_equal(batch.reset(seed=0)[0], expected)
    batch.action_space.seed(0)
    ended = np.zeros(3, dtype=bool)
    for _ in range(30):
        actions = batch.action_space.sample()
        expected = [
            env.reset()[0] if ended[plant] else env.step(actions[plant])[0]
            for plant, env in enumerate(singles)
        ]
        observations, _, _, ended, _ = batch.step(actions)
        np.testing.assert_equal(observations, expected)
        if by_mask and ended.any():
            for plant in np.flatnonzero(ended):
                expected[plant] = singles[plant].reset()[0]
            np.testing.assert_equal(batch.reset(options={"reset_mask": ended})[0], expected)
            ended = np.zeros(3, dtype=bool)
    if not by_mask:
        batch.step(actions)
        with pytest.raises(InputError, match="reset all plants"):
            batch.reset(options={"reset_mask": np.array([True, False, False])})


def test_the_agent_acts_outside_the_wrapper_as_it_learnt_inside(random_agent):
    env_id, name, scenario = CASES[0]
    plain, wrapped = gym.make(env_id, **scenario), gym.make(env_id, **scenario)
    wrapped = Residual(wrapped, baselines.make(name, wrapped, weight=0.3), 0.1)
    file = random_agent(plain, Baseline(name=name, parameters={"weight": 0.3}, scale=0.1))
    agent = Agent(plain, file)
    for seed in range(2):
        (observation, _), (seen, _) = plain.reset(seed=seed), wrapped.reset(seed=seed)
        agent.reset()
        for _ in range(9):
            observation, reward, *_ = plain.step(agent.act(observation))
            seen, inside, *_ = wrapped.step(file.network.act(seen[None], None)[0])
            assert reward == inside
