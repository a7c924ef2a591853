"""Gymnasium's conventions for specs and batches, on every registered environment."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

import fabgym
from tests.contract.short import keywords, make, make_vec, samples, small

pytestmark = pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)


def test_reset_and_step_give_infos_of_one_shape(env_id):
    env = make(env_id)
    first, second = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in second.items()}
    assert not any(first.values())


def test_time_aware_observation_counts_to_the_end_of_an_episode(env_id):
    env = gym.wrappers.TimeAwareObservation(make(env_id))
    env.reset(seed=0)
    steps, truncated = 0, False
    while not truncated:
        observation, _, _, truncated, _ = env.step(env.action_space.sample())
        steps += 1
    assert observation[-1] == steps
    assert observation in env.observation_space
    assert env.unwrapped.scenario.episode_steps in (None, env.max_timesteps)


def test_a_spec_with_a_scenario_object_is_json_that_makes_the_same_plant(env_id):
    scenario = make(env_id).scenario
    whole = type(scenario).load(scenario, **dict(scenario))
    for given in scenario, whole:
        spec = EnvSpec.from_json(gym.make(env_id, scenario=given).spec.to_json())
        assert gym.make(spec).unwrapped.scenario == scenario
    batch = gym.make_vec(env_id, 2, scenario=scenario, autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(EnvSpec.from_json(batch.spec.to_json()))
    assert (again.scenario, again.num_envs, again.metadata) == (scenario, 2, batch.metadata)


def test_a_spec_with_numpy_values_and_paths_is_json(env_id, tmp_path):
    (tmp_path / "plant.toml").write_text("format_version = 1")
    given = {key: np.array(value)[()] for key, value in keywords(env_id).items()}
    spec = gym.make(env_id, scenario=tmp_path / "plant.toml", **given).spec
    expected = {**keywords(env_id), "scenario": str(tmp_path / "plant.toml")}
    assert json.loads(spec.to_json())["kwargs"] == expected


@pytest.mark.parametrize("limit", [None, 7])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_limit_and_autoreset_mode_act_as_in_gymnasiums_own_batch(env_id, mode, limit):
    native = make_vec(env_id, 3, autoreset_mode=mode, max_episode_steps=limit)
    theirs = gym.vector.SyncVectorEnv(
        [lambda: make(env_id, max_episode_steps=limit)] * 3, autoreset_mode=mode
    )
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(native.reset(seed=1), theirs.reset(seed=1))
    ends = 0
    for actions in samples(native, 20 if limit else 100):
        ours, expected = native.step(actions), theirs.step(actions)
        for info in ours[4], expected[4]:
            info["final_obs"] = list(info.get("final_obs", ()))
        np.testing.assert_equal(ours, expected)
        ends += ours[3].sum()
        if mode is AutoresetMode.DISABLED and ours[3].any():
            with pytest.raises(ResetNeeded, match="reset_mask"):
                native.step(actions)
            restarts = [env.reset(options={"reset_mask": ours[3]}) for env in (native, theirs)]
            np.testing.assert_equal(*restarts)
    assert ends >= 2


def test_a_batch_draws_from_its_np_random(env_id):
    env = gym.make_vec(env_id, 2, **small(env_id))
    actions = samples(env, 200)

    def observed(seed):
        env.np_random = np.random.default_rng(seed)
        return np.array([env.reset()[0], *(env.step(each)[0] for each in actions)])

    first = observed(1)
    env.reset(seed=0)
    assert (observed(1) == first).all()
    assert (observed(2) != first).any()


def test_bad_keywords_of_a_batch_name_the_way_out(env_id):
    with pytest.raises(fabgym.InputError, match="Did you mean 'SameStep'"):
        make_vec(env_id, 2, autoreset_mode="same_step")
    with pytest.raises(fabgym.InputError, match="max_episode_steps must be a whole number"):
        make_vec(env_id, 2, max_episode_steps=0)
