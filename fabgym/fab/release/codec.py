"""Release control in lots: what a controller is told, and what it decides."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.compiler import kernel, routine
from fabgym.core.errors import InputError
from fabgym.fab.release.dynamics import (
    SIGNAL_LIMIT,
    TOLERANCE,
    WINDOWS,
    quota_unit,
    release_target,
)
from fabgym.fab.release.scenario import ReleaseScenario

_MOST_SINGLE_STAGES = 200
_DEFAULT_GROUPS = 16
_SHIFTS_PER_PERIOD = 7.5  # of raw process time: 30 periods then span four such times
_MAX_PERIOD = 10_000
_BELOW_ONE = float(np.nextafter(np.float32(1), np.float32(0)))
_NO_QUOTA = np.empty((0, 0))


class ReleaseState(NamedTuple):
    """A fab at the start of a shift, in lots. The first axis is the plant."""

    wip: FloatArray  # (plants, groups) waiting for or undergoing each step, or group of steps
    product_wip: FloatArray  # (plants, products)
    net_stock: FloatArray  # (plants, products) finished minus demanded so far; below 0 is backlog
    demand: FloatArray  # (plants, products, periods) per shift, from the coming shift on
    release_residue: FloatArray  # (plants, products) asked for, and not yet a whole lot


class Targets(NamedTuple):
    """A shift's decision, in lots. Fractions are kept for later shifts."""

    release: FloatArray  # (plants, products)
    quota: FloatArray | None = None  # (plants, stages) further starts; infinity or None: no limit


class ReleaseCodec(Codec[ReleaseState, Targets]):
    """The nominal model is the whole scenario: the fab and the demand are known in advance.

    Stages are the steps of all routes, product by product.
    """

    family = "release"
    range_field = "action_range"

    def __init__(self, scenario: ReleaseScenario) -> None:
        self.scenario = scenario
        self.fab = fab = scenario.load_fab()
        self.products = tuple(fab.products)
        self.shifts = scenario.episode_shifts()
        self.shift_length = scenario.shift_time()
        self.schedule = scenario.schedule()
        self.peak_demand: FloatArray = self.schedule.table.max(axis=0)
        self.unit: FloatArray = np.maximum(self.peak_demand, 1.0)
        self.wip_cost, self.stock_cost = scenario.holding_costs()
        longest = max(map(fab.raw_process_time, self.products)) / self.shift_length
        self.period = min(max(math.ceil(longest / _SHIFTS_PER_PERIOD), 1), _MAX_PERIOD)

        steps = [len(product.route) for product in fab.products.values()]
        stages = sum(steps)
        most = scenario.wip_groups or (_DEFAULT_GROUPS if stages > _MOST_SINGLE_STAGES else stages)
        groups = np.minimum(steps, most)
        self.stage_product: IntArray = np.repeat(np.arange(len(steps)), steps)
        self.group_product: IntArray = np.repeat(np.arange(len(steps)), groups)
        first_groups = np.cumsum(groups) - groups
        self.stage_group: IntArray = np.concatenate(
            [
                first + np.arange(length) * count // length
                for first, length, count in zip(first_groups, steps, groups, strict=True)
            ]
        )

        products, quotas = len(steps), stages if scenario.quotas else 0
        parts = [
            (len(self.group_product), 0.0, SIGNAL_LIMIT),  # WIP
            (products, -SIGNAL_LIMIT, SIGNAL_LIMIT),  # net stock
            (products * scenario.lookahead, -1.0, 1.0),  # demand
            (products, -1.0, 1.0),  # release residue
            (quotas, -1.0, 1.0),  # quota residue
            (products * WINDOWS, -SIGNAL_LIMIT, SIGNAL_LIMIT),  # positions
        ]
        sizes, low, high = zip(*parts, strict=True)
        self._features, self._entries = (sum(sizes),), products + quotas
        self._quota_units = quota_unit(self.unit, scenario.action_range)[
            self.stage_product[:quotas]
        ]
        self.observation_space = spaces.Box(
            np.repeat(low, sizes).astype(np.float32), np.repeat(high, sizes).astype(np.float32)
        )
        self.action_space = spaces.Box(-1.0, 1.0, (self._entries,), np.float32)

    def demand(self, shifts: int) -> FloatArray:
        """The demand of an episode's first shifts, also past its end: (shifts, products)."""
        return self.schedule.first(shifts)

    def decode(self, observations: FloatArray) -> ReleaseState:
        values = np.ascontiguousarray(observations, dtype=float)
        if values.shape[1:] != self._features:
            raise InputError(
                f"observations must have shape (plants, {self._features[0]}), not {values.shape}."
            )
        shape = plants, products = len(values), len(self.products)
        state = ReleaseState(
            np.empty((plants, len(self.group_product))),
            np.zeros(shape),
            np.empty(shape),
            np.empty((plants, products, self.scenario.lookahead)),
            np.empty(shape),
        )
        _decode(values, self.unit, self.period, self.group_product, *state)
        return state

    def encode(self, decision: Targets, state: ReleaseState) -> tuple[Array, BoolArray]:
        release, quota = decision if isinstance(decision, Targets) else Targets(decision)
        plants = len(state.demand)
        release = _lots("release", release, (plants, len(self.products)))
        if quota is not None:
            quota = _lots("quota", quota, (plants, len(self.stage_product)))
            if not self.scenario.quotas and (quota < np.inf).any():
                raise InputError("this environment takes no quotas. Make it with quotas=True.")
        actions, fitted = np.empty((plants, self._entries), np.float32), np.empty(plants, bool)
        _encode(
            release, _NO_QUOTA if quota is None else quota, state.demand,
            self.unit, self._quota_units, self.scenario.action_range, actions, fitted,
        )  # fmt: skip
        return actions, fitted

    def targets(self, actions: Array, state: ReleaseState) -> Targets:
        """What the fab makes of (plants, entries) actions: the inverse of `encode`."""
        plants, values = len(state.demand), np.ascontiguousarray(actions, dtype=float)
        if values.shape != (plants, self._entries):
            values = _lots("actions", values, (plants, self._entries))
        release = np.empty((plants, len(self.products)))
        quota = np.empty((plants, len(self._quota_units)))
        reach = self.scenario.action_range
        _targets(values, state.demand, self.unit, self._quota_units, reach, release, quota)
        return Targets(release, quota if self.scenario.quotas else None)


