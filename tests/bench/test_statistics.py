import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import baselines
import fabgym
from benchmarks.coverage import CALIBRATION, HELD_OUT, coverage, populations
from fabgym.bench import Comparison, Evaluation
from fabgym.bench.results.episode import Episode
from fabgym.bench.statistics import unseen_tail, win_chance, worst_decile
from fabgym.core.intervals import interval


def test_symmetric_costs_get_students_interval():
    values = np.array([1.0, 2, 4, 6, 7])
    assert interval(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_the_long_side_solves_halls_equation():
    values = np.random.default_rng(0).lognormal(size=50)
    spread = values.std(ddof=1)
    skew = np.mean((values - values.mean()) ** 3) / spread**3

    def excess(truth):
        w = (values.mean() - truth) / spread
        transformed = w + skew * w**2 / 3 + skew**2 * w**3 / 27 + skew / (6 * 50)
        return math.sqrt(50) * transformed - stats.t.ppf(0.025, 49)

    student = stats.ttest_1samp(values, 0).confidence_interval()
    assert interval(values) == pytest.approx((student.low, optimize.brentq(excess, 0, 100)))


@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=30), st.integers(-200, 200))
def test_an_interval_holds_the_mean_and_ignores_units_and_sign(values, exponent):
    values, unit = np.array(values, dtype=float), 10.0**exponent
    low, high = interval(values)
    assert low <= values.mean() <= high
    assert np.array(interval(-unit * values)) / unit == pytest.approx((-high, -low), abs=1e-6)


def test_small_cases_by_hand():
    assert np.isnan(interval(np.array([3.0]))).all()
    assert win_chance(np.array([-2.0, -1, 0, 5])) == 0.625
    assert worst_decile(np.arange(1.0, 12)) == 10.5
    # 20 episodes miss the worst 16.8% once in 40 times, and the 1% of outliers lie in there.
    assert unseen_tail(np.array([1.0] * 990 + [101.0] * 10), 20) == pytest.approx(1)


def test_a_short_run_that_missed_the_bad_episode_is_not_the_best():
    def evaluation(name, costs):
        return Evaluation("", name, [Episode(k, cost, 1, 0, {}) for k, cost in enumerate(costs)])

    long = evaluation("long", [10.0] * 99 + [110.0])
    assert Comparison("", {}, [evaluation("short", [9.5] * 10), long]).best.policy == "long"
    assert Comparison("", {}, [evaluation("short", [5.0] * 10), long]).best.policy == "short"


def assert_honest(first, second):
    student, ours, student_paired, ours_paired = coverage(first, second, 500, 500, samples=500)
    assert max(student, student_paired) < 0.92
    assert min(ours, ours_paired) > 0.92  # 95%, less three standard errors of 500 samples
    for short, long in ((20, 20), (100, 100), (20, 500)):
        assert min(coverage(first, second, short, long, samples=500)[1::2]) > 0.92


def test_coverage_on_stored_mini_fab_costs():
    # The populations of CALIBRATION in benchmarks/coverage.py, rounded to whole numbers.
    costs = np.load(Path(__file__).with_name("mini_fab_costs.npz"))
    assert_honest(costs["conwip"].astype(float), costs["base-stock"].astype(float))


@pytest.mark.slow
@pytest.mark.parametrize("pair", [CALIBRATION, HELD_OUT])
def test_coverage_on_fresh_mini_fab_costs(pair):
    first, second = populations(pair)
    assert_honest(first, second)
    assert max(coverage(first, second, 2000, 2000, samples=500)[1::2]) < 0.98  # nor too wide


def test_few_mini_fab_episodes_are_warned_of():
    env = gym.make("fabgym/MiniFab-v0", shifts=5)
    assert "widened" in str(fabgym.evaluate(baselines.recipe("random"), env, episodes=20))
    assert "widened" not in str(fabgym.evaluate(baselines.recipe("random"), env))


@given(st.floats(-1e6, 1e6), st.integers(2, 20))
def test_equal_costs_have_an_interval_of_no_width(cost, count):
    for each in cost, 0.1:  # three times 0.1 have a mean that is not 0.1
        low, high = interval(np.full(count, each))
        assert low == high == pytest.approx(each)
