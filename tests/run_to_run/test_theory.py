import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fabgym import InputError
from fabgym.run_to_run import theory
from tests.run_to_run.reference import exact_errors

weights, ratios = st.floats(0.3, 1), st.floats(0.6, 1.7)
campaigns = st.tuples(st.integers(1, 4), st.integers(0, 4))
errors = st.tuples(st.floats(-2, 2), st.floats(-2, 2))
drifts, thetas = st.floats(-0.3, 0.3), st.floats(0, 1)


@given(weights, st.tuples(ratios, ratios), campaigns, errors, drifts, thetas)
def test_product_based_formula_is_exact(weight, ratio, runs, error, drift, theta):
    exact = exact_errors(False, weight, ratio, runs, error, drift, theta, 120)[: runs[0]]
    found = theory.product_ewma_cyclic(
        weight, ratio[0], runs[0], sum(runs), drift=drift, theta=theta
    )
    assert found == pytest.approx(exact, rel=1e-6)


@given(weights, st.tuples(ratios, ratios), campaigns, errors, drifts, thetas, st.booleans())
def test_tool_based_formulas_are_exact(weight, ratio, runs, error, drift, theta, white):
    if white:
        drift, theta = 0, 1
    else:
        ratio = ratio[0], ratio[0]
    exact = exact_errors(True, weight, ratio, runs, error, drift, theta, 120)[: runs[0]]
    found = theory.tool_ewma_cyclic(weight, ratio, runs, drift=drift, theta=theta, errors=error)
    assert found == pytest.approx(exact, rel=1e-6)


@given(st.floats(0.3, 1), st.tuples(st.floats(-0.5, 4), st.floats(0.3, 4)), st.booleans())
def test_stability_agrees_with_the_recursion(weight, ratio, white):
    per_cycle = abs((1 - weight * ratio[0]) * (1 - weight * ratio[1]) ** 2)
    assume(abs(per_cycle - 1) > 0.2 and min(abs(ratio[0] - ratio[1]), abs(ratio[0])) > 0.3)
    assume(abs(weight * ratio[1] - 2) > 0.2)
    tool = {"drift": 0, "theta": 1} if white else {"drift": 0.2, "theta": 0.5}
    early, late = (
        exact_errors(True, weight, ratio, (1, 2), (0, 0), **tool, cycles=n).sum() for n in (40, 80)
    )
    assert theory.tool_ewma_is_stable(weight, ratio, (1, 2), **tool) == (late < 1.01 * early)


@pytest.mark.parametrize(("drift", "theta", "published"), [(0.1, 1, 37863.6), (0, 0, 380.04)])
def test_growth_of_a_diverging_loop(drift, theta, published):
    plant = 0.4, (0.8, 1.2), (5, 5)
    exact = exact_errors(True, *plant, (0, 0), drift, theta, 1000)[:5]
    assert exact.mean() == pytest.approx(published, rel=1e-4)
    found = theory.tool_ewma_growth(*plant, 9991, drift=drift, theta=theta)
    assert found.mean() == pytest.approx(published, rel=0.01)
    assert np.isinf(theory.tool_ewma_cyclic(*plant, drift=drift, theta=theta)).all()


def test_random_schedule_gives_the_default_plant():
    found = [
        theory.product_ewma_random(0.4, ratio, 0.2, drift=drift, theta=theta)
        for ratio in (1.25, 2 / 1.4, 1.25, 1, 2.5 / 3)
        for drift, theta in ((0.1, 0.3), (0.2, 0.7))
    ]
    assert np.mean(found) == pytest.approx(6.7699, abs=1e-4)


@pytest.mark.parametrize(
    ("drift", "cycle", "campaign", "weight", "error"),
    [
        (0.01, 1, 1, 0.0899, 1.05663),
        (0.1, 1, 1, 0.3827, 1.28743),
        (0.1, 100, 50, 0.7111, 2.10436),
        (0.1, 100, 10, 1, 10.40104),
    ],
)
def test_optimal_weight(drift, cycle, campaign, weight, error):
    best = theory.optimal_weight(
        lambda w: theory.product_ewma_cyclic(w, 0.8, campaign, cycle, drift=drift, theta=1)
    )
    assert best == pytest.approx((weight, error), abs=6e-5)


def test_optimal_weight_of_pure_ima_noise_is_the_textbook_one():
    best = theory.optimal_weight(lambda w: theory.single_product(w, 3, drift=0, theta=0.4, noise=2))
    assert best == pytest.approx((0.6 / 3, 4))


def test_no_weight_helps_a_gain_of_the_wrong_sign():
    with pytest.raises(InputError, match="no weight"):
        theory.optimal_weight(lambda w: theory.single_product(w, -1, drift=0, theta=1))
