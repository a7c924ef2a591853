"""Stability and long-run error of EWMA control, after Zheng et al. (2006), errata corrected.

Errors are limits of the expected squared output. They are infinite where the loop is unstable.
`ratio` is the true gain over the model's; `drift`, `theta` and `noise` are the tool's.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number

__all__ = [
    "Optimum",
    "optimal_weight",
    "product_ewma_cyclic",
    "product_ewma_is_stable",
    "product_ewma_random",
    "single_product",
    "tool_ewma_cyclic",
    "tool_ewma_growth",
    "tool_ewma_is_stable",
]


class Optimum(NamedTuple):
    """The best weight of a controller, and its mean squared error there."""

    weight: float
    error: float


def product_ewma_is_stable(weight: float, ratio: float) -> bool:
    """Whether 0 < weight * ratio < 2, on any schedule and under any drift."""
    return bool(0 < weight * ratio < 2)


def tool_ewma_is_stable(
    weight: float,
    ratios: Sequence[float],
    campaigns: Sequence[int],
    *,
    drift: float = 0.0,
    theta: float = 1.0,
) -> bool:
    """Theorem 1, for any number of products made in turn.

    A cycle must shrink errors, and the ratios must be equal or the disturbance white noise.
    """
    made = [(ratio, runs) for ratio, runs in zip(ratios, campaigns, strict=True) if runs]
    with np.errstate(divide="ignore"):
        growth = sum(runs * np.log(abs(1 - weight * ratio)) for ratio, runs in made)
    alike = all(math.isclose(ratio, made[0][0]) for ratio, _ in made)
    return bool(growth < 0 and (alike or (drift == 0 and theta == 1)))


def single_product(
    weight: float, ratio: float, *, drift: float, theta: float, noise: float = 1.0
) -> float:
    """One product on one tool (Appendix G)."""
    return product_ewma_random(weight, ratio, 1.0, drift=drift, theta=theta, noise=noise)


def product_ewma_random(
    weight: float, ratio: float, share: float, *, drift: float, theta: float, noise: float = 1.0
) -> float:
    """A product that gets each run of its tool with chance `share`. Not in the paper."""
    checked_number("share", share, above=0, high=1)
    if not product_ewma_is_stable(weight, ratio):
        return math.inf
    loop = weight * ratio
    gaps = (noise**2 * (1 - theta) ** 2 + drift**2 / share) * (1 - share) / share
    bias = drift / (share * loop)
    return float(bias * bias + noise**2 * _variance(loop, theta) + gaps / (loop * (2 - loop)))


def product_ewma_cyclic(
    weight: float,
    ratio: float,
    campaign: int,
    cycle: int,
    *,
    drift: float,
    theta: float,
    noise: float = 1.0,
) -> FloatArray:
    """Lemma 3: the error at each place in a product's campaign. Its mean is Theorem 2."""
    campaign = checked_number("campaign", campaign, low=1, high=1e7, integer=True)
    pause = checked_number("cycle", cycle, low=campaign, integer=True) - campaign
    if not product_ewma_is_stable(weight, ratio):
        return np.full(campaign, math.inf)
    loop = weight * ratio
    pole = 1 - loop
    decay = pole ** np.arange(campaign)
    # 1 - pole**campaign is loop * sum(decay), which keeps its digits when the loop is slow.
    bias = drift / loop * (1 + pause * decay / decay.sum())
    wander = pause * (1 - theta) ** 2 * decay**2 / (loop * (2 - loop) * (decay**2).sum())
    return bias**2 + noise**2 * (_variance(loop, theta) + wander)


def tool_ewma_cyclic(
    weight: float,
    ratios: Sequence[float],
    campaigns: Sequence[int],
    *,
    drift: float,
    theta: float,
    noise: float = 1.0,
    errors: Sequence[float] = (0.0, 0.0),
) -> FloatArray:
    """Corollaries 1 and 2: the error at each place in the campaign of the first of two products.

    `errors` are the products' values of intercept - ratio * model intercept.
    """
    campaign, pause = _two_products(ratios, campaigns, errors)
    if not tool_ewma_is_stable(weight, ratios, campaigns, drift=drift, theta=theta):
        return np.full(campaign, math.inf)
    loop = weight * ratios[0]
    pole, other_pole = np.float64(1 - loop), np.float64(1 - weight * ratios[1])
    decay, other_decay = pole ** np.arange(campaign), other_pole ** np.arange(pause)
    per_cycle = pole**campaign * other_pole**pause
    jump = (1 - other_pole**pause) * (errors[0] - errors[1] * ratios[0] / ratios[1])
    bias = jump * decay / (1 - per_cycle) + drift / loop
    if theta != 1:
        return bias**2 + noise**2 * _variance(loop, theta)
    carried = other_pole ** (2 * pause) * (decay**2).sum() + (other_decay**2).sum()
    within = np.cumsum(decay**2) - decay**2
    return bias**2 + noise**2 * (1 + loop**2 * (decay**2 * carried / (1 - per_cycle**2) + within))


def tool_ewma_growth(
    weight: float,
    ratios: Sequence[float],
    campaigns: Sequence[int],
    run: int,
    *,
    drift: float,
    theta: float,
    noise: float = 1.0,
) -> FloatArray:
    """How `tool_ewma_cyclic` diverges when the ratios differ: its leading term at a late `run`."""
    campaign, pause = _two_products(ratios, campaigns)
    if not tool_ewma_is_stable(weight, ratios, campaigns):
        return np.full(campaign, math.inf)
    pole, other_pole = 1 - weight * np.asarray(ratios, dtype=float)
    leak = (1 - ratios[0] / ratios[1]) * (1 - other_pole**pause)
    leak /= 1 - pole**campaign * other_pole**pause
    disturbance = (drift * run) ** 2 + ((1 - theta) * noise) ** 2 * run
    return (leak * pole ** np.arange(campaign)) ** 2 * disturbance


def optimal_weight(error: Callable[[float], float | FloatArray]) -> Optimum:
    """The weight in (0, 1] with the least mean `error(weight)`, which may be any formula here."""
    from scipy.optimize import minimize_scalar

    def mean_error(weight: float) -> float:
        return float(np.mean(error(weight)))

    grid = np.geomspace(1e-6, 1, 121)
    best = int(np.argmin([mean_error(weight) for weight in grid]))
    if not math.isfinite(mean_error(grid[best])):
        raise InputError("no weight between 0 and 1 gives a stable loop.")
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    with np.errstate(invalid="ignore"):
        found = minimize_scalar(mean_error, bounds=bracket, options={"xatol": 1e-9})
    weight = float(min(grid[best], found.x, key=mean_error))
    return Optimum(weight, mean_error(weight))


def _two_products(
    ratios: Sequence[float], campaigns: Sequence[int], errors: Sequence[float] = (0, 0)
) -> tuple[int, int]:
    if not len(ratios) == len(campaigns) == len(errors) == 2 or 0 in ratios:
        raise InputError("this formula is for two products, with ratios other than 0.")
    return (
        checked_number("the first campaign", campaigns[0], low=1, high=1e7, integer=True),
        checked_number("the second campaign", campaigns[1], low=0, high=1e7, integer=True),
    )


def _variance(loop: float, theta: float) -> float:
    """Of the output of a single product, per unit of the shocks' variance."""
    return ((1 - theta) ** 2 + 2 * theta * loop) / (loop * (2 - loop))
