"""The environments inside the tools that RL researchers already use."""

import runpy
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import baselines
import fabgym
from tests.contract.short import make, make_vec, samples

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import (  # noqa: E402
    DummyVecEnv,
    SubprocVecEnv,
    VecMonitor,
    VecNormalize,
)

from baselines.rl import NativeVecEnv  # noqa: E402

WAFERS = "fabgym/ControlWafers-v0"
EXAMPLES = Path(__file__).parents[2] / "examples"


def total_reward(seed, name="feedback"):
    env = gym.make(WAFERS, days=20)
    policy, (observation, _), total = baselines.make(name, env), env.reset(seed=seed), 0
    for _ in range(20):
        observation, reward, *_ = env.step(policy.act(observation))
        total += reward
    return total


@pytest.mark.parametrize("env_id", ["fabgym/RunToRun-v0", WAFERS, "fabgym/MiniFab-v0"])
def test_standard_wrappers(env_id):
    plain = gym.make(env_id)
    env = wrappers.RecordEpisodeStatistics(gym.make(env_id, max_episode_steps=6))
    env = wrappers.RescaleAction(env, np.float32(0), np.float32(4))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(env)))
    env = wrappers.FrameStackObservation(wrappers.TimeAwareObservation(env), 3)
    env.reset(seed=0), plain.reset(seed=0)
    shape = plain.action_space.shape
    rewards = [plain.step(np.zeros(shape))[1] for _ in range(6)]
    for _ in range(6):
        observation, _, _, truncated, info = env.step(np.full(shape, 2.0, np.float32))
    assert truncated
    assert observation.shape == (3, plain.observation_space.shape[0] + 1)
    assert info["episode"]["r"] == pytest.approx(sum(rewards))


