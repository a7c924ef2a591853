"""Stable-Baselines3's models, passed as they are."""

import functools

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from tests.bench.toy import ToyEnv, by_hand

sb3 = pytest.importorskip("stable_baselines3")


def test_a_model_is_scored_with_the_scaling_that_it_was_trained_with(tmp_path):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    scaler = VecNormalize(DummyVecEnv([ToyEnv]))
    model = sb3.PPO("MlpPolicy", scaler, n_steps=64, n_epochs=1, seed=0).learn(64)

    def scored():
        return fabgym.evaluate(model, ToyEnv(), episodes=3, out=tmp_path).costs

    def act(observation):
        return model.predict(scaler.normalize_obs(observation), deterministic=True)[0]

    first = scored()
    np.testing.assert_allclose(first, by_hand(ToyEnv(), act, range(3)), rtol=1e-12)
    log = (tmp_path / "episodes.jsonl").read_text()
    assert scored().tolist() == first.tolist()
    assert (tmp_path / "episodes.jsonl").read_text() == log
    assert fabgym.evaluate(model, ToyEnv(), episodes=3, jobs=2).costs.tolist() == first.tolist()

    model.learn(64)  # another model now, which inherits nothing
    assert scored().tolist() != first.tolist()
    np.testing.assert_allclose(scored(), by_hand(ToyEnv(), act, range(3)), rtol=1e-12)


def test_a_maskable_model_gets_its_masks():
    maskable = pytest.importorskip("sb3_contrib").MaskablePPO
    env = gym.make("fabgym/MiniFabDispatch-v0", days=3)
    model = maskable("MlpPolicy", env, seed=0)
    for choice, bias in enumerate(model.policy.action_net.bias.data):
        bias += choice  # it prefers the last place, which is seldom a real candidate

    def act(observation):
        masks = env.unwrapped.action_masks()
        return model.predict(observation, deterministic=True, action_masks=masks)[0]

    costs = fabgym.evaluate(model, env, episodes=2).costs
    np.testing.assert_allclose(costs, by_hand(env, act, range(2)), rtol=1e-12)
    assert costs[0] != by_hand(env, lambda o: model.predict(o, deterministic=True)[0], [0])[0]


@pytest.mark.parametrize(
    ("name", "keywords", "algorithm", "network"),
    [
        ("RunToRun", {"ranges": {"runs": [5, 15]}}, "RecurrentPPO", "MlpLstmPolicy"),
        ("MiniFabDispatch", {"days": 2}, "MaskablePPO", "MlpPolicy"),
    ],
)
def test_a_model_scores_in_batches_what_it_does_alone(name, keywords, algorithm, network):
    env = gym.make(f"fabgym/{name}-v0", **keywords)
    model = getattr(pytest.importorskip("sb3_contrib"), algorithm)(network, env, seed=0)
    shapes, predict = set(), model.policy.predict

    @functools.wraps(predict)
    def watched(observation, **more):
        shapes.add(np.shape(observation)[:-1])
        return predict(observation, **more)

    model.policy.predict = watched
    batched = fabgym.evaluate(model, env, episodes=9).costs
    assert shapes == {(1,), (3,), (2,)}
    alone = fabgym.evaluate(model, gym.Wrapper(env), episodes=9).costs
    assert () in shapes
    np.testing.assert_allclose(batched, alone, rtol=1e-5)


def test_a_model_that_does_not_fit_is_refused_or_doubted(tmp_path):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    rescaled = gym.wrappers.RescaleAction(ToyEnv(), np.float32(0), np.float32(1))
    model = sb3.PPO("MlpPolicy", rescaled, seed=0)
    assert not fabgym.evaluate(model, rescaled, episodes=1).notes
    for form in (model, model.policy):
        with pytest.raises(fabgym.InputError, match="does not fit this environment"):
            fabgym.evaluate(form, ToyEnv(), episodes=1)

    scaler = VecNormalize(DummyVecEnv([ToyEnv]))
    sb3.PPO("MlpPolicy", scaler, n_steps=64, n_epochs=1).learn(64).save(tmp_path / "model")
    loaded = sb3.PPO.load(tmp_path / "model")
    assert "VecNormalize" in str(fabgym.evaluate(loaded, ToyEnv(), episodes=1))
