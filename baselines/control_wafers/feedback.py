"""Order-up-to rules around the LP's plan."""

from typing import Any

import numpy as np

from baselines.control_wafers.supply import demand_deviation, safety_factors, supply_groups
from fabgym import Controller, Tunable
from fabgym.control_wafers import ControlWafersCodec, ControlWafersScenario, Model, Orders, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number


class Feedback(Controller):
    """Fill each grade to a level from the returns, dirtiest first, and buy up to a total level.

    With the forecast g = d exp(`load_weight` z), a grade's level is (L + 1) g + `grade_cover` d.
    A group of grades buys its LP rate a plus `gain` times its distance from
    (L + 1) sum g + (M - L - 1) a + `total_cover` sum d, where L and M are the lead times of
    reconditioned and new wafers. The defaults are 0.5, 0.9, 1.4 and 0.75 on the paper's instance,
    and elsewhere move with the persistence of the load and the newsvendor's safety stock.
    """

    codec: ControlWafersCodec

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
        plan, model = self.codec.plan, self.codec.model
        tuned_on = Model.of(ControlWafersScenario())
        memory, near, far = _exposure(model) / _exposure(tuned_on)
        self.load_weight = _setting("load_weight", load_weight, 0.5 * memory)
        self.grade_cover = _setting("grade_cover", grade_cover, 0.9 * near)
        self.total_cover = _setting("total_cover", total_cover, 1.4 * far)
        self.gain = checked_number("gain", gain, low=0, high=2)

        self.groups = supply_groups(plan)
        self.grade_safety = self.grade_cover * model.demand
        self.total_safety = self.total_cover * model.demand
        if not model.deterministic:  # a small grade needs more days of cover than the average
            floor = safety_factors(model) * np.sqrt((model.transfer_lead + 1) * model.demand)
            lift = np.maximum(floor - 0.9 * near * model.demand, 0)
            self.grade_safety, self.total_safety = (
                self.grade_safety + lift,
                self.total_safety + 1.4 / 0.9 * lift,
            )
        self.suppliers = [np.flatnonzero(plan.economic[:j, j])[::-1] for j in range(model.grades)]
        # A grade that buys has no need to speak of, yet the LP may send it wafers to buy fewer.
        self.offloads = np.argwhere((np.triu(plan.flows, 1) > 0) & self.groups.any(axis=0))

    def search_space(self) -> dict[str, Tunable]:
        return {
            "load_weight": Tunable(0.0, 1.5),
            "grade_cover": Tunable(0.0, 3 * self.grade_cover + 0.1),
            "total_cover": Tunable(0.0, 3 * self.total_cover + 0.1),
            "gain": Tunable(0.1, 1.2),
        }

    def decide(self, state: Stock) -> Orders:
        plan, model = self.codec.plan, self.codec.model
        lead = model.transfer_lead
        forecast = (lead + 1) * model.demand * np.exp(self.load_weight * state.load)
        at_hand = state.ready + state.pipeline[..., : lead + 1].sum(axis=2)
        flows = self._allocate(state, _whole(forecast + self.grade_safety - at_hand))

        position = state.ready + state.pipeline.sum(axis=2) + flows.sum(axis=1)
        target = forecast + (model.purchase_lead - lead - 1) * plan.purchases + self.total_safety
        gaps = np.einsum("pg,gb->pb", target - position, self.groups)
        purchases = _whole(plan.purchases + self.gain * gaps)
        return Orders(np.minimum(purchases, model.purchase_cap), flows)

    def _allocate(self, state: Stock, needs: IntArray) -> IntArray:
        plan = self.codec.plan
        recyclable, worn = state.recyclable.copy(), state.downgrade_only.copy()
        flows = np.zeros((*needs.shape, needs.shape[1]), dtype=np.int64)
        recycles = plan.economic.diagonal()
        for grade in reversed(range(needs.shape[1])):
            cleaner = self.suppliers[grade]
            own = [grade] if recycles[grade] else []
            for pool, sources in ((worn, cleaner), (recyclable, [*own, *cleaner])):
                for source in sources:
                    if not needs[:, grade].any():
                        break
                    taken = np.minimum(needs[:, grade], pool[:, source])
                    pool[:, source] -= taken
                    needs[:, grade] -= taken
                    flows[:, source, grade] += taken
        for source, grade in self.offloads:
            # Recyclable wafers go too, as far as the LP does not recycle them.
            most = plan.model.max_recycle[source] * plan.model.demand[source]
            share = 1 - plan.flows[source, source] / most if most else 0.0
            freed = np.minimum(_whole(share * state.recyclable[:, source]), recyclable[:, source])
            taken = np.minimum(worn[:, source] + freed, _whole(1.5 * plan.flows[source, grade]) + 1)
            flows[:, source, grade] += taken
            recyclable[:, source] -= np.maximum(taken - worn[:, source], 0)
            worn[:, source] = np.maximum(worn[:, source] - taken, 0)
        grades = np.flatnonzero(recycles)
        flows[:, grades, grades] += recyclable[:, grades]
        return flows


def _exposure(model: Model) -> FloatArray:
    """Mean memory of the load, and safety stock in days over each lead time."""
    near, far = model.transfer_lead + 1, max(model.purchase_lead, model.transfer_lead) + 1
    days = safety_factors(model) / max(model.demand.sum(), 1e-9)
    memory = np.mean(model.load_persistence ** np.arange(near))
    return np.array([memory, *(days @ demand_deviation(model, span) for span in (near, far))])


def _setting(name: str, value: float | None, default: float) -> float:
    return float(default) if value is None else checked_number(name, value, low=0, high=1e6)


def _whole(amounts: Any) -> IntArray:
    return np.floor(np.clip(amounts, 0, 1e18) + 0.5).astype(np.int64)
