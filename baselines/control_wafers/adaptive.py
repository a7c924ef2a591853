"""Fair shares for a plant whose demand and scrap differ from the model's."""

from typing import Any

import numpy as np

from baselines.control_wafers.fair_share import FairShare
from fabgym import InputError, Tunable
from fabgym.control_wafers import Orders, Stock
from fabgym.toolkit import checked_number


class AdaptiveFairShare(FairShare):
    """Fair shares that also estimate each grade's mean demand and the share of wafers scrapped.

    Both follow from the count of wafers. The model weighs as much as `prior_days` days of counts.
    An error in the demand enters the forecast as `level_weight` times as much load.
    """

    def __init__(
        self, env: Any, *, prior_days: float = 3.0, level_weight: float = 1.2, **shares: Any
    ) -> None:
        super().__init__(env, **shares)
        self.prior_days = checked_number("prior_days", prior_days, low=0.01, high=1e9)
        self.level_weight = checked_number("level_weight", level_weight, low=0, high=10)

    def search_space(self) -> dict[str, Tunable]:
        return {**super().search_space(), "level_weight": Tunable(0.5, 2.0)}

    def start(self) -> None:
        super().start()
        model = self.codec.model
        prior = np.tile(self.prior_days * np.maximum(model.demand, 1e-9), (len(self.plants), 1))
        self.used, self.expected = prior.copy(), prior.copy()
        self.returned = prior * (1 - model.min_discard)
        self.supplied = np.full_like(prior, np.nan)  # what was ready for yesterday's demand

    def decide(self, state: Stock) -> Orders:
        if state.ready.shape != self.used.shape:
            raise InputError("the state must be one that this environment's codec decoded.")
        model, counted = self.codec.model, ~np.isnan(self.supplied)
        self.used += np.where(counted, self.supplied - state.ready, 0)
        self.returned += np.where(counted, state.recyclable + state.downgrade_only, 0)
        level = self.used / self.expected
        further_scrap = (1 - model.min_discard - self.returned / self.used) * level * model.demand

        orders = super().decide(state._replace(load=state.load + self.level_weight * np.log(level)))
        for group in self.chains.groups:
            bought = orders.purchases[:, group[0]] + further_scrap[:, group].sum(axis=1).round()
            orders.purchases[:, group[0]] = bought.clip(0, model.purchase_cap[group[0]])
        self.expected += model.demand * np.exp(state.load - model.load_spread**2 / 2)
        self.supplied[:] = state.ready + state.pipeline[..., :1].sum(axis=2)
        if model.purchase_lead == 0:
            self.supplied += orders.purchases
        if model.transfer_lead == 0:
            self.supplied += orders.flows.sum(axis=1)
        return orders
