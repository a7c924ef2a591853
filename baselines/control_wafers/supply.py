"""What the feedback controllers share: who buys for whom, and handing out a day's returns."""

import numpy as np

from fabgym.control_wafers import Plan, Stock
from fabgym.toolkit import Array, FloatArray, IntArray


class SupplyChains:
    """The grades in groups, each led by one that buys the new wafers on which the group lives.

    A grade leads a group if the LP buys for it, or if its main supplier could not send it half as
    much again by recycling less. Any other grade joins its main supplier. Within a group the
    controller moves wafers as it sees fit, and between groups they move as the LP plans.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        grades = np.arange(plan.model.grades)
        buyer, spare = grades.copy(), plan.flows.diagonal().copy()
        for grade in grades[1:]:
            supplier = int(plan.flows[:grade, grade].argmax())
            inflow = plan.flows[supplier, grade]
            if plan.purchases[grade] == 0 and 0 < inflow <= 2 * spare[supplier]:
                buyer[grade] = buyer[supplier]
                spare[grade] = min(spare[grade], spare[supplier])
        self.groups = [np.flatnonzero(buyer == leader) for leader in np.unique(buyer)]
        together = np.equal.outer(buyer, buyer)
        # Per grade, the cleaner grades of its group that may feed it, nearest first.
        self.suppliers = [np.flatnonzero((plan.economic & together)[:j, j])[::-1] for j in grades]
        self.recycles = plan.economic.diagonal()
        self.exports = np.argwhere((plan.flows > 0) & ~together)

    def gaps(self, state: Stock, flows: IntArray) -> FloatArray:
        """What each grade lacks of the LP's steady state, in which no stock is left at night."""
        plan, model = self.plan, self.plan.model
        near = model.transfer_lead + 1
        level = near * model.demand + (model.purchase_lead - near) * plan.purchases
        return level - state.ready - state.pipeline.sum(axis=2) - flows.sum(axis=1)

    def purchases(self, corrections: list[FloatArray]) -> IntArray:
        """The LP's purchases, with one correction per group."""
        wanted = np.zeros((len(corrections[0]), self.plan.model.grades))
        for (leader, *_), correction in zip(self.groups, corrections, strict=True):
            wanted[:, leader] = self.plan.purchases[leader] + correction
        return np.minimum(whole(wanted), self.plan.model.purchase_cap)


class Returns:
    """One day's used wafers while they are handed out.

    The flows between groups come first, as far as their targets have `room` beside their own.
    """

    def __init__(self, chains: SupplyChains, state: Stock, room: IntArray) -> None:
        self.recyclable, self.worn = state.recyclable.copy(), state.downgrade_only.copy()
        self.flows = np.zeros((*self.worn.shape, self.worn.shape[1]), dtype=np.int64)
        self.received = np.zeros_like(self.worn)
        model = chains.plan.model
        for source, target in chains.exports:
            usual = (1 - model.min_discard[source]) * model.demand[source]
            back = state.recyclable[:, source] + state.downgrade_only[:, source]
            due = self.received[:, target] + whole(back * chains.plan.flows[source, target] / usual)
            own = state.recyclable[:, target] * chains.recycles[target]
            due = np.minimum(due, room[:, target] - own)
            self.fill(target, due, [(self.worn, source), (self.recyclable, source)])

    def fill(self, target: int, due: IntArray, sources: list[tuple[IntArray, int]]) -> None:
        """Draw on each (pool, grade) in turn until `target` has received `due` wafers in all."""
        lacking = np.maximum(due - self.received[:, target], 0)
        for pool, source in sources:
            if not lacking.any():
                break
            taken = np.minimum(lacking, pool[:, source])
            lacking -= taken
            pool[:, source] -= taken
            self.flows[:, source, target] += taken
            self.received[:, target] += taken


def whole(amounts: Array) -> IntArray:
    """The nearest number of wafers, and none for an amount below 0."""
    return (np.minimum(np.maximum(amounts, 0), 1e17) + 0.5).astype(np.int64)
