"""Observations and actions of the control-wafer plant, in wafers."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.control_wafers.model import nearest
from fabgym.control_wafers.plan import Plan
from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.errors import InputError

FEATURE_LIMIT = 40.0  # asinh of 10^17
LOAD_LIMIT = 8.0  # standard deviations


class Stock(NamedTuple):
    """The plant in the morning. Each array is (plants, grades) unless marked."""

    ready: IntArray
    pipeline: IntArray  # (plants, grades, days): wafers ready in k days; 0 is in time for today
    in_use: IntArray  # (plants, grades, use_days - 1): wafers that come back in k + 1 days
    recyclable: IntArray  # today's returns that are fit for their own grade or a dirtier one
    downgrade_only: IntArray  # today's returns that are fit only for a dirtier grade
    load: FloatArray  # today's log load z: the mean demand is d exp(z - spread^2 / 2)


class Orders(NamedTuple):
    """One day's decision. Returns that it leaves unassigned are discarded."""

    purchases: IntArray  # (plants, grades)
    flows: IntArray  # (plants, from, to); the diagonal is recycling


class ControlWafersCodec(Codec[Stock, Orders]):
    """Counts are centred on the LP's steady state, and action 0 is the LP's plan."""

    family = "control_wafers"
    range_field = "purchase_cap"

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.model = model = plan.model
        demand = model.demand[:, None]
        self.pipeline_days = max(model.purchase_lead, model.transfer_lead)
        day = np.arange(self.pipeline_days)
        pipeline = np.outer(plan.purchases, day < model.purchase_lead)
        pipeline += np.outer(plan.flows.sum(axis=0), day < model.transfer_lead)
        returns = np.column_stack([model.max_recycle, 1 - model.min_discard - model.max_recycle])
        # (grades, counts), with the counts in the order of `Stock`
        self.centres = np.hstack(
            [demand, nearest(pipeline), demand.repeat(model.use_days - 1, 1), demand * returns]
        )
        self.scales = np.maximum(demand, 1.0).repeat(self.centres.shape[1], 1)
        self.scales[:, -2:] /= 4

        self.recycled_grades = np.flatnonzero(model.allowed.diagonal())
        self.sources, self.targets = np.nonzero(np.triu(model.allowed, 1))
        self.planned_shares = np.round(
            self._shares(plan.purchases[None], plan.flows[None], *(demand * returns).T)[0], 9
        )
        self.dead_zone = (self.planned_shares == 0) | (self.planned_shares == 1)

        limits = np.full(self.centres.size + 2 * model.grades + 1, FEATURE_LIMIT, np.float32)
        limits[self.centres.size :][: model.grades] = LOAD_LIMIT
        self.observation_space = spaces.Box(-limits, limits)
        self.action_space = spaces.Box(-1.0, 1.0, self.planned_shares.shape, np.float32)

    def decode(self, observations: FloatArray) -> Stock:
        features = np.asarray(observations, dtype=np.float64)
        size, in_use = self.centres.size, 1 + self.pipeline_days
        scaled = np.sinh(features[:, :size]).reshape(-1, *self.centres.shape)
        counts = np.maximum(nearest(scaled * self.scales + self.centres), 0)
        return Stock(
            ready=counts[..., 0],
            pipeline=counts[..., 1:in_use],
            in_use=counts[..., in_use:-2],
            recyclable=counts[..., -2],
            downgrade_only=counts[..., -1],
            load=features[:, size : size + self.model.grades] * self.model.load_spread,
        )

    def encode(self, decision: Orders, state: Stock) -> tuple[Array, BoolArray]:
        """Amounts are rounded to whole wafers. One that is not feasible does not fit."""
        plants, grades = state.ready.shape
        try:
            purchases = np.broadcast_to(np.floor(np.add(decision[0], 0.5)), (plants, grades))
            flows = np.broadcast_to(np.floor(np.add(decision[1], 0.5)), (plants, grades, grades))
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"a decision must be Orders(purchases, flows), of shapes {(plants, grades)} "
                f"and {(plants, grades, grades)}."
            ) from None
        fitted = ((purchases >= 0) & (purchases <= self.model.purchase_cap)).all(axis=1)
        fitted &= np.where(self.model.allowed, flows >= 0, flows == 0).all(axis=(1, 2))
        fitted &= (flows.diagonal(0, 1, 2) <= state.recyclable).all(axis=1)
        fitted &= (flows.sum(axis=2) <= state.recyclable + state.downgrade_only).all(axis=1)

        shares = self._shares(purchases, flows, state.recyclable, state.downgrade_only)
        change = shares - self.planned_shares
        room = np.where(change > 0, 1 - self.planned_shares, self.planned_shares)
        move = change / np.maximum(room, 1e-12)
        actions = np.where(self.dead_zone, np.sign(move) * (1 + np.sqrt(np.abs(move))) / 2, move)
        return actions.astype(np.float32), fitted

    def _shares(
        self, purchases: Array, flows: Array, recyclable: Array, downgrade_only: Array
    ) -> FloatArray:
        """Each amount as a share of what is there to take, in the order of the action."""
        flows = np.maximum(flows, 0) * self.model.allowed
        recycled = np.minimum(flows.diagonal(0, 1, 2), recyclable)
        downgraded = np.triu(flows, 1)
        unassigned = (recyclable + downgrade_only - recycled)[..., None]
        unassigned = unassigned - downgraded.cumsum(axis=2) + downgraded
        own, routes = (..., self.recycled_grades), (..., self.sources, self.targets)
        shares = [
            purchases / self.model.purchase_cap,
            recycled[own] / np.maximum(recyclable[own], 1e-9),
            downgraded[routes] / np.maximum(unassigned[routes], 1e-9),
        ]
        return np.hstack(shares).clip(0.0, 1.0)