def _lots(name: str, value: object, shape: tuple[int, ...]) -> FloatArray:
    lots = np.asarray(value, dtype=float, order="C")
    if lots.shape == shape:
        return lots
    if shape[1] == 1 and lots.shape == shape[:1]:
        return lots[:, None]
    try:
        return np.broadcast_to(lots, shape).copy()
    except ValueError:
        raise InputError(f"the {name} must have shape {shape}, not {lots.shape}.") from None


@kernel
def _decode(
    values: FloatArray,
    unit: FloatArray,
    period: int,
    group_product: IntArray,
    wip: FloatArray,
    product_wip: FloatArray,
    net_stock: FloatArray,
    demand: FloatArray,
    release_residue: FloatArray,
) -> None:
    groups, (plants, products, periods) = len(group_product), demand.shape
    for plant in range(plants):
        for group in range(groups):
            product = group_product[group]
            wip[plant, group] = np.rint(math.sinh(values[plant, group]) * (unit[product] * period))
            product_wip[plant, product] += wip[plant, group]
        for product in range(products):
            span = unit[product] * period
            net_stock[plant, product] = math.sinh(values[plant, groups + product]) * (4 * span)
            shares = values[plant, groups + products + product * periods :]
            for ahead in range(periods):
                demand[plant, product, ahead] = (shares[ahead] + 1) * unit[product]
            residue = groups + products * (1 + periods) + product
            release_residue[plant, product] = values[plant, residue]


@kernel
def _encode(
    release: FloatArray,
    quota: FloatArray,
    demand: FloatArray,
    unit: FloatArray,
    quota_units: FloatArray,
    reach: float,
    actions: FloatArray,
    fitted: BoolArray,
) -> None:
    """`quota` has no rows where nothing is limited."""
    _check_demand(demand, len(unit))
    for plant in range(len(release)):
        fits = True
        for product in range(len(unit)):
            lots = release[plant, product]
            offset = (lots - demand[plant, product, 0]) / unit[product]
            fits &= lots > -TOLERANCE and offset < reach + 1e-6
            # The lowest action stands for no release at all, so that rounding cannot add any.
            actions[plant, product] = -1.0 if lots <= 0.0 else _release_action(offset, reach)
        for stage in range(len(quota_units)):
            action = 1.0
            if len(quota) and quota[plant, stage] < math.inf:
                share = quota[plant, stage] / quota_units[stage] - 1.0
                fits &= quota[plant, stage] > -TOLERANCE and share <= 1.0
                action = min(max(share, -1.0), _BELOW_ONE)
            actions[plant, len(unit) + stage] = action
        fitted[plant] = fits


@routine
def _release_action(offset: float, reach: float) -> float:
    """The inverse of `release_target`, by Newton's method from above."""
    if math.isnan(offset):
        return offset  # the environment refuses it
    size, weight = min(abs(offset), reach), reach - 1.0
    action = min(size, (size / weight) ** 0.2) if weight > 0.0 else size
    for _ in range(5):
        fourth = weight * action**4
        action = (4.0 * fourth * action + size) / (1.0 + 5.0 * fourth)
    return math.copysign(min(action, 1.0), offset)


@kernel
def _targets(
    actions: FloatArray,
    demand: FloatArray,
    unit: FloatArray,
    quota_units: FloatArray,
    reach: float,
    release: FloatArray,
    quota: FloatArray,
) -> None:
    _check_demand(demand, len(unit))
    for plant in range(len(actions)):
        for product in range(len(unit)):
            action = min(max(actions[plant, product], -1.0), 1.0)
            lots = release_target(action, demand[plant, product, 0], unit[product], reach)
            release[plant, product] = max(lots, 0.0)
        for stage in range(len(quota_units)):
            action = max(actions[plant, len(unit) + stage], -1.0)
            quota[plant, stage] = (1.0 + action) * quota_units[stage] if action < 1.0 else math.inf


@routine
def _check_demand(demand: FloatArray, products: int) -> None:
    if demand.shape[1] != products or not demand.shape[2]:
        raise InputError("the state must be one that this codec decoded.")
