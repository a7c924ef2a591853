"""A newsvendor in every grade, with scarce wafers shared so that all run the same risk."""

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.control_wafers.supply import (
    Returns,
    SupplyChains,
    at_hand,
    check_shapes,
    draw,
    gap,
    no_orders,
    one_plant,
    purchase,
    receive_returns,
    recycle,
    whole,
)
from baselines.control_wafers.uncertainty import DemandSum, deviation, safety_factors
from fabgym import Controller, Tunable
from fabgym.compiled import kernel, routine
from fabgym.control_wafers import ControlWafersCodec, Orders, Plan, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number


class Outlook(NamedTuple):
    """What the scenario says of the coming days. The first axis of an array is the grade."""

    near: int  # days until today's reconditioned wafers are ready, today included
    demand: FloatArray
    bought_in_time: FloatArray  # within the near days, by purchases that are yet to be made
    factors: FloatArray  # safety stock in standard deviations
    surplus: FloatArray  # wafers worth holding beyond the ceiling
    relief: FloatArray  # what the group's dirtier grades can do for those up to this one
    variances: FloatArray  # (grades, 4) sampling and drift over the near days, then over the far
    net_use: FloatArray  # (grades, far days) wafers taken away by a use on that day
    comes_back: FloatArray  # (grades, use_days - 1) share of those in use that is ready in time
    memory: FloatArray  # (far days,) of today's log load
    spread: float


class FairShare(Controller[ControlWafersCodec]):
    """Share the returns by risk, keep the surplus in the cleanest grade, and seldom discard.

    A grade's cover is the stock that it will have left when today's reconditioned wafers are
    ready, in standard deviations above the newsvendor's safety stock. Wafers move only to dirtier
    grades, so the most even cover within reach is an isotonic regression. No grade is given
    another's wafers beyond a cover of `ceiling`. A wafer is discarded when the time to use it up
    would cost more in holding than `patience` times its worth.

    Purchases follow the forecast demand over the delivery time, net of the wafers that come back
    within it (weighted by `load_weight`), plus `safety` times the newsvendor's safety stock.
    """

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

        self.chains = SupplyChains.of(plan)
        self.outlook = _outlook(plan, self.chains, self.patience)

    def search_space(self) -> dict[str, Tunable]:
        return {
            "ceiling": Tunable(-1.0, 3.0),
            "patience": Tunable(0.05, 2.0, log=True),
            "load_weight": Tunable(0.3, 1.3),
            "safety": Tunable(0.5, 1.8),
            "gain": Tunable(0.1, 1.2),
        }

    def decide(self, state: Stock) -> Orders:
        grades = len(self.outlook.demand)
        settings = self.ceiling, self.load_weight, self.safety, self.gain
        work = np.empty((6, grades)), np.empty((3, grades), np.int64)
        orders = no_orders((len(state.ready), grades))
        # Plain tuples, since Numba takes a microsecond to tell the type of a named one.
        _decide((*self.chains,), (*self.outlook,), settings, (*state,), work, *orders)
        return orders


@kernel
def _decide(
    chain_fields: Any,
    outlook_fields: Any,
    settings: tuple[float, float, float, float],
    stock_fields: Any,
    work: tuple[FloatArray, IntArray],
    purchases: IntArray,
    flows: IntArray,
) -> None:
    chains, outlook = SupplyChains(*chain_fields), Outlook(*outlook_fields)
    state, orders = Stock(*stock_fields), Orders(purchases, flows)
    ceiling, load_weight, safety, gain = settings
    grades, (amounts, counts) = len(outlook.demand), work
    check_shapes(state, len(orders.flows), grades, outlook.comes_back.shape[1] + 1)
    needs, risk, most, extra = amounts[0], amounts[1], amounts[2], amounts[3]
    spare, cover = amounts[4], amounts[5]
    for plant in range(len(orders.flows)):
        stock = one_plant(state, plant)
        for j in range(grades):
            needs[j], risk[j], extra[j] = _newsvendor(outlook, stock, j, load_weight, safety)
            most[j] = needs[j] + risk[j] * max(ceiling, 1.0) + outlook.surplus[j]

        returns = Returns(counts[0], counts[1], counts[2], orders.flows[plant])
        receive_returns(chains, stock, most, returns)
        for index in range(len(chains.starts) - 1):
            group = chains.members[chains.starts[index] : chains.starts[index + 1]]
            _spare_without_sharing(chains, returns, group, needs, spare)
            _isotonic(group, spare, risk, cover)
            # First the fair shares, from the dirtiest grade up; then the rest, from the cleanest.
            for j in group[::-1]:
                _fill(chains, returns, j, whole(needs[j] + risk[j] * min(cover[j], ceiling)))
            for j in group:
                recycle(chains, returns, j, whole(most[j]))
                _fill(chains, returns, j, whole(most[j]))

            lacking, worst = 0.0, -math.inf
            for j in group:
                lacking += gap(chains, stock, returns, j) + extra[j]
                worst = max(worst, lacking - outlook.relief[j])
            orders.purchases[plant, group[0]] = purchase(chains, group[0], gain * worst)


