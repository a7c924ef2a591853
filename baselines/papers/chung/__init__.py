"""Chung, Pearn and Kang (2004): a linear programming model for downgrading control wafers."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from baselines.control_wafers import StaticLp
from baselines.reproduction import Computed
from fabgym.control_wafers import Plan, Production, plot_plan, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRINTED = Path(__file__).with_name("printed.toml")

STRATEGIES = ("I", "II", "III", "IV")
# Section 4.1 and Table 1
PRODUCTION = {
    "lots": 630,
    "period": 28,
    "mix": [5, 7, 3, 4, 1],
    "uses": [[6, 4, 6, 7, 5], [5, 6, 5, 6, 9], [9, 7, 8, 6, 5], [3, 4, 6, 5, 3]],
}
# Table 8 moves each of these by a tenth, down and up.
VARIED = {
    "demand": ([111, 116, 149, 86], [135, 142, 182, 105]),
    "max_recycle": (0.72, 0.88),
    "min_discard": (0.09, 0.11),
}
TABLE_6_DOWNGRADES = ((0, 1), (0, 3), (1, 2), (2, 3))


def compute() -> Computed:
    demand = np.floor(Production.load(PRODUCTION).demand() + 0.5)
    plans = {name: solve(demand=demand, strategy=name) for name in STRATEGIES}
    values: dict[str, Any] = {"demand": demand}
    for name, plan in plans.items():
        values |= {
            f"{name}.purchases": plan.purchases,
            f"{name}.recycle_ratios": plan.ratios.diagonal(),
            f"{name}.downgrade_ratios": plan.ratios.diagonal(1)[:-1],
            f"{name}.discard_ratios": plan.ratios[:, -1],
            f"{name}.purchase_cost": plan.purchase_cost,
            f"{name}.reuse_costs": [plan.recycle_cost, plan.downgrade_cost],
            f"{name}.cost": plan.cost,
            f"{name}.simulated": _simulated_cost(demand, name),
        }
    values["IV.routes_optimal"] = all(plans["IV"].economic[route] for route in TABLE_6_DOWNGRADES)
    least, nearest = min(plan.cost for plan in plans.values()), plans["III"].cost
    values["IV.least"] = plans["IV"].cost < least + 0.005 and nearest < 1.005 * least

    rows = {
        name: [solve({"demand": demand}, **{name: value}) for value in pair]
        for name, pair in VARIED.items()
    }
    for name, (low, high) in rows.items():
        for side, plan in (("low", low), ("high", high)):
            values[f"{name}.{side}.purchase_cost"] = plan.purchase_cost
            values[f"{name}.{side}.cost"] = plan.cost
    figures = {
        "flows": partial(plot_plan, plans["IV"]),
        "sensitivity": partial(_draw_sensitivity, plans["IV"], rows),
    }
    return Computed(values | _claims(rows), figures)


def _simulated_cost(demand: Any, strategy: str) -> float:
    """The mean daily cost of the plan in the environment, under the paper's assumptions."""
    env = gym.make(
        "fabgym/ControlWafers-v0",
        demand=demand,
        strategy=strategy,
        deterministic=True,
        holding_cost=0,
        days=1000,
    )
    policy = StaticLp(env)
    observation, _ = env.reset(seed=0)
    costs, truncated = [], False
    while not truncated:
        observation, _, _, truncated, info = env.step(policy.act(observation))
        costs.append(info["cost"])
    return float(np.mean(costs))


def _claims(rows: dict[str, list[Plan]]) -> dict[str, bool]:
    """The four inferences that close section 4.2."""

    def rise(part: str) -> list[float]:
        return [getattr(high, part) - getattr(low, part) for low, high in rows.values()]

    def signs(part: str) -> list[int]:
        return np.sign(rise(part)).tolist()

    return {
        "claim.purchases": signs("purchase_cost") == [1, -1, 1],
        "claim.recycling": signs("recycle_cost") == [1, 1, -1],
        "claim.downgrading_ratios": signs("downgrade_cost")[1:] == [-1, 1],
        "claim.downgrading_demand": signs("downgrade_cost")[0] == -1,
        "claim.total": signs("cost") == [1, -1, 1],
        "claim.demand_matters_most": int(np.abs(rise("cost")).argmax()) == 0,
    }


def _draw_sensitivity(base: Plan, rows: dict[str, list[Plan]]) -> "Figure":
    from fabgym.figures import new_figure

    figure = new_figure(8.0, 3.2)
    parts = {"cost": "Total cost Z", "purchase_cost": "Cost of new wafers"}
    for axes, (part, title) in zip(figure.subplots(1, 2), parts.items(), strict=True):
        for name, (low, high) in rows.items():
            costs = [getattr(plan, part) for plan in (low, base, high)]
            axes.plot([-10, 0, 10], costs, "o-", label=name)
        axes.set(title=title, xlabel="change in the parameter (%)", ylabel="cost a day")
        axes.set_xticks([-10, 0, 10])
    figure.axes[0].legend()
    figure.suptitle("Table 8, recomputed")
    return figure
