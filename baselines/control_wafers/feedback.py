"""Order-up-to rules around the LP's plan."""

from typing import Any

import numpy as np

from baselines.control_wafers.supply import Returns, SupplyChains, whole
from baselines.control_wafers.uncertainty import DemandSum, safety_factors
from fabgym import Controller, Tunable
from fabgym.control_wafers import ControlWafersCodec, ControlWafersScenario, Model, Orders, Stock
from fabgym.toolkit import FloatArray, checked_number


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
        model = self.codec.model
        tuned_on = Model.of(ControlWafersScenario.load())
        memory, near, far = _exposure(model) / _exposure(tuned_on)
        self.load_weight = _setting("load_weight", load_weight, 0.5 * memory)
        self.grade_cover = _setting("grade_cover", grade_cover, 0.9 * near)
        # The total must exceed the grades' own levels, or the grade served last goes short.
        total = max(1.4 * far, 1.4 * near, 0.9 * near + 0.5)
        self.total_cover = _setting("total_cover", total_cover, total)
        self.gain = checked_number("gain", gain, low=0, high=2)

        self.chains = SupplyChains(self.codec.plan)
        # The same days of cover would leave a small grade at the mercy of Poisson noise.
        noise = np.sqrt((model.transfer_lead + 1) * model.demand) * (not model.deterministic)
        self.lift = np.maximum(safety_factors(model) * noise - 0.9 * near * model.demand, 0)

    def search_space(self) -> dict[str, Tunable]:
        return {
            "load_weight": Tunable(0.0, 1.5),
            "grade_cover": Tunable(0.0, 3 * self.grade_cover + 0.1),
            "total_cover": Tunable(0.0, 3 * self.total_cover + 0.1),
            "gain": Tunable(0.1, 1.2),
        }

    def decide(self, state: Stock) -> Orders:
        model, chains = self.codec.model, self.chains
        days = model.transfer_lead + 1
        forecast = days * model.demand * np.exp(self.load_weight * state.load)
        at_hand = state.ready + state.pipeline[..., :days].sum(axis=2)
        needs = whole(forecast + self.grade_cover * model.demand + self.lift - at_hand)
        safety = self.total_cover * model.demand + 1.5 * self.lift

        returns = Returns(chains, state, whole(forecast + 2 * safety - at_hand))
        for grade in reversed(range(model.grades)):
            cleaner, own = chains.suppliers[grade], [grade] * int(chains.recycles[grade])
            worn = [(returns.worn, source) for source in cleaner]
            good = [(returns.recyclable, source) for source in (*own, *cleaner)]
            returns.fill(grade, needs[:, grade], worn + good)
        recycling = np.flatnonzero(chains.recycles)
        returns.flows[:, recycling, recycling] += returns.recyclable[:, recycling]

        gaps = chains.gaps(state, returns.flows) + forecast - days * model.demand + safety
        corrections = [self.gain * gaps[:, group].sum(axis=1) for group in chains.groups]
        return Orders(chains.purchases(corrections), returns.flows)


def _exposure(model: Model) -> FloatArray:
    """Mean memory of the load, and safety stock in days over each lead time."""
    near, far = model.transfer_lead + 1, max(model.purchase_lead, model.transfer_lead) + 1
    days = safety_factors(model) / max(model.demand.sum(), 1e-9)
    memory = np.mean(model.load_persistence ** np.arange(near))
    safety = (days @ DemandSum(model, np.ones(span)).deviation() for span in (near, far))
    return np.array([memory, *safety])


def _setting(name: str, value: float | None, default: float) -> float:
    return float(default) if value is None else checked_number(name, value, low=0, high=1e6)
