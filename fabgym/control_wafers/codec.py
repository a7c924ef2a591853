"""Observations and actions of the control-wafer plant, in wafers."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.control_wafers.model import nearest
from fabgym.control_wafers.plan import Plan
from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.compiler import inline_routine, kernel, routine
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
        shares = np.empty(model.grades + np.count_nonzero(model.allowed))
        back, worn = (demand * returns).T
        _shares(plan.purchases, plan.flows, back, worn, model.purchase_cap, model.allowed, shares)
        self.planned_shares = np.round(shares, 9)
        self.dead_zone = (self.planned_shares == 0) | (self.planned_shares == 1)

        limits = np.full(self.centres.size + 2 * model.grades + 1, FEATURE_LIMIT, np.float32)
        limits[self.centres.size :][: model.grades] = LOAD_LIMIT
        self._features = limits.shape
        self.observation_space = spaces.Box(-limits, limits)
        self.action_space = spaces.Box(-1.0, 1.0, self.planned_shares.shape, np.float32)

    def decode(self, observations: FloatArray) -> Stock:
        features = np.ascontiguousarray(observations, dtype=float)
        if features.shape[1:] != self._features:
            raise InputError(
                f"observations must have shape (plants, {self._features[0]}), not {features.shape}."
            )
        shape = len(features), len(self.centres)
        stock = Stock(
            np.empty(shape, np.int64),
            np.empty((*shape, self.pipeline_days), np.int64),
            np.empty((*shape, self.model.use_days - 1), np.int64),
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.empty(shape),
        )
        _decode(features, self.centres, self.scales, self.model.load_spread, *stock)
        return stock

    def encode(self, decision: Orders, state: Stock) -> tuple[Array, BoolArray]:
        """Amounts are rounded to whole wafers. One that is not feasible does not fit."""
        plants, grades = len(state.ready), len(self.centres)
        try:
            purchases = _own_copy(decision[0], (plants, grades))
            flows = _own_copy(decision[1], (plants, grades, grades))
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"a decision must be Orders(purchases, flows), of shapes {(plants, grades)} "
                f"and {(plants, grades, grades)}."
            ) from None
        entries = len(self.planned_shares)
        actions, fitted = np.empty((plants, entries), np.float32), np.empty(plants, bool)
        _encode(
            purchases, flows, state.recyclable, state.downgrade_only,
            self.model.purchase_cap, self.model.allowed, self.planned_shares, self.dead_zone,
            np.empty(entries), actions, fitted,
        )  # fmt: skip
        return actions, fitted


def _own_copy(amounts: Array, shape: tuple[int, ...]) -> FloatArray:
    if getattr(amounts, "shape", None) != shape:
        amounts = np.broadcast_to(np.add(amounts, 0.0), shape)
    return np.array(amounts, dtype=float, order="C")


@kernel
def _decode(
    features: FloatArray,
    centres: FloatArray,
    scales: FloatArray,
    spread: float,
    ready: IntArray,
    pipeline: IntArray,
    in_use: IntArray,
    recyclable: IntArray,
    downgrade_only: IntArray,
    load: FloatArray,
) -> None:
    (grades, columns), days = centres.shape, pipeline.shape[2]
    for plant in range(len(features)):
        for j in range(grades):
            block = features[plant, j * columns :], centres[j], scales[j]
            ready[plant, j] = _count(block, 0)
            for day in range(days):
                pipeline[plant, j, day] = _count(block, 1 + day)
            for day in range(in_use.shape[2]):
                in_use[plant, j, day] = _count(block, 1 + days + day)
            recyclable[plant, j] = _count(block, columns - 2)
            downgrade_only[plant, j] = _count(block, columns - 1)
            load[plant, j] = features[plant, grades * columns + j] * spread


@inline_routine
def _count(block: tuple[FloatArray, FloatArray, FloatArray], column: int) -> int:
    features, centres, scales = block
    growth = math.exp(features[column])  # sinh this way takes a third of the C library's time
    wafers = (growth - 1.0 / growth) / 2.0 * scales[column] + centres[column]
    return int(min(wafers, 1e18) + 0.5) if wafers > 0.0 else 0


@kernel
def _encode(
    purchases: FloatArray,
    flows: FloatArray,
    recyclable: IntArray,
    worn: IntArray,
    caps: IntArray,
    allowed: BoolArray,
    planned: FloatArray,
    dead_zone: BoolArray,
    shares: FloatArray,
    actions: FloatArray,
    fitted: BoolArray,
) -> None:
    if recyclable.shape != purchases.shape or worn.shape != purchases.shape:
        raise InputError("the state must be one that this codec decoded.")
    for plant in range(len(purchases)):
        orders = purchases[plant], flows[plant], recyclable[plant], worn[plant], caps, allowed
        fitted[plant] = _round_and_check(*orders)
        _shares(*orders, shares)
        for entry in range(len(shares)):
            change = shares[entry] - planned[entry]
            move = change / max(1.0 - planned[entry] if change > 0.0 else planned[entry], 1e-12)
            if dead_zone[entry] and move != 0.0:
                move = math.copysign((1.0 + math.sqrt(abs(move))) / 2.0, move)
            actions[plant, entry] = move


@routine
def _round_and_check(
    purchases: FloatArray,
    flows: FloatArray,
    recyclable: IntArray,
    worn: IntArray,
    caps: IntArray,
    allowed: BoolArray,
) -> bool:
    """Round one plant's orders to whole wafers. Returns whether they are feasible."""
    feasible = True
    for j in range(len(caps)):
        purchases[j] = np.floor(purchases[j] + 0.5)
        feasible &= 0.0 <= purchases[j] <= caps[j]
        sent = 0.0
        for k in range(len(caps)):
            flows[j, k] = np.floor(flows[j, k] + 0.5)
            feasible &= flows[j, k] >= 0.0 if allowed[j, k] else flows[j, k] == 0.0
            sent += flows[j, k]
        feasible &= flows[j, j] <= recyclable[j] and sent <= recyclable[j] + worn[j]
    return feasible


@routine
def _shares(
    purchases: FloatArray,
    flows: FloatArray,
    recyclable: Array,
    worn: Array,
    caps: IntArray,
    allowed: BoolArray,
    shares: FloatArray,
) -> None:
    """One plant's orders as shares of what is there to take, in the order of the action."""
    grades = len(caps)
    recycling = downgrading = grades  # the next entry of each kind
    for j in range(grades):
        if allowed[j, j]:
            downgrading += 1
    for j in range(grades):
        shares[j] = _share(purchases[j], caps[j])
        unassigned = float(recyclable[j] + worn[j])
        if allowed[j, j]:
            shares[recycling] = _share(flows[j, j], recyclable[j])
            unassigned -= min(max(flows[j, j], 0.0), recyclable[j])
            recycling += 1
        for k in range(j + 1, grades):
            if allowed[j, k]:
                shares[downgrading] = _share(flows[j, k], unassigned)
                unassigned -= max(flows[j, k], 0.0)
                downgrading += 1


@inline_routine
def _share(wafers: float, available: float) -> float:
    share = wafers / max(available, 1e-9)
    if share < 0.0:
        return 0.0
    return 1.0 if share > 1.0 else share  # NaN stays, to be refused
