"""What every registered environment promises."""

import copy
import multiprocessing
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import fabgym
from baselines.rl.hyperparameters import default_hyperparameters
from fabgym.plant import check_plant
from tests.contract.short import keywords, make, make_vec, samples, small

pytestmark = pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)

THREADED = 300  # plants; a few would all go to one thread


def trajectory(env, actions):
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][3] is True:
            env.reset()
    return steps


def test_check_plant_has_no_complaint(env_id):
    check_plant(env_id, **keywords(env_id))


def test_it_states_what_scoring_and_training_need(env_id):
    scenario = make(env_id).scenario
    assert scenario.length_field
    assert scenario.suggested_episodes >= 2
    assert default_hyperparameters(scenario.training_defaults, "ppo").steps >= 100_000


def test_gymnasium_checker_has_no_complaint(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(env_id).unwrapped)


def test_stable_baselines_checker_has_no_complaint(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(make(env_id))


def test_stays_inside_its_spaces_under_any_action(env_id):
    """Full-length episodes, with each plant held at its own extreme."""
    env = gym.make_vec(env_id, 6, **small(env_id))
    env.action_space.seed(0)
    observations, _ = env.reset(seed=0)
    for step in range(1000):
        assert env.observation_space.contains(observations)
        actions = env.action_space.sample()
        if isinstance(env.single_action_space, gym.spaces.Box):
            actions[:3] = np.reshape([np.inf, -1e30, (-1) ** step], (3, 1))
            actions[3] = np.sign(actions[3])
        else:
            actions[:2] = 0, env.single_action_space.n - 1
        observations, rewards, terminated, _, info = env.step(actions)
        assert np.isfinite([rewards, info["cost"]]).all()
        assert not terminated.any()


def test_an_action_out_of_range_is_clipped_or_if_discrete_refused(env_id):
    first, second = make(env_id), make(env_id)
    first.reset(seed=0), second.reset(seed=0)
    if isinstance(first.action_space, gym.spaces.Discrete):
        with pytest.raises(fabgym.InputError, match="whole number"):
            first.step(first.action_space.n)
        return
    actions = [3 * action for action in samples(first, 10)]
    np.testing.assert_equal(trajectory(first, actions), trajectory(second, np.clip(actions, -1, 1)))


def test_steps_return_new_arrays_and_plain_values(env_id):
    env = make(env_id, reward="cost")
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    first, _ = env.reset(seed=0)
    second, reward, terminated, truncated, info = env.step(env.action_space.sample())
    assert not np.shares_memory(first, second)
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    assert reward == -info["cost"]
    assert all(isinstance(value, int | float) for value in info.values())


@pytest.mark.parametrize("build", [make, lambda env_id: make_vec(env_id, 3)], ids=["one", "batch"])
def test_continues_identically_after_pickling(env_id, build):
    env = build(env_id)
    env.reset(seed=1)
    trajectory(env, samples(env, 10))
    twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    actions = samples(env, 150)
    expected = trajectory(env, actions)
    assert any(np.any(step[3]) for step in expected)
    for twin in twins:
        np.testing.assert_equal(trajectory(twin, actions), expected)
        np.testing.assert_equal(twin.unwrapped.metrics(), env.unwrapped.metrics())


def test_equals_its_vector_form_plant_for_plant(env_id):
    native = make_vec(env_id, 3)
    singles = make_vec(env_id, 3, vectorization_mode="sync")
    np.testing.assert_equal(native.reset(seed=5), singles.reset(seed=5))
    ends = 0
    for actions in samples(native, 150):
        *ours, info = native.step(actions)
        *theirs, expected = singles.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal({name: info[name] for name in expected}, expected)
        ends += ours[3].sum()
    assert ends >= 3


def test_threads_and_the_path_of_large_batches_change_no_result(env_id, monkeypatch):
    plain, shared = (make_vec(env_id, THREADED, threads=threads) for threads in (1, 3))
    np.testing.assert_equal(plain.reset(seed=5), shared.reset(seed=5))
    actions = [each * 2 if each.ndim > 1 else each for each in samples(plain, 30)]  # to be clipped
    expected = [*map(plain.step, actions)]
    for module in "plants", "copying":
        monkeypatch.setattr(f"fabgym.core.{module}.MANY_PLANTS", 16)
    np.testing.assert_equal([*map(shared.step, actions)], expected)
    if actions[0].ndim > 1:
        actions[0][77, -1] = np.nan
        with pytest.raises(fabgym.InputError, match="plant 77 holds NaN"):
            shared.step(np.asfortranarray(actions[0], np.float64))


@pytest.mark.parametrize("build", [make, lambda env_id: make_vec(env_id, 3)], ids=["one", "batch"])
def test_a_bad_action_raises_and_changes_nothing(env_id, build):
    env, untouched = build(env_id), build(env_id)
    env.reset(seed=2), untouched.reset(seed=2)
    actions = samples(env, 5)
    with_nan = np.array(actions[0], dtype=float)
    with_nan.flat[-1] = np.nan
    for bad in (with_nan, np.zeros((2, 5, 3)), np.zeros(with_nan.size + 1), None, "left"):
        with pytest.raises(fabgym.InputError, match="action"):
            env.step(bad)
    np.testing.assert_equal(trajectory(env, actions), trajectory(untouched, actions))


@pytest.mark.parametrize("mode", ["ansi", "rgb_array", "human"])
def test_renders_without_changing_the_plant(env_id, mode):
    env, plain = make(env_id, render_mode=mode), make(env_id)
    env.reset(seed=0), plain.reset(seed=0)
    before, actions = env.render(), samples(env, 1 if mode == "human" else 5)
    np.testing.assert_equal(trajectory(env, actions), trajectory(plain, actions))
    if mode == "human":
        assert before is None
    else:
        after = env.render()
        assert np.shape(before) == np.shape(after) == (() if mode == "ansi" else (480, 960, 3))
        assert np.any(before != after)
    env.close()


def test_record_video(env_id, tmp_path):
    pytest.importorskip("moviepy")
    folder = tmp_path / "videos"
    env = gym.wrappers.RecordVideo(
        make(env_id, render_mode="rgb_array"), folder, disable_logger=True
    )
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.close()
    assert next(folder.glob("*.mp4")).stat().st_size > 1000


def _step_and_send(env, actions, pipe):
    pipe.send(env.step(actions)[0])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_survive_a_fork(env_id):
    env = make_vec(env_id, THREADED, threads=2)
    env.reset(seed=0)
    first, second = samples(env, 2)
    env.step(first)  # the parent's threads now exist
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=_step_and_send, args=(env, second, sender), daemon=True
    )
    child.start()
    try:
        assert receiver.poll(60), "the child is deadlocked"
        np.testing.assert_equal(receiver.recv(), env.step(second)[0])
    finally:
        child.kill()
        child.join()
