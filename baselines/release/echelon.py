"""Base stock that keeps part of its safety stock unfinished, where it is cheaper to hold."""

import math
from typing import Any

import numpy as np

from baselines.release.calibration import (
    SEED,
    Calibration,
    calibrate,
    calibrate_policy,
    nominal_env,
    stock_space,
)
from baselines.release.controller import Bookkeeper, coming_demand, per_scenario
from fabgym import InputError, Tunable
from fabgym.compiled import kernel, routine
from fabgym.fab.release import ReleaseCodec, ReleaseState, Targets
from fabgym.toolkit import FloatArray, IntArray, checked_number

_HELD_SHARE = 0.4  # of base stock's safety margin, at each holding point


class Echelon(Bookkeeper):
    """Releases as base stock does, and holds lots back at some steps by means of the quotas.

    Step l works only for the demand of the next `lead_time - lag_scale * lags[l]` shifts, and a
    lag of 0 leaves it free. Lots held behind an unreliable station feed the rest of the line while
    it is down, as finished stock would feed the demand (an echelon base-stock policy, after Clark
    and Scarf). What is not given is chosen by simulating the nominal fab.

    Queues grow faster than the load. With `load_power`, the coming demand counts as if multiplied
    by its peak's share of the nominal peak, raised to that power. With `counts_corrections`, its
    quotas follow what a residual agent made of its earlier decisions, and not those decisions.
    """

    def __init__(
        self,
        env: Any,
        *,
        safety_stock: float | list[float] | None = None,
        lead_time: float | None = None,
        lags: list[float] | None = None,
        lag_scale: float = 1.0,
        load_power: float = 0.0,
        counts_corrections: bool = False,
    ) -> None:
        super().__init__(env)
        codec = self.codec
        if not codec.scenario.quotas:
            raise InputError("this rule needs quotas. Make the environment with quotas=True.")
        self.lag_scale = checked_number("lag_scale", lag_scale, low=0, high=100)
        self.load_power = checked_number("load_power", load_power, low=0, high=100)
        self.counts_corrections = bool(counts_corrections)
        if safety_stock is not None:
            safety_stock = self.checked_lots("safety_stock", safety_stock)
        if lead_time is not None:
            lead_time = checked_number("lead_time", lead_time, low=0, high=self.visible_shifts)
        self.lags = list(_best_lags(codec)) if lags is None else self._checked_lags(lags)
        if lead_time is None or safety_stock is None:
            calibration = _calibrate(codec, tuple(self.lag_scale * lag for lag in self.lags))
            lead_time = calibration.best_lead_time(safety_stock) if lead_time is None else lead_time
            safety_stock = calibration.price(lead_time, safety_stock)[1]
        self.lead_time = float(lead_time)
        self.safety_stock = self.checked_lots("safety_stock", safety_stock)

    def search_space(self) -> dict[str, Tunable]:
        return {
            "lead_time": Tunable(0, self.visible_shifts),
            "lag_scale": Tunable(0, 2),
            **stock_space(self.codec),
        }

    def start(self) -> None:
        super().start()
        self.opening = np.full_like(self.granted, np.nan)  # lots that had a step before them

    def decide(self, state: ReleaseState) -> Targets:
        codec, quota = self.codec, np.empty(self.granted.shape)
        if self.load_power:
            load = state.demand.sum(axis=1).max(axis=1) / max(codec.peak_demand.sum(), 1e-9)
            state = state._replace(demand=state.demand * load[:, None, None] ** self.load_power)
        release = self.order_up_to(state, self.safety_stock, self.lead_time)
        _limit_starts(
            (codec.stage_product, codec.stage_group, codec.period),
            (np.array(self.lags, float), self.lag_scale, self.lead_time),
            (self.opening, self.released, self.granted),
            state.wip, state.demand, release, quota,
        )  # fmt: skip
        return Targets(release, quota)

    def _checked_lags(self, lags: Any) -> list[float]:
        stages = len(self.codec.stage_product)
        if not isinstance(lags, list | tuple | np.ndarray) or len(lags) != stages:
            raise InputError(f"lags must be a list with a number for each of the {stages} steps.")
        checked = [checked_number("a lag", lag, low=0, high=self.visible_shifts) for lag in lags]
        for stage, visits in enumerate(_visits(self.codec)):
            if visits > 1 + 1e-9 and checked[stage] > 0:
                raise InputError(f"lags[{stage}] must be 0: rework would use up that step's quota.")
        return checked


