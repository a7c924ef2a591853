"""A newsvendor in every grade, with scarce wafers shared so that all run the same risk."""

from typing import Any

import numpy as np

from baselines.control_wafers.supply import Returns, SupplyChains, whole
from baselines.control_wafers.uncertainty import DemandSum, safety_factors
from fabgym import Controller, Tunable
from fabgym.control_wafers import ControlWafersCodec, Orders, Plan, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number


class FairShare(Controller):
    """Share the returns by risk, keep the surplus in the cleanest grade, and seldom discard.

    A grade's cover is the stock that it will have left when today's reconditioned wafers are
    ready, in standard deviations above the newsvendor's safety stock. Wafers move only to dirtier
    grades, so the most even cover within reach is an isotonic regression. No grade is given
    another's wafers beyond a cover of `ceiling`. A wafer is discarded when the time to use it up
    would cost more in holding than `patience` times its worth.

    Purchases follow the forecast demand over the delivery time, net of the wafers that come back
    within it (weighted by `load_weight`), plus `safety` times the newsvendor's safety stock.
    """

    codec: ControlWafersCodec

    def __init__(
        self,
        env: Any,
        *,
        ceiling: float = 0.7,
        patience: float = 0.5,
        load_weight: float = 0.85,
        safety: float = 0.9,
        gain: float | None = None,
    ) -> None:
        super().__init__(env)
        self.ceiling = checked_number("ceiling", ceiling, low=-100, high=100)
        self.patience = checked_number("patience", patience, low=0, high=1e6)
        self.load_weight = checked_number("load_weight", load_weight, low=0, high=100)
        self.safety = checked_number("safety", safety, low=0, high=1e6)
        plan, model = self.codec.plan, self.codec.model
        if gain is None:  # smoothing pays only while later downgrades can make up for it
            gain = 0.55 if model.purchase_lead > model.transfer_lead else 1.0
        self.gain = checked_number("gain", gain, low=0, high=2)

        self.chains = SupplyChains(plan)
        near = model.transfer_lead + 1
        far = max(model.purchase_lead + 1, near + near // 2)
        self.memory = model.load_persistence ** np.arange(far)
        self.near_demand = DemandSum(model, np.ones(near))
        self.factors = self.near_demand.skewed(safety_factors(model))

        # A use early enough for its wafer to be ready again takes away only the share that is lost.
        loss, worth = np.ones(model.grades), np.zeros(model.grades)
        drain, self.relief = plan.purchases.copy(), []
        for group in self.chains.groups:
            divertible = _divertible(plan, group)
            drain[group[1:]] = divertible[:-1]
            self.relief.append(far * divertible)
            kept = plan.flows[np.ix_(group, group)].sum()
            loss[group] = 1 - kept / max(model.demand[group].sum(), 1e-9)
            worth[group] = (model.new_cost - model.lowest_price)[group[0]]
        in_time = model.purchase_lead - near + 2 - model.use_days
        self.net_use = np.where(np.arange(far) < in_time, loss[:, None], 1.0)
        self.comes_back = (1 - loss[:, None]) * (
            np.arange(1, model.use_days) <= model.purchase_lead + 1 - near
        )
        self.far_demand = DemandSum(model, self.net_use)

        days = np.divide(
            worth, model.holding_cost, out=np.full(model.grades, 1e9), where=model.holding_cost > 0
        )
        # A surplus drains as the grade takes in less, or wanders off by chance.
        self.surplus = self.patience * (days * drain + np.sqrt(days) * self.near_demand.deviation())

    def search_space(self) -> dict[str, Tunable]:
        return {
            "ceiling": Tunable(-1.0, 3.0),
            "patience": Tunable(0.05, 2.0, log=True),
            "load_weight": Tunable(0.3, 1.3),
            "safety": Tunable(0.5, 1.8),
            "gain": Tunable(0.1, 1.2),
        }

    def decide(self, state: Stock) -> Orders:
        model = self.codec.model
        days, demand = model.transfer_lead + 1, model.demand[:, None]
        shift = state.load[..., None] * self.memory - (model.load_spread * self.memory) ** 2 / 2
        loads = np.exp(shift)  # (plants, grades, days ahead): the mean of demand over d
        load = loads[..., :days].mean(axis=2)
        deviation = self.near_demand.deviation(load)
        at_hand = state.ready + state.pipeline[..., :days].sum(axis=2)
        at_hand = at_hand + max(days - model.purchase_lead, 0) * self.codec.plan.purchases
        needs = days * model.demand * load + self.factors * deviation - at_hand
        flows = self._share(state, needs, np.maximum(deviation, 1e-6))

        extra = self.load_weight * ((loads - 1) * demand * self.net_use).sum(axis=2)
        extra += self.safety * self.factors * self.far_demand.deviation(load)
        extra -= ((state.in_use - demand) * self.comes_back).sum(axis=2)
        gaps = self.chains.gaps(state, flows) + extra
        corrections = [
            self.gain * (gaps[:, group].cumsum(axis=1) - relief).max(axis=1)
            for group, relief in zip(self.chains.groups, self.relief, strict=True)
        ]
        return Orders(self.chains.purchases(corrections), flows)

    def _share(self, state: Stock, needs: FloatArray, deviation: FloatArray) -> IntArray:
        most = whole(needs + deviation * max(self.ceiling, 1.0) + self.surplus)
        chains, returns = self.chains, Returns(self.chains, state, most)
        good, worn = returns.recyclable, returns.worn
        cover = np.zeros_like(needs)
        for group in chains.groups:
            own = (returns.received + good * chains.recycles)[:, group]
            own[:, 1:] += (worn + good * ~chains.recycles)[:, group[:-1]]
            cover[:, group] = _isotonic(own - needs[:, group], deviation[:, group])
        fair = whole(needs + deviation * np.minimum(cover, self.ceiling))

        # First the fair shares, from the dirtiest grade up; then the rest, from the cleanest down.
        grades = range(needs.shape[1])
        for due, order in ((fair, reversed(grades)), (most, grades)):
            for grade in order:
                sources = [(pool, i) for i in chains.suppliers[grade] for pool in (worn, good)]
                if chains.recycles[grade]:
                    sources.insert(1 if due is fair else 0, (good, grade))
                returns.fill(grade, due[:, grade], sources)
        return returns.flows


def _divertible(plan: Plan, group: IntArray) -> FloatArray:
    """For a group's grades up to each one, the wafers a day that they could keep from the rest.

    A surplus in the dirtier grades helps the cleaner ones no faster than this.
    """
    model, flows = plan.model, plan.flows[np.ix_(group, group)]
    passed = np.array([flows[: last + 1, last + 1 :].sum() for last in range(len(group))])
    worn = ((1 - model.min_discard - model.max_recycle) * model.demand)[group]
    return np.maximum(passed - worn, 0)


def _isotonic(amounts: FloatArray, weights: FloatArray) -> FloatArray:
    """Per row, the rising sequence nearest to amounts / weights, by the max-min formula."""
    fitted = np.full(amounts.shape, -np.inf)
    for first in range(amounts.shape[1]):
        means = amounts[:, first:].cumsum(axis=1) / weights[:, first:].cumsum(axis=1)
        lowest = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        np.maximum(fitted[:, first:], lowest, out=fitted[:, first:])
    return fitted
