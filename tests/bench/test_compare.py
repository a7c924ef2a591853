import io
import math
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
import fabgym
from fabgym import InputError
from fabgym.bench import PolicyError, Recipe
from fabgym.bench.results.episode import TRACE_POINTS, Trace
from fabgym.core.executors import workers
from tests.bench.toy import Proportional, ToyEnv, ToyVectorEnv, by_hand

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.ActionRangeWarning")


def half(observation):
    return -0.5 * observation


class Acts:
    def act(self, observation):
        assert observation.shape == (1,)
        return half(observation)


class Predicts:
    def predict(self, observation, deterministic=False):
        assert deterministic
        return half(observation), None


class Counts:
    """Has a memory and no way to clear it."""

    steps = 0

    def act(self, observation):
        self.steps += 1
        return half(observation) + 0.001 * self.steps


class Recurrent:
    def predict(self, observation, state=None, episode_start=None):
        assert episode_start[0] == (state is None)
        steps = (state or 0) + 1
        return half(observation) + 0.001 * steps, steps


class Dithers:
    def __init__(self):
        self.generator = np.random.default_rng(5)

    def act(self, observation):
        return self.generator.uniform(-1, 1, 1)


SHARED = np.random.default_rng()


class UsesShared:
    def act(self, observation):
        return SHARED.uniform(-1, 1, 1)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize(
    "policy", [half, Acts(), Acts, Predicts(), Recipe("p", Proportional, {"gain": 0.5})]
)
def test_every_kind_of_policy_equals_the_plain_loop(policy, ragged):
    env = ToyEnv(ragged=ragged)
    result = fabgym.evaluate(policy, env, episodes=13, seed=7)
    close(result.costs, by_hand(env, half, range(7, 20)))
    assert result.episodes[-1].metrics["peak"] == env.metrics()["peak"]
    assert (len({episode.steps for episode in result.episodes}) > 1) == ragged


@pytest.mark.parametrize(
    ("name", "keywords", "policy"),
    [
        ("RunToRun", {"runs": 40}, "product-ewma"),
        ("ControlWafers", {"days": 20}, "feedback"),
        ("MiniFab", {"shifts": 20}, "push"),
        ("MiniFabDispatch", {"days": 3}, "edd"),
    ],
)
def test_real_plants_equal_the_plain_loop(name, keywords, policy):
    env = gym.make(f"fabgym/{name}-v0", **keywords)
    made = baselines.make(policy, env)
    result = fabgym.evaluate(made, env, episodes=9, seed=3)
    assert (result.env, result.policy) == (f"fabgym/{name}-v0", policy)
    close(result.costs, by_hand(env, made.act, range(3, 12), made.reset))
    assert result.episodes[-1].metrics == pytest.approx(env.unwrapped.metrics(), nan_ok=True)


def test_no_episode_remembers_another():
    expected = [by_hand(ToyEnv(), Counts().act, [seed])[0] for seed in range(6)]
    for policy in (Counts(), Recurrent()):
        close(fabgym.evaluate(policy, ToyEnv(), episodes=6).costs, expected)


def test_numbers_depend_on_neither_jobs_nor_the_number_of_episodes():
    env = ToyEnv(ragged=True)
    policies = {
        "batch": Proportional(env),
        "random": baselines.make("random", env),
        "memory": Counts(),
        "own generator": Dithers(),
        "module's generator": UsesShared(),
        "numpy": lambda observation: np.random.uniform(-1, 1, 1),  # noqa: NPY002
        "python": lambda observation: [random.random()],
        "space": lambda observation: env.action_space.sample(),
    }
    before = random.getstate()
    serial = fabgym.compare(policies, env, episodes=11).to_pandas(episodes=True)
    assert random.getstate() == before
    assert len(serial) == 88
    with ThreadPoolExecutor(3) as threads, workers(2) as pool:
        for executor in (threads, pool):
            found = fabgym.compare(policies, env, episodes=11, executor=executor)
            pd.testing.assert_frame_equal(found.to_pandas(episodes=True), serial, check_exact=True)
    for name, part in fabgym.compare(policies, env, episodes=3, seed=4).items():
        assert part.costs.tolist() == serial.cost[serial.policy == name].tolist()[4:7]


def test_a_policy_with_a_generator_draws_anew_in_each_episode():
    assert len(set(fabgym.evaluate(Dithers(), ToyEnv(noise=[0]), episodes=5).costs)) == 5


def test_a_policy_that_holds_the_environment_sees_the_one_that_is_stepped():
    class Holder:
        def __init__(self, env):
            self.env = env

        def act(self, observation):
            return -0.5 * self.env._plants.observations[0]

    env = ToyEnv()
    expected = by_hand(ToyEnv(), half, range(3))
    for policy in (Holder, Holder(env), lambda _: -0.5 * env._plants.observations[0]):
        close(fabgym.evaluate(policy, env, episodes=3).costs, expected)


def test_a_policy_that_cannot_be_copied_runs_serially():
    policy = Acts()
    policy.lock = threading.Lock()
    close(fabgym.evaluate(policy, ToyEnv(), episodes=2).costs, by_hand(ToyEnv(), half, [0, 1]))


