import io

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from fabgym import InputError, Tunable
from fabgym.bench import PolicyError, Recipe
from tests.bench.toy import Proportional, ToyEnv


def test_tuning_finds_the_known_optimum_on_tuning_seeds():
    env = ToyEnv(steps=100)
    tuning = fabgym.optimise(Proportional(env, gain=0.1, bias=0.3), env, episodes=8, trials=60)
    assert tuning.parameters["gain"] == pytest.approx(0.8, abs=0.1)
    assert tuning.parameters["bias"] == pytest.approx(0, abs=0.015)
    assert tuning.trials[0].parameters == {"gain": 0.1, "bias": 0.3}
    assert len(tuning.to_pandas()) <= 60
    assert tuning.cost == fabgym.evaluate(tuning.policy, env, episodes=8, seed=10**9).cost
    tuning.plot().savefig(io.BytesIO())


def test_tuning_keeps_a_start_that_it_cannot_beat_and_the_other_parameters():
    env = ToyEnv()
    start = Recipe("p", Proportional, {"bias": 0.01})
    tuning = fabgym.optimise(start, env, episodes=4, space={"gain": (0, 0.2)})
    assert (tuning.recipe, tuning.cost) == (start, tuning.starting_cost)
    tuning = fabgym.optimise(
        start.with_parameters(gain=0), env, episodes=4, space={"gain": (0, 0.2)}
    )
    assert str(tuning.recipe) == "p:bias=0.01,gain=0.2"


def test_tuning_goes_round_failures_and_keeps_whole_numbers_whole():
    class Tenths:
        def __init__(self, tenths=1):
            self.gain = range(10)[tenths] / 10  # raises for a float, and from 10

        def act(self, observation):
            return -self.gain * observation

    env = ToyEnv(steps=300)
    tuning = fabgym.optimise(
        Tenths, env, episodes=4, space={"tenths": Tunable(0, 15, integer=True)}
    )
    assert tuning.parameters == {"tenths": 8}
    assert np.isinf(tuning.to_pandas().cost).any()
    with pytest.raises(PolicyError, match="IndexError"):
        fabgym.optimise(Recipe("t", Tenths, {"tenths": 12}), env)


@pytest.mark.parametrize(
    ("policy", "space", "message"),
    [
        (abs, None, "cannot be rebuilt"),
        (baselines.recipe("random"), None, "nothing to tune"),
        (Proportional, {"gian": (0, 1)}, "Did you mean 'gain'"),
        (baselines.recipe("random"), {"sead": (0, 1)}, "Did you mean 'seed'"),
        (Proportional, {"gain": (1, 0)}, "high end"),
    ],
)
def test_bad_tuning_input(policy, space, message):
    with pytest.raises(InputError, match=message):
        fabgym.optimise(policy, ToyEnv(), space=space, episodes=2)


def test_a_sweep_is_a_comparison_per_value_with_policies_built_anew(tmp_path):
    policies = {"rebuilt": Proportional, "fixed": lambda observation: -0.8 * observation}
    pulls = np.array([0.2, 0.8, 2.5])
    result = fabgym.sweep(policies, ToyEnv(steps=40), "pull", pulls, episodes=5, out=tmp_path)
    frame = result.to_pandas().set_index(["value", "policy"])
    for pull in pulls:
        for name, each in fabgym.compare(policies, ToyEnv(steps=40, pull=pull), episodes=5).items():
            assert frame.cost[pull, name] == each.cost
    assert frame.status[2.5, "fixed"] == "diverged"
    assert str(result).splitlines()[3].count("*") == 3
    assert "pull = 2.5" in (tmp_path / "report.html").read_text()


def test_a_sweep_scales_lists_and_keeps_what_the_user_changed():
    env = gym.make("fabgym/RunToRun-v0", runs=30)
    policy = baselines.make("product-ewma", env)
    policy.weight = 0.3
    result = fabgym.sweep([policy], env, "drift", [2], scale=True, episodes=2)
    doubled = gym.make("fabgym/RunToRun-v0", runs=30, drift=[0.2, 0.4])
    expected = fabgym.evaluate(baselines.recipe("product-ewma", weight=0.3), doubled, episodes=2)
    assert result.comparisons[0].best.cost == expected.cost
    fabgym.sweep([policy], env, "drift", [[0, 1], 0.5], episodes=2).plot().savefig(io.BytesIO())
    with pytest.raises(InputError, match="Did you mean 'drift'"):
        fabgym.sweep([policy], env, "drifts", [1])
    with pytest.raises(InputError, match="TimeLimit"):
        fabgym.sweep([policy], gym.wrappers.TimeLimit(env, 5), "drift", [1])
