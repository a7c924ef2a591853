"""The plan under random demand: stock targets found by simulation, and what they achieve."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.control_wafers.fair_share import FairShare
from baselines.control_wafers.order_up_to import OrderUpTo
from baselines.control_wafers.static import StaticLp
from baselines.control_wafers.supply import SupplyChains
from baselines.control_wafers.uncertainty import DemandSum, safety_factors
from fabgym import Controller, InputError
from fabgym.control_wafers import ControlWafersScenario, Model, Plan, solve
from fabgym.toolkit import (
    CALIBRATION_SEEDS,
    FloatArray,
    IntArray,
    checked_number,
    fields_html,
    interval,
)

MOST_SIZE = 2000  # grades x (grades + days on the way and in use), with which a day's work grows
_GRID = np.array(list(product(range(-2, 3), repeat=2)))
_FINEST_STEP = 0.15  # standard deviations
_MOST_ROUNDS = 8


class Estimate(NamedTuple):
    """A mean over independent runs, and the longer side of its 95% interval."""

    mean: Any
    margin: Any


@dataclass(frozen=True, eq=False, repr=False)
class StockPlan:
    """Targets for `OrderUpTo`, and their long-run results. Arrays have an entry per grade."""

    stock_targets: IntArray
    purchase_targets: IntArray  # at the grade that buys for a group, and 0 elsewhere
    buyers: IntArray  # the grade that buys for each
    purchases: Estimate  # wafers a day
    ready_stock: Estimate  # at night
    grade_fill_rates: Estimate
    fill_rate: Estimate  # the share of all uses that find a wafer
    cost: Estimate  # a day
    runs: int
    days: int
    other_costs: dict[str, Estimate]  # of policies by name, on the same demand

    _repr_html_ = fields_html

    def policy(self, env: Any) -> OrderUpTo:
        """The controller that follows these targets."""
        return OrderUpTo(
            env, stock_targets=self.stock_targets, purchase_targets=self.purchase_targets
        )

    def __repr__(self) -> str:
        return (
            f"StockPlan(stock_targets={self.stock_targets.tolist()}, "
            f"purchase_targets={self.purchase_targets.tolist()}, "
            f"fill_rate={self.fill_rate.mean:.4f}, cost={self.cost.mean:.6g})"
        )


def plan_stock(scenario: Any = None, /, *, seed: int = 0, **keywords: Any) -> StockPlan:
    """Find cheap stock targets for control wafers under random demand, by simulation.

    Each target is the mean demand over its lead time plus some standard deviations of it. Two
    numbers are searched: how many more than a newsvendor's for all stock targets, and for all
    purchase targets.

    Parameters
    ----------
    scenario : ControlWafersScenario, mapping or path, optional
        A scenario or its TOML file. By default the paper's four grades.
    seed : int
        Of the first run that measures the chosen targets. The search uses other runs.
    **keywords
        Changes to the scenario, as `gym.make` takes them.

    Returns
    -------
    StockPlan
        The targets, their cost and fill rates with 95% margins, and `policy(env)` to apply them.

    Examples
    --------
    >>> from baselines.control_wafers import plan_stock
    >>> plan = plan_stock(demand=[100], transfer_cost=30)
    >>> print(f"{plan.fill_rate.mean:.0%} of the uses find a wafer")
    100% of the uses find a wafer
    >>> bool(plan.cost.mean < plan.other_costs["lp"].mean)
    True
    """
    seed = checked_number("seed", seed, low=0, high=CALIBRATION_SEEDS.start // 4, integer=True)
    scenario = ControlWafersScenario.load(scenario, **keywords)
    size = _checked_size(Model.of(scenario))
    steady = solve(scenario)
    model, targets = steady.model, _Targets(steady)
    days = max(1000, 20 * (max(model.purchase_lead, model.transfer_lead) + model.use_days))
    runs = int(np.clip(2e6 / (size * days), 4, 16))

    centre, step = np.zeros(2), 1.0
    for _ in range(_MOST_ROUNDS):
        start = {"days": days, "initial_stock": targets.opening_stock(centre)}
        seeds = list(CALIBRATION_SEEDS[:runs]) * len(_GRID)
        env = _plants(scenario, len(seeds), start)
        policy = OrderUpTo(env, **targets.at(np.repeat(centre + step * _GRID, runs, axis=0)))
        costs = _simulate(env, policy, seeds)["cost"].reshape(len(_GRID), runs).mean(axis=1)
        best = _GRID[np.lexsort((np.abs(_GRID).sum(axis=1), costs))[0]]  # of equals, the nearest
        centre = centre + step * best
        if np.abs(best).max() < 2:  # the best is inside the grid, so a finer one comes next
            step /= 2.5
            if step < _FINEST_STEP:
                break

    runs, days = 4 * runs, 4 * days
    env = _plants(scenario, runs, {"days": days, "initial_stock": targets.opening_stock(centre)})
    chosen, seeds = targets.at(centre), [*range(seed, seed + runs)]
    results = _simulate(env, OrderUpTo(env, **chosen), seeds)
    others = {"lp": StaticLp(env), "fair-share": FairShare(env)}
    return StockPlan(
        chosen["stock_targets"],
        chosen["purchase_targets"],
        targets.buyers,
        **{name: _estimate(values) for name, values in results.items()},
        runs=runs,
        days=days,
        other_costs={
            name: _estimate(_simulate(env, policy, seeds)["cost"])
            for name, policy in others.items()
        },
    )


def _checked_size(model: Model) -> int:
    if model.deterministic:
        raise InputError("this scenario's demand is not random. Set deterministic=false.")
    days = max(model.purchase_lead, model.transfer_lead) + model.use_days
    if (size := model.grades * (model.grades + days)) > MOST_SIZE:
        raise InputError(
            f"{model.grades} grades with wafers {days} days on the way and in use are too many to "
            f"search: grades x (grades + days) is {size}, and the limit is {MOST_SIZE}. "
            "Plan fewer grades at a time."
        )
    return size


class _Targets:
    """Both kinds of target as a function of the two safety factors."""

    def __init__(self, plan: Plan) -> None:
        model, chains = plan.model, SupplyChains.of(plan)
        near, far = model.transfer_lead + 1, max(model.purchase_lead, model.transfer_lead) + 1
        self.demand, self.factors = model.demand, safety_factors(model)
        self.near_mean, self.near_deviation = near * model.demand, _deviation(model, near)
        self.buyers = np.zeros(model.grades, np.int64)
        self.far_mean, self.far_deviation = np.zeros(model.grades), np.zeros(model.grades)
        self.far_factors = np.zeros(model.grades)
        for group in chains.groups:
            buyer, deviations = group[0], _deviation(model, far)[group]
            self.buyers[group] = buyer
            self.far_mean[buyer] = (chains.steady_level + plan.purchases)[group].sum()
            self.far_deviation[buyer] = np.linalg.norm(deviations)
            self.far_factors[buyer] = np.average(self.factors[group], weights=deviations + 1e-9)

    def at(self, extra: FloatArray) -> dict[str, IntArray]:
        """The targets with `extra` standard deviations, which are (2,) or (plants, 2)."""
        stock = self.near_mean + (self.factors + extra[..., :1]) * self.near_deviation
        purchase = self.far_mean + (self.far_factors + extra[..., 1:]) * self.far_deviation
        return {
            "stock_targets": np.rint(np.maximum(stock, 0)).astype(np.int64),
            "purchase_targets": np.rint(np.maximum(purchase, 0)).astype(np.int64),
        }

    def opening_stock(self, extra: FloatArray) -> list[float]:
        """The safety stock in days of demand, so that a run does not begin by building it up."""
        safety = np.maximum(self.at(extra)["purchase_targets"] - self.far_mean, 0)
        demand = np.bincount(self.buyers, self.demand, len(safety))
        return np.minimum(safety / np.maximum(demand, 1e-9), 1000)[self.buyers].tolist()


def _deviation(model: Model, days: int) -> FloatArray:
    """The standard deviation of the demand over `days` days, if today's load is not known."""
    of_load = model.demand * model.load_spread * np.sum(model.load_persistence ** np.arange(days))
    return np.hypot(DemandSum(model, np.ones(days)).deviation(), of_load)


