"""The environments inside the tools that RL researchers already use."""

import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import baselines

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize  # noqa: E402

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
