"""What the feedback controllers share: who buys for whom, and handing out a day's returns.

The routines serve one plant, so their `Stock` has no axis of plants.
"""

from typing import NamedTuple

import numpy as np

from fabgym import InputError
from fabgym.compiled import routine
from fabgym.control_wafers import Orders, Plan, Stock
from fabgym.toolkit import BoolArray, FloatArray, IntArray


class SupplyChains(NamedTuple):
    """The grades in groups, each led by one that buys the new wafers on which the group lives.

    A grade leads a group if the LP buys for it, or if its main supplier could not send it half as
    much again by recycling less. Any other grade joins its main supplier. Within a group the
    controller moves wafers as it sees fit, and between groups they move as the LP plans.
    """

    members: IntArray  # the grades, group by group and cleanest first
    starts: IntArray  # of each group in `members`, and their end
    feeds: BoolArray  # [from, to] the flows open within a group; the diagonal is recycling
    exports: FloatArray  # [from, to] the LP's flows between groups
    usual_returns: FloatArray
    steady_level: FloatArray  # ready and on the way in the LP's steady state, with no stock left
    purchases: FloatArray  # the LP's
    purchase_cap: IntArray

    @classmethod
    def of(cls, plan: Plan) -> "SupplyChains":
        model = plan.model
        buyer, spare = np.arange(model.grades), plan.flows.diagonal().copy()
        for grade in range(1, model.grades):
            supplier = int(plan.flows[:grade, grade].argmax())
            inflow = plan.flows[supplier, grade]
            if plan.purchases[grade] == 0 and 0 < inflow <= 2 * spare[supplier]:
                buyer[grade] = buyer[supplier]
                spare[grade] = min(spare[grade], spare[supplier])
        together, near = np.equal.outer(buyer, buyer), model.transfer_lead + 1
        return cls(
            members=np.argsort(buyer, kind="stable"),
            starts=np.append(0, np.unique_counts(buyer).counts.cumsum()),
            feeds=plan.economic & together,
            exports=np.where(together, 0.0, plan.flows),
            usual_returns=(1 - model.min_discard) * model.demand,
            steady_level=near * model.demand + (model.purchase_lead - near) * plan.purchases,
            purchases=plan.purchases,
            purchase_cap=model.purchase_cap,
        )

    @property
    def groups(self) -> list[IntArray]:
        return np.split(self.members, self.starts[1:-1])


class Returns(NamedTuple):
    """One day's used wafers while they are handed out."""

    good: IntArray  # recyclable
    worn: IntArray  # fit only for a dirtier grade
    received: IntArray
    flows: IntArray


def no_orders(shape: tuple[int, ...]) -> Orders:
    """Zeros for (plants, grades)."""
    return Orders(np.zeros(shape, np.int64), np.zeros((*shape, shape[1]), np.int64))


@routine
def check_shapes(state: Stock, plants: int, grades: int, use_days: int) -> None:
    shape = plants, grades
    if not (
        state.ready.shape == state.recyclable.shape == state.downgrade_only.shape == shape
        and state.load.shape == state.pipeline.shape[:2] == shape
        and state.in_use.shape == (plants, grades, use_days - 1)
    ):
        raise InputError("the state must be one that this environment's codec decoded.")


@routine
def one_plant(state: Stock, plant: int) -> Stock:
    ready, pipeline, in_use, recyclable, worn, load = state
    return Stock(
        ready[plant], pipeline[plant], in_use[plant], recyclable[plant], worn[plant], load[plant]
    )


@routine
def at_hand(stock: Stock, grade: int, days: int) -> int:
    """The wafers that are ready, or will be within `days` days."""
    wafers = stock.ready[grade]
    for day in range(min(days, stock.pipeline.shape[1])):
        wafers += stock.pipeline[grade, day]
    return wafers


@routine
def gap(chains: SupplyChains, stock: Stock, returns: Returns, grade: int) -> float:
    """What a grade lacks of the LP's steady state."""
    position = at_hand(stock, grade, stock.pipeline.shape[1]) + returns.received[grade]
    return chains.steady_level[grade] - position


@routine
def purchase(chains: SupplyChains, leader: int, correction: float) -> int:
    """The LP's purchase for a group, corrected."""
    return min(whole(chains.purchases[leader] + correction), chains.purchase_cap[leader])


@routine
def receive_returns(chains: SupplyChains, stock: Stock, room: FloatArray, returns: Returns) -> None:
    """Begin the day with the flows between groups, as far as their targets have `room`."""
    grades = len(room)
    for j in range(grades):
        returns.good[j], returns.worn[j] = stock.recyclable[j], stock.downgrade_only[j]
        returns.received[j] = 0
    for source in range(grades):
        back = stock.recyclable[source] + stock.downgrade_only[source]
        for target in range(source + 1, grades):
            if chains.exports[source, target] > 0:
                sent = whole(back * chains.exports[source, target] / chains.usual_returns[source])
                own = stock.recyclable[target] if chains.feeds[target, target] else 0
                due = min(returns.received[target] + sent, whole(room[target]) - own)
                draw(returns, returns.worn, source, target, due)
                draw(returns, returns.good, source, target, due)


@routine
def fill_dirtiest_first(chains: SupplyChains, returns: Returns, needs: FloatArray) -> None:
    """Meet each grade's needs from cleaner grades' worn wafers, then its own, then their good
    ones, the nearest grade first. Good wafers that are left are recycled."""
    for grade in range(len(needs) - 1, -1, -1):
        for source in range(grade - 1, -1, -1):
            if chains.feeds[source, grade]:
                draw(returns, returns.worn, source, grade, whole(needs[grade]))
        for source in range(grade, -1, -1):
            if chains.feeds[source, grade]:
                draw(returns, returns.good, source, grade, whole(needs[grade]))
    for grade in range(len(needs)):
        recycle(chains, returns, grade, returns.received[grade] + returns.good[grade])


@routine
def draw(returns: Returns, pool: IntArray, source: int, target: int, due: int) -> None:
    """Take from one grade's `pool` until `target` has received `due` wafers in all."""
    taken = min(max(due - returns.received[target], 0), pool[source])
    pool[source] -= taken
    returns.flows[source, target] += taken
    returns.received[target] += taken


@routine
def recycle(chains: SupplyChains, returns: Returns, grade: int, due: int) -> None:
    if chains.feeds[grade, grade]:
        draw(returns, returns.good, grade, grade, due)


@routine
def whole(amount: float) -> int:
    """The nearest number of wafers, and none for an amount below 0."""
    return int(min(amount, 1e17) + 0.5) if amount > 0 else 0
