"""The score and its intervals, against cases worked by hand and known distributions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fabgym import InputError
from fabgym.suite.scores import Estimate, clipped_mean, share_of_gap

REFERENCE, FLOORS = np.array([10.0, 14.0, 12.0]), np.array([2.0, 6.0, 4.0])


def estimate(costs, reference, floors):
    found = share_of_gap(costs, reference, floors)
    return found.score, found.interval


@pytest.mark.parametrize(
    ("costs", "score"),
    [(REFERENCE, 0), (FLOORS, 100), (REFERENCE - 2, 25), (REFERENCE + 20, -250)],
)
def test_a_score_is_the_share_of_the_gap_that_is_closed(costs, score):
    assert estimate(costs[None], REFERENCE, FLOORS) == (score, (score, score))


def test_the_interval_by_hand():
    # The gains are 1, 2 and 3 on gaps of 8. Their standard error is 1 / sqrt(3), and t is 4.303.
    score, (low, high) = estimate((REFERENCE - [1, 2, 3])[None], REFERENCE, FLOORS)
    reach = 100 * 4.3027 / math.sqrt(3) / 8
    assert (score, low, high) == pytest.approx((25, 25 - reach, 25 + reach), rel=1e-4)


def test_training_seeds_that_differ_widen_the_interval():
    seeds = REFERENCE - np.array([[1.0], [2.0], [3.0]])
    score, (low, high) = estimate(seeds, REFERENCE, FLOORS)
    assert (score, (high - low) / 2) == pytest.approx(
        (25, 100 * 4.3027 / math.sqrt(3) / 8), rel=1e-4
    )


@given(st.floats(0.01, 1e6), st.floats(-1e3, 1e3))
def test_the_unit_and_origin_of_cost_do_not_matter(factor, origin):
    costs = np.array([[9.0, 15.0, 9.5], [8.0, 12.0, 11.0]])
    moved = estimate(*(factor * (each + origin) for each in (costs, REFERENCE, FLOORS)))
    score, interval = estimate(costs, REFERENCE, FLOORS)
    assert (moved[0], *moved[1]) == pytest.approx((score, *interval), rel=1e-6)


def test_a_reference_at_its_floor_gives_no_score():
    with pytest.raises(InputError, match="floor"):
        estimate(REFERENCE[None], REFERENCE, REFERENCE)


@pytest.mark.parametrize("costs", [[], [[1, np.nan, 1]], [[1, 1, 1], [1, 1, np.inf]]])
def test_a_failure_scores_minus_100(costs):
    assert estimate(np.array(costs), REFERENCE, FLOORS) == (-100, (-100, -100))


def test_a_cost_that_has_run_away_is_held_too():
    found = share_of_gap(np.array([[1e307, 1e308, 1.7e308]] * 3), REFERENCE, FLOORS)
    assert clipped_mean([found]) == (-100, (-100, -100))


def test_the_overall_score_holds_each_task_to_100_either_way():
    tasks = [[-910, -900, -890], [149, 150, 151], [27, 30, 33], [2, 6, 10]]
    score, interval = clipped_mean([Estimate(np.array([points], float)) for points in tasks])
    reach = 4.3027 * math.hypot(3, 4) / math.sqrt(3) / 4
    assert score == pytest.approx((-100 + 100 + 30 + 6) / 4)
    assert interval == pytest.approx((9 - reach, 9 + reach), rel=1e-4)


@pytest.mark.parametrize(("seeds", "spread"), [(1, 0.0), (3, 0.0), (3, 0.5)])
def test_intervals_are_neither_too_narrow_nor_too_wide(seeds, spread):
    """Seven tasks whose gaps are noisy, and whose true score is 40."""
    random, single, overall = np.random.default_rng(0), [], []
    for _ in range(300):
        found = []
        for _ in range(7):
            reference = random.normal(10, 4, 60)
            noise = random.normal(0, 1, (seeds, 60)) + random.normal(0, spread, (seeds, 1))
            found.append(share_of_gap(reference - 4 + noise, reference, 0 * reference))
        single += [low <= 40 <= high for low, high in (each.interval for each in found)]
        low, high = clipped_mean(found)[1]
        overall.append(low <= 40 <= high)
    assert 0.93 < np.mean(single) < 0.98
    assert 0.92 < np.mean(overall) < 0.99
