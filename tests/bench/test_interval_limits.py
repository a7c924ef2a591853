"""An interval states nothing impossible, such as a negative mean squared error."""

import math

import pytest

import baselines
import fabgym
from fabgym.bench import Evaluation
from fabgym.bench.results.episode import Episode
from fabgym.bench.results.method import method_of
from fabgym.core.labels import Labels
from fabgym.core.scenario import Bound, LowerBound
from tests.contract.short import make

T = 12.706  # Student's, for two episodes
LABELS = Labels(least_cost=0.0, shares=("on_time",), amounts=("wip",))


def evaluation(costs, **more):
    episodes = [
        Episode(seed, cost, 1, 0, dict.fromkeys(["on_time[hot]", "wip", "bias"], cost))
        for seed, cost in enumerate(costs)
    ]
    return Evaluation("env", "policy", episodes, **more)


def test_by_hand():
    found = evaluation([0.4, 0.6], labels=LABELS)
    low, high = 0.5 - 0.1 * T, 0.5 + 0.1 * T
    assert found.ci95 == found.interval("wip") == pytest.approx((0, high), rel=1e-4)
    assert found.interval("on_time[hot]") == (0, 1)
    assert found.interval("bias") == pytest.approx((low, high), rel=1e-4)
    assert found.minus(evaluation([0.5, 0.5])).ci95[0] == pytest.approx(-0.1 * T, rel=1e-4)
    assert method_of("both", [found, evaluation([0.1, 0.2], labels=LABELS)]).ci95[0] == 0
    assert math.isnan(evaluation([0.4], labels=LABELS).ci95[0])


@pytest.mark.parametrize(
    ("bound", "stops"),
    [(LowerBound(0.1, ""), True), (LowerBound(-5, ""), False), (Bound(0.1, ""), False)],
)
def test_a_lower_bound_shows_that_a_users_cost_cannot_be_negative(bound, stops):
    assert (evaluation([0.4, 0.6], bound=bound).ci95[0] == 0) == stops


@pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)
def test_every_plant_keeps_to_the_limits_that_it_states(env_id):
    found = fabgym.evaluate(baselines.recipe("random"), make(env_id), episodes=2)
    assert found.labels.least_cost == 0
    assert found.ci95[0] >= 0
    for metric in found.metrics:
        least, most = found.labels.limits(metric)
        values = found.values_of(metric)
        assert not ((values < least) | (values > most)).any(), metric
