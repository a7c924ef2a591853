"""Order-up-to rules around the LP's plan."""

import math
from typing import Any

import numpy as np

from baselines.control_wafers.supply import (
    Returns,
    SupplyChains,
    at_hand,
    check_shapes,
    fill_dirtiest_first,
    gap,
    no_orders,
    one_plant,
    purchase,
    receive_returns,
)
from baselines.control_wafers.uncertainty import DemandSum, safety_factors
from fabgym import Controller, Tunable
from fabgym.compiled import kernel
from fabgym.control_wafers import ControlWafersCodec, ControlWafersScenario, Model, Orders, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number


class Feedback(Controller[ControlWafersCodec]):
    """Fill each grade to a level from the returns, dirtiest first, and buy up to a total level.

    With the forecast g = d exp(`load_weight` z), a grade's level is (L + 1) g + `grade_cover` d.
    A group of grades buys its LP rate a plus `gain` times its distance from
    (L + 1) sum g + (M - L - 1) a + `total_cover` sum d, where L and M are the lead times of
    reconditioned and new wafers. The defaults are 0.5, 0.9, 1.4 and 0.75 on the paper's instance,
    and elsewhere move with the persistence of the load and the newsvendor's safety stock.
    """

    def __init__(
        self,
        env: Any,
        *,
        load_weight: float | None = None,
        grade_cover: float | None = None,
        total_cover: float | None = None,
        gain: float = 0.75,
    ) -> None:
        super().__init__(env)
        model = self.codec.model
        tuned_on = Model.of(ControlWafersScenario.load())
        memory, near, far = _exposure(model) / _exposure(tuned_on)
        self.load_weight = _setting("load_weight", load_weight, 0.5 * memory)
        self.grade_cover = _setting("grade_cover", grade_cover, 0.9 * near)
        # The total must exceed the grades' own levels, or the grade served last goes short.
        total = max(1.4 * far, 1.4 * near, 0.9 * near + 0.5)
        self.total_cover = _setting("total_cover", total_cover, total)
        self.gain = checked_number("gain", gain, low=0, high=2)

        self.chains = SupplyChains.of(self.codec.plan)
        # The same days of cover would leave a small grade at the mercy of Poisson noise.
        noise = np.sqrt((model.transfer_lead + 1) * model.demand)
        if model.deterministic:
            noise[:] = 0
        self.lift = np.maximum(safety_factors(model) * noise - 0.9 * near * model.demand, 0)

    def search_space(self) -> dict[str, Tunable]:
        return {
            "load_weight": Tunable(0.0, 1.5),
            "grade_cover": Tunable(0.0, 3 * self.grade_cover + 0.1),
            "total_cover": Tunable(0.0, 3 * self.total_cover + 0.1),
            "gain": Tunable(0.1, 1.2),
        }

    def decide(self, state: Stock) -> Orders:
        model = self.codec.model
        settings = self.load_weight, self.grade_cover, self.total_cover, self.gain
        orders = no_orders((len(state.ready), model.grades))
        work = np.empty((3, model.grades)), np.empty((3, model.grades), np.int64)
        days = model.transfer_lead + 1, model.use_days
        _decide(self.chains, model.demand, self.lift, days, settings, state, work, orders)
        return orders


@kernel
def _decide(
    chains: SupplyChains,
    demand: FloatArray,
    lift: FloatArray,
    days: tuple[int, int],
    settings: tuple[float, float, float, float],
    state: Stock,
    work: tuple[FloatArray, IntArray],
    orders: Orders,
) -> None:
    (near, use_days), (load_weight, grade_cover, total_cover, gain) = days, settings
    check_shapes(state, len(orders.flows), len(demand), use_days)
    amounts, counts = work
    needs, room, extra = amounts[0], amounts[1], amounts[2]
    for plant in range(len(orders.flows)):
        stock = one_plant(state, plant)
        for j in range(len(demand)):
            forecast = near * demand[j] * math.exp(load_weight * stock.load[j])
            safety = total_cover * demand[j] + 1.5 * lift[j]
            needs[j] = forecast + grade_cover * demand[j] + lift[j] - at_hand(stock, j, near)
            room[j] = forecast + 2 * safety - at_hand(stock, j, near)
            extra[j] = forecast - near * demand[j] + safety

        returns = Returns(counts[0], counts[1], counts[2], orders.flows[plant])
        receive_returns(chains, stock, room, returns)
        fill_dirtiest_first(chains, returns, needs)

        for index in range(len(chains.starts) - 1):
            group, lacking = chains.members[chains.starts[index] : chains.starts[index + 1]], 0.0
            for j in group:
                lacking += gap(chains, stock, returns, j) + extra[j]
            orders.purchases[plant, group[0]] = purchase(chains, group[0], gain * lacking)


def _exposure(model: Model) -> FloatArray:
    """Mean memory of the load, and safety stock in days over each lead time."""
    near, far = model.transfer_lead + 1, max(model.purchase_lead, model.transfer_lead) + 1
    days = safety_factors(model) / max(model.demand.sum(), 1e-9)
    memory = np.mean(model.load_persistence ** np.arange(near))
    safety = (days @ DemandSum(model, np.ones(span)).deviation() for span in (near, far))
    return np.array([memory, *safety])


def _setting(name: str, value: float | None, default: float) -> float:
    return float(default) if value is None else checked_number(name, value, low=0, high=1e6)