def _plants(scenario: ControlWafersScenario, count: int, changes: dict[str, Any]) -> Any:
    return gym.make_vec("fabgym/ControlWafers-v0", count, scenario=scenario, **changes)


def _simulate(env: Any, policy: Controller[Any], seeds: list[int]) -> dict[str, FloatArray]:
    """Each run's results, under the names that `StockPlan` gives them."""
    codec, days = env.codec, env.scenario.days
    observations, _ = env.reset(seed=seeds)
    policy.plants = np.arange(len(seeds))
    policy.start()
    cost, bought = np.zeros(len(seeds)), np.zeros((len(seeds), codec.model.grades))
    for _ in range(days):
        state = codec.decode(observations)
        orders = policy.decide(state)
        observations, _, _, _, info = env.step(codec.encode(orders, state)[0])
        cost += info["cost"]
        bought += orders.purchases
    metrics, grades = env.metrics(), range(codec.model.grades)
    return {
        "cost": cost / days,
        "purchases": bought / days,
        "fill_rate": metrics["fill_rate"],
        "grade_fill_rates": np.column_stack([metrics[f"fill_rate[{j}]"] for j in grades]),
        "ready_stock": np.column_stack([metrics[f"stock[{j}]"] for j in grades]),
    }


def _estimate(values: FloatArray) -> Estimate:
    mean = values.mean(axis=0)
    low, high = np.apply_along_axis(interval, 0, values)
    return Estimate(mean, np.maximum(mean - low, high - mean))
