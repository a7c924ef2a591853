"""How far demand may stray, and how much of that a stock should cover."""

from statistics import NormalDist
from typing import Any

import numpy as np

from fabgym.compiled import routine
from fabgym.control_wafers import Model
from fabgym.toolkit import FloatArray


def safety_factors(model: Model) -> FloatArray:
    """The newsvendor's number of standard deviations per grade, from 0 to 4."""
    margin = np.maximum(model.shortage_cost - model.lowest_price, 0)
    service = margin / np.maximum(margin + model.holding_cost, 1e-300)
    return np.array([NormalDist().inv_cdf(level) for level in service.clip(0.5, 0.99997)])


@routine
def deviation(sampling: Any, drift: Any, load: Any) -> Any:
    """The standard deviation of a demand that has two variances at mean load.

    That of the random count grows with the load, and that of the load's drift with its square.
    """
    return np.sqrt((sampling + drift * load) * load)


class DemandSum:
    """The sum over the coming days of weights[..., day] times each grade's demand."""

    def __init__(self, model: Model, weights: FloatArray) -> None:
        persistence = model.load_persistence
        drift = reach = np.zeros(weights.shape[:-1])
        for day in range(weights.shape[-1] - 1, 0, -1):
            reach = weights[..., day] + persistence * reach  # the effect of that day's shock
            drift = drift + reach**2 * model.load_spread**2 * (1 - persistence**2)
        self.drift = drift * model.demand**2
        self.mean = weights.sum(axis=-1) * model.demand
        self.sampling = (weights**2).sum(axis=-1) * model.demand
        if model.deterministic:
            self.sampling[:] = 0

    def deviation(self, load: FloatArray | float = 1.0) -> FloatArray:
        """Its standard deviation while demand is expected to be `load` times the mean."""
        return deviation(self.sampling, self.drift, load)

    def skewed(self, factors: FloatArray) -> FloatArray:
        """Normal safety factors corrected for the long tail of a lognormal (Cornish and Fisher)."""
        skewness = 3 * np.sqrt(self.drift) / np.maximum(self.mean, 1e-9)
        return factors + np.maximum(factors**2 - 1, 0) * skewness / 6
