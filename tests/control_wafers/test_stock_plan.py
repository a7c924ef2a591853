"""The plan under random demand, against the newsvendor's formula and a naive simulation."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import poisson

from baselines.control_wafers import OrderUpTo, plan_stock
from fabgym import InputError


@pytest.mark.parametrize("shortage_cost", [104, 400])
def test_one_grade_bought_without_delay_is_a_newsvendor(shortage_cost):
    plan = plan_stock(
        demand=[40], strategy="I", load_spread=0, shortage_cost=shortage_cost,
        delivery_days=0, reconditioning_days=0, preparation_days=0,
    )  # fmt: skip
    levels, demand = np.arange(100), np.arange(200)
    used = np.minimum.outer(levels, demand) @ poisson.pmf(demand, 40)
    cost = 100 * used + (levels - used) + shortage_cost * (40 - used)
    [target] = plan.purchase_targets
    assert abs(target - cost.argmin()) <= 1
    for (mean, margin), exact in (
        (plan.fill_rate, used[target] / 40),
        (plan.purchases, used[target]),
        (plan.ready_stock, target - used[target]),
        (plan.cost, cost[target]),
    ):
        assert abs(mean - exact) < 2 * margin < 0.02 * exact


def by_the_printed_rule(stock_targets, purchase_target, runs=100, days=1500, warmup=100):
    """The default plant, from the manual. Returns each run's purchases a day and fill rates."""
    random, demand = np.random.default_rng(0), np.array([123, 129, 165, 95])
    ready, load = np.tile(3 * demand, (runs, 1)), np.zeros((runs, 4))
    good, worn = np.zeros((2, runs, 4), int)
    arriving = np.zeros((days + 7, runs, 4), int)
    bought, wanted, met = np.zeros(runs), np.zeros((runs, 4)), np.zeros((runs, 4))
    for day in range(days):
        for j in 3, 2, 1, 0:
            cleaner = range(j - 1, -1, -1)
            for pool, i in [(worn, i) for i in cleaner] + [(good, i) for i in (j, *cleaner)]:
                position = ready[:, j] + arriving[day : day + 4, :, j].sum(axis=0)
                taken = np.clip(stock_targets[j] - position, 0, pool[:, i])
                pool[:, i] -= taken
                arriving[day + 3, :, j] += taken
        arriving[day + 3] += good
        position = ready.sum(axis=1) + arriving[day : day + 7].sum(axis=(0, 2))
        arriving[day + 6, :, 0] += (purchase := np.clip(purchase_target - position, 0, 246))
        uses = random.poisson(demand * np.exp(load - 0.15**2 / 2))
        used = np.minimum(uses, ready + arriving[day])
        ready += arriving[day] - used
        _, good, worn = np.moveaxis(random.multinomial(used, [0.1, 0.8, 0.1]), 2, 0)
        shock = (random.normal(size=(runs, 1)) + random.normal(size=(runs, 4))) / 2**0.5
        load = 0.9 * load + 0.15 * (1 - 0.9**2) ** 0.5 * shock
        if day >= warmup:
            bought, wanted, met = bought + purchase, wanted + uses, met + used
    return bought / (days - warmup), met / wanted


def test_following_the_printed_targets_gives_the_printed_figures(cli):
    plan = cli("downgrade", "--random-demand", "--json").json()["random_demand"]
    assert plan["buyers"] == [0, 0, 0, 0]
    assert plan["purchases"][1:] == plan["purchase_targets"][1:] == [0, 0, 0]
    bought, fill_rates = by_the_printed_rule(plan["stock_targets"], plan["purchase_targets"][0])
    for runs, ours, (low, high) in (
        (bought, plan["purchases"][0], plan["purchases_ci95"][0]),
        *zip(fill_rates.T, plan["grade_fill_rates"], plan["grade_fill_rates_ci95"], strict=True),
    ):
        error = np.hypot(runs.std() / len(runs) ** 0.5, (high - low) / 4)
        assert abs(runs.mean() - ours) <= 3.5 * error
    costs = {name: each["cost"] for name, each in plan["other_policies"].items()}
    assert costs["fair-share"] < plan["cost"] < costs["lp"]


def test_nothing_is_bought_where_a_missed_use_is_cheaper_than_a_wafer():
    plan = plan_stock(demand=[20], strategy="I", shortage_cost=50)
    assert plan.purchase_targets[0] == plan.purchases.mean[0] == 0


def test_the_table_names_who_buys(cli):
    outcome = cli("downgrade", "--random-demand", "--set", "demand=[30, 20]")
    assert "with grade 1" in outcome.out
    assert "Under random demand" not in cli("downgrade").out


@pytest.mark.parametrize(
    ("assignment", "message"),
    [("deterministic=true", "not random"), (f"demand={[5] * 50}", "the limit is 2000")],
)
def test_refusals(cli, assignment, message):
    outcome = cli("downgrade", "--random-demand", "--set", assignment)
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize("targets", [5, [1, 2, 3], [1, 2, 3, -4], [1, 2, 3, np.nan], "many"])
def test_bad_targets(targets):
    with pytest.raises(InputError, match="stock_targets must be 4 numbers"):
        OrderUpTo(gym.make("fabgym/ControlWafers-v0"), stock_targets=targets, purchase_targets=[])
