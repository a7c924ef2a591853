"""What the feedback controllers derive from the model: who buys for whom, and demand's law."""

from statistics import NormalDist

import numpy as np

from fabgym.control_wafers import Model, Plan
from fabgym.toolkit import FloatArray


def supply_groups(plan: Plan) -> FloatArray:
    """A matrix [grade, buyer] with a 1 where `buyer` orders the new wafers that `grade` lives on.

    A grade buys for itself if the LP says so, or if its main supplier could not send half as much
    again by recycling less. Any other grade joins the group of its main supplier.
    """
    grades = plan.model.grades
    buyer = np.arange(grades)
    spare = plan.flows.diagonal().copy()
    for grade in range(1, grades):
        supplier = int(plan.flows[:grade, grade].argmax())
        inflow = plan.flows[supplier, grade]
        if plan.purchases[grade] == 0 and 0 < inflow <= 2 * spare[supplier]:
            buyer[grade] = buyer[supplier]
            spare[grade] = min(spare[grade], spare[supplier])
    return np.eye(grades)[buyer]


def safety_factors(model: Model) -> FloatArray:
    """The newsvendor's number of standard deviations per grade, from 0 to 4."""
    margin = np.maximum(model.shortage_cost - model.lowest_price, 0)
    service = margin / np.maximum(margin + model.holding_cost, 1e-300)
    return np.array([NormalDist().inv_cdf(level) for level in service.clip(0.5, 0.99997)])


def load_variance(model: Model, weights: FloatArray) -> FloatArray:
    """Variance of sum_t weights[..., t] z_t given today's log load z_0, with t = 0, 1, ..."""
    persistence = model.load_persistence
    variance, reach = np.zeros(weights.shape[:-1]), np.zeros(weights.shape[:-1])
    for day in range(weights.shape[-1] - 1, 0, -1):
        reach = weights[..., day] + persistence * reach  # the effect of that day's shock
        variance += reach**2
    return variance * model.load_spread**2 * (1 - persistence**2)


def demand_deviation(model: Model, days: int) -> FloatArray:
    """Standard deviation of each grade's demand over `days` days, given today's load."""
    sampling = 0.0 if model.deterministic else days * model.demand
    return np.sqrt(sampling + model.demand**2 * load_variance(model, np.ones(days)))
