"""Zips of Stable-Baselines3, and models that do not fit the environment of their score."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from baselines.rl import load_agent
from fabgym.core.models import check_model
from tests.contract.short import make, make_vec

sb3 = pytest.importorskip("stable_baselines3")

from sb3_contrib import ARS  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

from baselines.rl import NativeVecEnv  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")

RUNS = "fabgym/RunToRun-v0"
SMALL = {"policy_kwargs": {"net_arch": [4]}, "seed": 0}


def rescaled():
    return gym.wrappers.RescaleAction(make(RUNS), np.float32(0), np.float32(1))


@pytest.mark.parametrize("policy", ["MlpPolicy", "LinearPolicy"])
@pytest.mark.parametrize("env_id", [RUNS, "Pendulum-v1"])
def test_an_ars_zip_acts_as_its_model(env_id, policy, tmp_path):
    env = gym.make(env_id)
    model = ARS(policy, env, zero_policy=False, seed=0)
    model.save(tmp_path / "ars.zip")
    observation, _ = env.reset(seed=0)
    action = load_agent(tmp_path / "ars.zip", env).act(observation)
    assert action == pytest.approx(model.predict(observation, deterministic=True)[0])
    assert action != 0


def test_a_model_or_zip_is_held_to_the_action_box_under_its_wrappers(tmp_path):
    for trained, other in (rescaled(), make(RUNS)), (make(RUNS), rescaled()):
        model = sb3.PPO("MlpPolicy", trained, **SMALL)
        model.save(tmp_path / "model.zip")
        assert check_model(model, trained, "it") == ()
        assert load_agent(tmp_path / "model.zip", trained).caveats == ()
        with pytest.raises(fabgym.InputError, match="does not fit"):
            check_model(model, other, "it")
        with pytest.raises(fabgym.InputError, match="does not fit"):
            load_agent(tmp_path / "model.zip", other)


def test_a_model_of_observations_that_a_wrapper_scaled_has_a_caveat():
    model = sb3.PPO("MlpPolicy", gym.wrappers.NormalizeObservation(make(RUNS)), **SMALL)
    assert "other bounds" in check_model(model, make(RUNS), "it")[0]


@pytest.mark.parametrize("algo", ["ppo", "off-policy"])
@pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)
def test_a_model_that_lost_its_normalisation_has_a_caveat_and_no_other_does(env_id, algo):
    env = make(env_id)
    kind, keywords = sb3.PPO, {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
    if algo != "ppo":
        discrete = isinstance(env.action_space, gym.spaces.Discrete)
        kind, keywords = sb3.DQN if discrete else sb3.TD3, {"buffer_size": 50}
    for normalised in False, True:
        plants = NativeVecEnv(make_vec(env_id, 1))
        plants = VecNormalize(plants) if normalised else plants
        model = kind("MlpPolicy", plants, **keywords, **SMALL).learn(16)
        assert check_model(model, env, "it") == ()
        model._vec_normalize_env = None  # as after `load`
        assert len(check_model(model, env, "it")) == normalised


def test_a_normalised_zip_warns_until_its_statistics_are_loaded(tmp_path):
    plants, path = VecNormalize(NativeVecEnv(make_vec(RUNS, 2))), tmp_path / "model.zip"
    sb3.PPO("MlpPolicy", plants, n_steps=8, batch_size=16, **SMALL).learn(16).save(path)
    with pytest.warns(fabgym.FabgymWarning, match="VecNormalize"):
        assert "VecNormalize" in load_agent(path, make(RUNS)).caveats[0]
    with pytest.warns(fabgym.FabgymWarning, match="VecNormalize"):
        assert "VecNormalize" in str(fabgym.evaluate(sb3.PPO.load(path), make(RUNS), episodes=2))
    fresh = VecNormalize(NativeVecEnv(make_vec(RUNS, 2)))
    assert "a new VecNormalize" in check_model(sb3.PPO.load(path, fresh), make(RUNS), "it")[0]
    with warnings.catch_warnings(action="error"):
        assert check_model(sb3.PPO.load(path, plants), make(RUNS), "it") == ()
