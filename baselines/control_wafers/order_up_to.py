"""Fixed stock targets: a rule that a planner can follow by hand."""

from typing import Any

import numpy as np

from baselines.control_wafers.supply import (
    Returns,
    SupplyChains,
    at_hand,
    check_shapes,
    fill_dirtiest_first,
    no_orders,
    one_plant,
    receive_returns,
    whole,
)
from fabgym import Controller, InputError
from fabgym.compiled import kernel
from fabgym.control_wafers import ControlWafersCodec, Orders, Stock
from fabgym.toolkit import FloatArray, IntArray


class OrderUpTo(Controller[ControlWafersCodec]):
    """Refill each grade to its stock target from the returns, then buy up to the purchase targets.

    A grade's stock target counts the wafers that are ready by the time today's reconditioned ones
    are. A purchase target counts all that are ready or on the way in a group of grades, and stands
    at the grade that buys for the group; the other entries are not used. Each is a list with an
    entry per grade, or has a row per plant. `plan_stock` finds good ones.
    """

    def __init__(self, env: Any, *, stock_targets: Any, purchase_targets: Any) -> None:
        super().__init__(env)
        self.chains = SupplyChains.of(self.codec.plan)
        self.stock_targets = self._checked("stock_targets", stock_targets)
        self.purchase_targets = self._checked("purchase_targets", purchase_targets)

    def decide(self, state: Stock) -> Orders:
        model = self.codec.model
        orders = no_orders((len(state.ready), model.grades))
        targets = np.atleast_2d(self.stock_targets), np.atleast_2d(self.purchase_targets)
        work = np.empty(model.grades), np.empty((3, model.grades), np.int64)
        _decide(self.chains, targets, model.transfer_lead + 1, model.use_days, state, work, orders)
        return orders

    def _checked(self, name: str, targets: Any) -> FloatArray:
        grades, wafers = self.codec.model.grades, np.asarray(targets)
        numbers = wafers.dtype.kind in "iuf" and wafers.ndim in (1, 2)
        if not numbers or wafers.shape[-1] != grades or not np.all((wafers >= 0) & (wafers < 1e15)):
            raise InputError(f"{name} must be {grades} numbers of wafers, none below 0.")
        return np.array(wafers, float, order="C")


@kernel
def _decide(
    chains: SupplyChains,
    targets: tuple[FloatArray, FloatArray],
    near: int,
    use_days: int,
    state: Stock,
    work: tuple[FloatArray, IntArray],
    orders: Orders,
) -> None:
    (needs, counts), plants = work, len(orders.flows)
    check_shapes(state, plants, len(needs), use_days)
    for rows in targets:
        if len(rows) not in (1, plants) or rows.shape[1] != len(needs):
            raise InputError("targets must have one row, or one for each plant.")
    for plant in range(plants):
        stock = one_plant(state, plant)
        stock_targets = targets[0][min(plant, len(targets[0]) - 1)]
        purchase_targets = targets[1][min(plant, len(targets[1]) - 1)]
        for j in range(len(needs)):
            needs[j] = stock_targets[j] - at_hand(stock, j, near)
        returns = Returns(counts[0], counts[1], counts[2], orders.flows[plant])
        receive_returns(chains, stock, needs, returns)
        fill_dirtiest_first(chains, returns, needs)

        for index in range(len(chains.starts) - 1):
            group = chains.members[chains.starts[index] : chains.starts[index + 1]]
            lacking = purchase_targets[group[0]]
            for j in group:
                lacking -= at_hand(stock, j, stock.pipeline.shape[1]) + returns.received[j]
            orders.purchases[plant, group[0]] = min(whole(lacking), chains.purchase_cap[group[0]])