def test_wrappers_are_honoured_or_refused():
    def wrapped():
        return gym.wrappers.NormalizeObservation(gym.wrappers.TimeLimit(ToyEnv(), 7))

    result = fabgym.compare([half, Proportional(ToyEnv(), gain=0.5)], wrapped(), episodes=3)
    for each in result.values():
        close(each.costs, [by_hand(wrapped(), half, [seed])[0] for seed in range(3)])
        assert each.bound is None
    assert "NormalizeObservation, TimeLimit" in str(result)

    plain = by_hand(ToyEnv(pull=0.2), half, [0, 1])
    watched = gym.wrappers.RecordEpisodeStatistics(ToyEnv(pull=0.2))
    for env in (watched, ToyVectorEnv(5, pull=0.2), ToyEnv(pull=0.2, render_mode="ansi")):
        result = fabgym.compare([half], env, episodes=2)
        close(result["half"].costs, plain)
        assert not result.remarks
    for env in (gym.wrappers.vector.ClipAction(ToyVectorEnv(2)), 3):
        with pytest.raises(InputError, match="env must be"):
            fabgym.evaluate(half, env)


def test_faults_are_reported_and_the_others_run():
    class Late(Acts):
        def seed(self, seed):
            self.share = 1 / (seed % 2)

    class Unbuilt:
        def __init__(self):
            raise KeyError("gain")

    env = ToyEnv(pull=1.5, steps=100)
    result = fabgym.compare(
        {
            "late": Late(),
            "unbuilt": Unbuilt,
            "nan": lambda observation: [math.nan],
            "exits": lambda observation: exit(3),
            "unstable": Proportional(env, gain=0.3),
            "good": Proportional(env),
        },
        env,
        episodes=8,
    )
    statuses = {name: each.status for name, each in result.items()}
    assert list(statuses.items())[:2] == [("good", "ok"), ("unstable", "diverged")]
    assert set(list(statuses.values())[2:]) == {"failed"}
    assert "ZeroDivisionError" in result["late"].error
    assert "test_compare.py, line" in result["late"].error
    assert "NaN" in result["nan"].error
    assert result["unstable"].clipped > 0
    assert "unstable: unstable" in str(result)
    assert "cut to the action's range" in str(result)
    assert result.to_pandas().cost.isna().sum() == 4
    result.plot().savefig(io.BytesIO())
    with pytest.raises(PolicyError, match="ZeroDivisionError"):
        fabgym.evaluate(Late(), env, episodes=8)


def test_ctrl_c_in_compiled_code_is_no_fault_of_the_policy():
    def interrupted(observation):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        fabgym.compare([interrupted], ToyEnv())


def test_an_infinite_cost_is_a_divergence():
    result = fabgym.compare([half], ToyEnv(pull=1e30), episodes=2)
    assert (result["half"].status, result.best) == ("diverged", None)
    result.plot().savefig(io.BytesIO())
    result["half"].plot().savefig(io.BytesIO())


def test_figures_agree_with_theory_and_with_the_episodes():
    env = ToyEnv(steps=400)
    result = fabgym.compare([Proportional(env, gain=0.2), Proportional], env, episodes=20)
    assert list(result) == ["Proportional (2)", "Proportional"]
    weak = result["Proportional"]
    assert weak.analysis.cost == pytest.approx(0.01 / 0.64)
    assert weak.ci95[0] < weak.analysis.cost < weak.ci95[1]
    assert weak.gap == pytest.approx(weak.cost / 0.01 - 1)
    assert weak.worst_decile == pytest.approx(np.sort(weak.costs)[-2:].mean())
    assert weak.metrics["final[above]"] == pytest.approx(weak.to_pandas()["final[above]"].mean())
    assert 0 < weak.decision_seconds < 1
    difference = result.difference("Proportional")
    assert difference.mean == pytest.approx(weak.cost - result.best.cost)
    assert (difference.win_chance, difference.within_noise) == (0, False)


def test_slow_policies_get_fewer_episodes_and_are_paired_on_those():
    class Slow(Proportional):
        suggested_episodes = 6

    env = ToyEnv(steps=5)
    result = fabgym.compare({"slow": Slow(env), "same": Proportional(env)}, env)
    assert [len(each.costs) for each in result.values()] == [200, 6]
    unseen = result["slow"].borrowed_tail
    assert result.difference("slow")[:] == (0, (-unseen, unseen), 0.5, 6)
    assert unseen > 0 == result["same"].borrowed_tail
    assert "within the noise: slow" in str(result)
    asked = fabgym.compare({"slow": Slow(env), "half": half}, env, episodes={"slow": 9})
    assert {name: len(each.costs) for name, each in asked.items()} == {"slow": 9, "half": 200}


def test_a_trace_keeps_the_total_in_bounded_memory():
    trace = Trace()
    for step in range(1, 1002):
        trace.add(step, 0)
    ends, means = trace.points()
    assert len(ends) <= TRACE_POINTS
    assert (ends[0], means[0], ends[-1], means[-1]) == (8, 4.5, 1001, 1001)


@pytest.mark.parametrize(
    ("policies", "env", "keywords", "message"),
    [
        (["kalman"], "RunToRun", {}, r"baselines.recipe\('kalman'\)"),
        ([], "RunToRun", {}, "no policy"),
        ([3], "RunToRun", {}, "is no policy"),
        ([half], "RunToRun-v7", {}, "unknown environment"),
        ([half], "MiniFap", {}, "Did you mean 'MiniFab'"),
        ([half], "RunToRun", {"episodes": 0}, "episodes must be"),
        ([half], "RunToRun", {"episodes": 10**12}, "episodes must be"),
        ([half], "RunToRun", {"episodes": {"halve": 2}}, "Did you mean 'half'"),
        ([half], "RunToRun", {"seed": -1}, "seed must be"),
        ([Proportional(ToyEnv())], "fabgym/RunToRun-v0", {}, "another plant"),
        ([baselines.recipe("jade", wait=1)], "runtorun", {}, "Did you mean 'weight'"),
    ],
)
def test_bad_input(policies, env, keywords, message):
    with pytest.raises(InputError, match=message):
        fabgym.compare(policies, env, **keywords)