@routine
def _newsvendor(
    outlook: Outlook, stock: Stock, j: int, load_weight: float, safety: float
) -> tuple[float, float, float]:
    """What grade j needs of today's returns, the deviation of its demand until they are ready,
    and what it should buy beyond the LP's steady state."""
    near, demand, variances = outlook.near, outlook.demand[j], outlook.variances[j]
    load = extra = 0.0
    for day in range(len(outlook.memory)):
        memory = outlook.memory[day]
        expected = math.exp(stock.load[j] * memory - (outlook.spread * memory) ** 2 / 2)
        load += expected if day < near else 0.0
        extra += load_weight * (expected - 1) * demand * outlook.net_use[j, day]
    load /= near
    extra += safety * outlook.factors[j] * deviation(variances[2], variances[3], load)
    for day in range(stock.in_use.shape[1]):
        extra -= (stock.in_use[j, day] - demand) * outlook.comes_back[j, day]
    risk = deviation(variances[0], variances[1], load)
    supply = at_hand(stock, j, near) + outlook.bought_in_time[j]
    return near * demand * load + outlook.factors[j] * risk - supply, max(risk, 1e-6), extra


@routine
def _spare_without_sharing(
    chains: SupplyChains, returns: Returns, group: IntArray, needs: FloatArray, spare: FloatArray
) -> None:
    """Each grade's wafers beyond its needs, if it recycled all it may and passed on the rest."""
    passed = 0
    for j in group:
        kept = returns.good[j] if chains.feeds[j, j] else 0
        spare[j] = returns.received[j] + kept + passed - needs[j]
        passed = returns.worn[j] + returns.good[j] - kept


@routine
def _isotonic(
    group: IntArray, amounts: FloatArray, weights: FloatArray, fitted: FloatArray
) -> None:
    """Isotonic regression: the rising sequence that is nearest to amounts / weights.

    The leading grades with the lowest weighted mean all get that mean, and so on with the rest.
    """
    first = 0
    while first < len(group):
        amount, weight, lowest, last = 0.0, 0.0, math.inf, first
        for place in range(first, len(group)):
            amount, weight = amount + amounts[group[place]], weight + weights[group[place]]
            if amount / weight <= lowest:
                lowest, last = amount / weight, place
        for j in group[first : last + 1]:
            fitted[j] = lowest
        first = last + 1


@routine
def _fill(chains: SupplyChains, returns: Returns, grade: int, due: int) -> None:
    """Supply a grade with `due` wafers, from the nearest cleaner grade first.

    That grade's worn wafers come first, then this grade's own returns, then that grade's good ones.
    """
    for source in range(grade - 1, -1, -1):
        if chains.feeds[source, grade]:
            draw(returns, returns.worn, source, grade, due)
            recycle(chains, returns, grade, due)
            draw(returns, returns.good, source, grade, due)
    recycle(chains, returns, grade, due)


def _outlook(plan: Plan, chains: SupplyChains, patience: float) -> Outlook:
    model = plan.model
    near = model.transfer_lead + 1
    far = max(model.purchase_lead + 1, near + near // 2)

    # A use early enough for its wafer to be ready again takes away only the share that is lost.
    loss, worth, relief = np.ones(model.grades), np.zeros(model.grades), np.zeros(model.grades)
    drain = plan.purchases.copy()
    for group in chains.groups:
        divertible = _divertible(plan, group)
        drain[group[1:]], relief[group] = divertible[:-1], far * divertible
        kept = plan.flows[np.ix_(group, group)].sum()
        loss[group] = 1 - kept / max(model.demand[group].sum(), 1e-9)
        worth[group] = (model.new_cost - model.lowest_price)[group[0]]
    in_time = model.purchase_lead - near + 2 - model.use_days
    net_use = np.where(np.arange(far) < in_time, loss[:, None], 1.0)
    back_in_time = np.arange(1, model.use_days) <= model.purchase_lead + 1 - near

    soon, later = DemandSum(model, np.ones(near)), DemandSum(model, net_use)
    days = np.divide(
        worth, model.holding_cost, out=np.full(model.grades, 1e9), where=model.holding_cost > 0
    )
    return Outlook(
        near=near,
        demand=model.demand,
        bought_in_time=max(near - model.purchase_lead, 0) * plan.purchases,
        factors=soon.skewed(safety_factors(model)),
        # A surplus drains as the grade takes in less, or wanders off by chance.
        surplus=patience * (days * drain + np.sqrt(days) * soon.deviation()),
        relief=relief,
        variances=np.column_stack([soon.sampling, soon.drift, later.sampling, later.drift]),
        net_use=net_use,
        comes_back=(1 - loss[:, None]) * back_in_time,
        memory=model.load_persistence ** np.arange(far),
        spread=model.load_spread,
    )


def _divertible(plan: Plan, group: IntArray) -> FloatArray:
    """For a group's grades up to each one, the wafers a day that they could keep from the rest.

    A surplus in the dirtier grades helps the cleaner ones no faster than this.
    """
    model, flows = plan.model, plan.flows[np.ix_(group, group)]
    passed = np.array([flows[: last + 1, last + 1 :].sum() for last in range(len(group))])
    worn = ((1 - model.min_discard - model.max_recycle) * model.demand)[group]
    return np.maximum(passed - worn, 0)
