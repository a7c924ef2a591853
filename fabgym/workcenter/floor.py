"""A floor under the long-run cost of any policy that runs the lots that arrive."""

from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray, Record, Records, record_type
from fabgym.core.compiler import kernel, routine
from fabgym.workcenter.wear import worn_hazard, worn_variance

# Both limits drop costs, so the floor stays a floor.
MAX_SLOTS = 10_000  # terms of the queue's series
MAX_WEAR = 300  # at which a tool is taken to renew itself for nothing

_UPKEEP = record_type(
    [
        (name, np.float64)
        for name in (
            *("hazard", "noise", "wear_rate", "error_cost", "lot_loss"),
            *("wafer_cost", "maintenance_cost", "repair_cost"),
        )
    ]
)


def floor_parts(scenario: Any) -> dict[str, float]:
    """The least cost per slot of waiting, of a new tool's noise, and of the tools' upkeep."""
    rate, noise = scenario.lots_per_slot, scenario.array("noise").min()
    lots_run = min(rate, scenario.tools)
    error_cost = scenario.shares() @ scenario.array("error_cost")
    if rate > scenario.tools:  # a policy then chooses which lots it runs
        error_cost = scenario.array("error_cost").min()
    return {
        "waiting": scenario.waiting_cost * _least_queue(rate, scenario.tools, scenario.slots),
        "noise": float(lots_run * error_cost * noise**2),
        "upkeep": lots_run * _least_upkeep(scenario),
    }


def _least_queue(rate: float, tools: int, slots: int) -> float:
    """The episode's mean queue if every tool runs a lot whenever one waits.

    By Spitzer's identity, the mean queue after n slots is the sum over k <= n of E[S(k)+] / k,
    where S(k) is the arrivals of k slots less the capacity of k slots.
    """
    from scipy.special import pdtrc  # P(X > count), for a Poisson number X

    k = np.arange(1, min(slots, MAX_SLOTS) + 1)
    arrivals, capacity = rate * k, tools * k
    excess = arrivals * pdtrc(capacity - 1, arrivals) - capacity * pdtrc(capacity, arrivals)
    return float(np.sum(excess / k * (slots - k + 1) / slots))


def _least_upkeep(scenario: Any) -> float:
    """The least cost per lot of control wafers, services, excursions and the noise of wear.

    It is that of the best tool making the cheapest product, with time to spare.
    """
    from scipy.optimize import brentq

    upkeep = np.zeros(1, _UPKEEP)
    for name in ("hazard", "noise", "error_cost"):
        upkeep[name] = scenario.array(name).min()
    for name in ("wear_rate", "wafer_cost", "maintenance_cost", "repair_cost"):
        upkeep[name] = getattr(scenario, name)
    upkeep["lot_loss"] = scenario.excursion_loss * scenario.array("value").min()
    remaining = np.zeros(MAX_WEAR + 1)

    def deficit(income: float) -> float:
        return _least_deficit(upkeep, income, remaining)

    # The least cost per lot is the income per lot at which the best cycle just breaks even.
    if deficit(0.0) <= 0:
        return 0.0
    one_lot_cycle = scenario.maintenance_cost + upkeep["lot_loss"][0]
    return float(brentq(deficit, 0.0, 2 * one_lot_cycle, rtol=1e-6))


@kernel
def _least_deficit(upkeep: Records, income: float, remaining: FloatArray) -> float:
    """The least expected cost, less `income` for each lot, from one service to the next.

    `remaining[wear]` becomes the same for a tool that is known to be clean at that wear.
    """
    remaining[MAX_WEAR] = 0.0
    for wear in range(MAX_WEAR - 1, -1, -1):
        remaining[wear] = _best_stretch(upkeep[0], income, remaining, wear)
    return remaining[0]


@routine
def _best_stretch(upkeep: Record, income: float, remaining: FloatArray, start: int) -> float:
    """Try every number of lots to run before the next control wafer or maintenance."""
    best, deficit, risk = np.inf, 0.0, 0.0
    for wear in range(start, MAX_WEAR):
        risk += (1 - risk) * worn_hazard(upkeep.hazard, wear, upkeep.wear_rate)
        added_variance = worn_variance(upkeep.noise, wear, upkeep.wear_rate) - upkeep.noise**2
        deficit += upkeep.error_cost * added_variance + risk * upkeep.lot_loss - income
        after_wafer = risk * upkeep.repair_cost + (1 - risk) * remaining[wear + 1]
        best = min(best, deficit + min(upkeep.maintenance_cost, upkeep.wafer_cost + after_wafer))
    return min(best, deficit)  # or run on to MAX_WEAR