@kernel
def _limit_starts(
    routes: tuple[IntArray, IntArray, int],
    settings: tuple[FloatArray, float, float],
    books: tuple[FloatArray, FloatArray, FloatArray],
    wip: FloatArray,
    demand: FloatArray,
    release: FloatArray,
    quota: FloatArray,
) -> None:
    stage_product, stage_group, period = routes
    lags, lag_scale, lead_time = settings
    opening, released, granted = books
    plants, stages = quota.shape
    if release.shape != released.shape or wip.shape != (plants, stage_group[-1] + 1):
        raise InputError("the state must be that of the plants which this policy is following.")
    if len(lags) != stages:
        raise InputError("lags must have a number for each step.")
    for plant in range(plants):
        if math.isnan(opening[plant, 0]):
            _count_opening(stage_product, stage_group, wip[plant], opening[plant])
        for stage in range(stages):
            quota[plant, stage] = math.inf
            if lags[stage]:
                product = stage_product[stage]
                coming = demand[plant, product]
                entered = np.rint(released[plant, product]) + release[plant, product]
                ordered = coming_demand(coming, period, lead_time)
                needed = coming_demand(coming, period, lead_time - lag_scale * lags[stage])
                allowed = opening[plant, stage] + (entered - ordered + needed)
                quota[plant, stage] = max(allowed - granted[plant, stage], 0.0)


@routine
def _count_opening(
    stage_product: IntArray, stage_group: IntArray, wip: FloatArray, opening: FloatArray
) -> None:
    """For each step, the lots of its product that are at it or before it."""
    lots = 0.0
    for stage in range(len(opening)):
        if stage and stage_product[stage] != stage_product[stage - 1]:
            lots = 0.0
        if not stage or stage_group[stage] != stage_group[stage - 1]:
            lots += wip[stage_group[stage]]
        opening[stage] = lots


def _visits(codec: ReleaseCodec) -> FloatArray:
    return np.concatenate([codec.fab.visits(name) for name in codec.products])


@per_scenario
def _calibrate(codec: ReleaseCodec, lags: tuple[float, ...]) -> Calibration:
    if not any(lags):
        return calibrate(codec)
    env = nominal_env(codec)
    state = codec.decode(env.reset(seed=SEED)[0])
    opening = np.rint(state.product_wip + state.net_stock)[0]
    visible = codec.scenario.lookahead * codec.period
    lead_time = min(math.ceil(max(lags)), visible)
    policy = Echelon(
        env, safety_stock=opening, lead_time=lead_time, lags=np.minimum(lags, visible).tolist()
    )
    return calibrate_policy(env, policy, lead_time, opening)


@per_scenario
def _best_lags(codec: ReleaseCodec) -> tuple[float, ...]:
    """Try two holding points, and keep each if it lowers the cost.

    One is behind the first visit to the station with the longest jobs, and one is the last step.
    Trying every step instead picks up the noise of the rare long jobs.
    """

    def cost(lags: FloatArray) -> float:
        calibration = _calibrate(codec, tuple(lags.tolist()))
        return calibration.price(calibration.best_lead_time())[0]

    push, visits, fab = calibrate(codec), _visits(codec), codec.fab
    hold = _HELD_SHARE * sum(push.safety_margin()) / max(codec.peak_demand.sum(), 1e-9)
    behind_slowest, last = [], []
    arrival = np.zeros(len(visits))  # at each step, in shifts from the release, if never held
    for index, (name, product) in enumerate(fab.products.items()):
        stages = np.flatnonzero(codec.stage_product == index)
        times = visits[stages] * [fab.step_time(name, step) for step in range(len(stages))]
        arrival[stages] = push.flow_shifts * (times.cumsum() - times) / max(times.sum(), 1e-300)
        stations = [step.station for step in product.route]
        behind = stations.index(stations[times.argmax()]) + 1
        if behind < len(stages) - 1:
            behind_slowest.append(int(stages[behind]))
        if len(stages) > 1:
            last.append(int(stages[-1]))

    lags, held = np.zeros(len(visits)), hold
    for candidates in (behind_slowest, last):
        points = [stage for stage in candidates if abs(visits[stage] - 1) < 1e-9]
        tried = lags.copy()
        tried[points] = (arrival[points] + held).round(2)
        if tried.max() <= codec.scenario.lookahead * codec.period and cost(tried) < cost(lags):
            lags, held = tried, held + hold
    return tuple(lags.tolist())
