"""Release control in lots: what a controller is told, and what it decides."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.errors import InputError
from fabgym.fab.release.dynamics import (
    SIGNAL_LIMIT,
    TOLERANCE,
    WINDOWS,
    quota_unit,
    release_actions,
    release_target,
)
from fabgym.fab.release.scenario import ReleaseScenario

_MOST_SINGLE_STAGES = 200
_DEFAULT_GROUPS = 16
_SHIFTS_PER_PERIOD = 7.5  # of raw process time: 30 periods then span four such times
_MAX_PERIOD = 10_000
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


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
        self._first_groups = np.cumsum(groups) - groups
        self.stage_group: IntArray = np.concatenate(
            [
                first + np.arange(length) * count // length
                for first, length, count in zip(self._first_groups, steps, groups, strict=True)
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
        self._ends = np.cumsum(sizes).tolist()
        self.observation_space = spaces.Box(
            np.repeat(low, sizes).astype(np.float32), np.repeat(high, sizes).astype(np.float32)
        )
        self.action_space = spaces.Box(-1.0, 1.0, (products + quotas,), np.float32)

    def demand(self, shifts: int) -> FloatArray:
        """The demand of an episode's first shifts, also past its end: (shifts, products)."""
        return self.schedule.first(shifts)

    def decode(self, observations: FloatArray) -> ReleaseState:
        values = np.asarray(observations, dtype=float)
        wip_end, net_end, demand_end, residue_end, *_ = self._ends
        span = self.unit * self.period
        wip = np.rint(np.sinh(values[:, :wip_end]) * span[self.group_product])
        shares = values[:, net_end:demand_end].reshape(len(values), len(self.products), -1)
        return ReleaseState(
            wip=wip,
            product_wip=np.add.reduceat(wip, self._first_groups, axis=1),
            net_stock=np.sinh(values[:, wip_end:net_end]) * (4 * span),
            demand=(shares + 1) * self.unit[:, None],
            release_residue=values[:, demand_end:residue_end],
        )

    def encode(self, decision: Targets, state: ReleaseState) -> tuple[Array, BoolArray]:
        release, quota = decision if isinstance(decision, Targets) else Targets(decision)
        demand, reach = state.demand[:, :, 0], self.scenario.action_range
        release = _lots("release", release, demand.shape)
        actions = np.ones((len(demand), *(self.action_space.shape or ())), np.float32)
        fitted = np.ones(len(demand), dtype=bool)
        release_actions(release.copy(), demand.copy(), self.unit, reach, actions, fitted)
        if quota is not None:
            quota = _lots("quota", quota, (len(demand), len(self.stage_product)))
            limited = quota < np.inf
            if not self.scenario.quotas:
                if limited.any():
                    raise InputError("this environment takes no quotas. Make it with quotas=True.")
                return actions, fitted
            shares = quota / quota_unit(self.unit, reach)[self.stage_product] - 1
            fitted &= (~limited | ((quota > -TOLERANCE) & (shares <= 1))).all(axis=1)
            actions[:, demand.shape[1] :] = np.where(limited, np.clip(shares, -1, _BELOW_ONE), 1)
        return actions, fitted

    def targets(self, actions: Array, state: ReleaseState) -> Targets:
        """What the fab makes of (plants, entries) actions: the inverse of `encode`."""
        values = np.clip(np.asarray(actions, dtype=float), -1, 1)
        release, quota = np.split(values, [len(self.products)], axis=1)
        reach = self.scenario.action_range
        lots = np.maximum(release_target(release, state.demand[:, :, 0], self.unit, reach), 0)
        if not self.scenario.quotas:
            return Targets(lots)
        granted = (1 + quota) * quota_unit(self.unit, reach)[self.stage_product]
        return Targets(lots, np.where(quota < 1, granted, np.inf))


def _lots(name: str, value: object, shape: tuple[int, ...]) -> FloatArray:
    lots = np.asarray(value, dtype=float)
    if lots.shape == shape:
        return lots
    if shape[1] == 1 and lots.shape == shape[:1]:
        return lots[:, None]
    try:
        return np.broadcast_to(lots, shape)
    except ValueError:
        raise InputError(f"the {name} must have shape {shape}, not {lots.shape}.") from None