def test_vector_wrappers():
    env = wrappers.vector.RecordEpisodeStatistics(gym.make_vec(WAFERS, 3, days=20))
    policy = baselines.make("feedback", env)
    env = wrappers.vector.DictInfoToList(wrappers.vector.NormalizeReward(env))
    observations, _ = env.reset(seed=0)
    for _ in range(20):
        observations, *_, infos = env.step(policy.act(observations))
    returns = [info["episode"]["r"] for info in infos]
    assert returns == pytest.approx([total_reward(seed) for seed in range(3)])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("context", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_async_vector_env_equals_the_native_batch(context):
    native, threaded = gym.make_vec(WAFERS, 2, days=5), gym.make_vec(WAFERS, 64, threads=2)
    threaded.reset(seed=0)
    threaded.step(threaded.action_space.sample())  # a helper exists when the workers start
    workers = gym.make_vec(WAFERS, 2, "async", {"context": context}, days=5)
    try:
        np.testing.assert_equal(native.reset(seed=3)[0], workers.reset(seed=3)[0])
        for _ in range(12):
            actions = native.action_space.sample()
            np.testing.assert_equal(native.step(actions)[:4], workers.step(actions)[:4])
    finally:
        workers.close()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", pytest.param(None, marks=pytest.mark.slow)])
def test_subprocess_workers_equal_the_adapter(method):
    workers = make_vec_env(
        f"fabgym:{WAFERS}",
        2,
        seed=4,
        env_kwargs={"days": 5},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    native = NativeVecEnv(gym.make_vec(WAFERS, 2, days=5))
    native.seed(4)
    try:
        policy = baselines.make("feedback", workers)
        np.testing.assert_equal(observations := native.reset(), workers.reset())
        for _ in range(12):
            actions = policy.act(observations)
            observations, rewards, dones, infos = native.step(actions)
            expected = workers.step(actions)
            np.testing.assert_equal((observations, dones), (expected[0], expected[2]))
            np.testing.assert_allclose(rewards, expected[1], rtol=1e-6)
            for info in expected[3]:
                info.pop("episode", None)
            np.testing.assert_equal(infos, list(expected[3]))
    finally:
        workers.close()


def test_evaluate_policy_scores_a_baseline_with_memory():
    env = VecMonitor(NativeVecEnv(gym.make_vec(WAFERS, 3, days=20)))
    env.seed(0)
    returns, _ = evaluate_policy(baselines.make("lp", env), env, 6, return_episode_rewards=True)
    assert returns[:3] == pytest.approx([total_reward(seed, "lp") for seed in range(3)], rel=1e-5)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)
def test_the_adapter_passes_on_episode_statistics(env_id, mode):
    if mode == "SameStep":
        pytest.importorskip("gymnasium", "1.4")  # before which its wrapper drops a step
    batch = make_vec(env_id, 3, autoreset_mode=mode)
    plants = NativeVecEnv(wrappers.vector.RecordEpisodeStatistics(batch))
    singles = DummyVecEnv([lambda: Monitor(make(env_id))] * 3)
    plants.seed(3), singles.seed(3)
    np.testing.assert_equal(plants.reset(), singles.reset())
    ends = 0
    for actions in samples(batch, 120):
        (observations, *_, infos), (expected, *_, wanted) = (
            plants.step(actions),
            singles.step(actions),
        )
        np.testing.assert_equal(observations, expected)
        for info, want in zip(infos, wanted, strict=True):
            ours, theirs = info.pop("episode", None), want.pop("episode", None)
            np.testing.assert_equal(info, want)
            assert bool(ours) == bool(theirs)
            if ours:
                ends += 1
                assert (ours["r"], ours["l"]) == pytest.approx((theirs["r"], theirs["l"]), abs=1e-5)
    assert ends >= 3


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_adapter_finds_masks_and_attributes_in_gymnasiums_own_batches(mode):
    from sb3_contrib import MaskablePPO

    env_id = "fabgym/MiniFabDispatch-v0"
    plants = NativeVecEnv(make_vec(env_id, 2, vectorization_mode=mode))
    native = NativeVecEnv(make_vec(env_id, 2))
    try:
        assert not plants.has_attr("nothing")
        assert plants.get_attr("scenario") == native.get_attr("scenario")
        masks = [
            MaskablePPO("MlpPolicy", each, n_steps=32, n_epochs=1, seed=0).learn(64).rollout_buffer
            for each in (plants, native)
        ]
        np.testing.assert_equal(masks[0].action_masks, masks[1].action_masks)
        np.testing.assert_equal(plants.env_method("metrics"), native.env_method("metrics"))
    finally:
        plants.close()


def test_the_adapter_refuses_a_batch_that_cannot_restart_one_plant():
    uneven = partial(make_vec, "fabgym/MiniFabDispatch-v0", 2)
    for batch, cure in [
        (gym.make_vec("CartPole-v1", 2), "sync"),
        (wrappers.vector.NormalizeObservation(uneven()), "VecNormalize"),
        (wrappers.vector.RecordEpisodeStatistics(uneven(vectorization_mode="sync")), "VecMonitor"),
    ]:
        with pytest.raises(fabgym.InputError, match=cure):
            NativeVecEnv(batch)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
@pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)
def test_minari_records_the_infos_and_recovers_the_plant(env_id, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(env_id, scenario=make(env_id).scenario), record_infos=True)
    env.reset(seed=0)
    actions = samples(env, 3)
    costs = [env.step(action)[4]["cost"] for action in actions]
    dataset = env.create_dataset("plant-v0")
    assert dataset[0].infos["cost"].tolist() == [0, *costs]
    again = dataset.recover_environment()
    again.reset(seed=0)
    assert [again.step(action)[4]["cost"] for action in actions] == costs


def test_vec_normalize():
    env = VecNormalize(VecMonitor(NativeVecEnv(gym.make_vec(WAFERS, 4, days=20))))
    model = sb3.PPO("MlpPolicy", env, n_steps=32, batch_size=64, n_epochs=1, seed=0).learn(256)
    assert env.obs_rms.count > 256
    assert np.isfinite(evaluate_policy(model, env, 4)).all()


def test_minari_example(tmp_path, monkeypatch, capsys):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for _ in range(2):  # the second run finds the dataset
        dataset = runpy.run_path(str(EXAMPLES / "minari_dataset.py"))["dataset"]
        assert "5 episodes, 1820 steps" in capsys.readouterr().out
    env, episode = dataset.recover_environment(), dataset[1]
    env.reset(seed=2_000_000_001)
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
