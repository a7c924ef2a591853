"""Stock levels for any fab, from a simulation of its nominal model.

A base-stock rule releases each shift's demand, only some shifts early, so the fab's WIP does not
depend on the stock level. One simulation of the lots that are released and not yet finished, the
shortfall, therefore prices every level, and the best level is a newsvendor quantile of it.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from baselines.release.controller import per_scenario
from baselines.release.push import Push
from fabgym import FabgymWarning, Policy, Tunable
from fabgym.fab.release import (
    FabReleaseVectorEnv,
    MiniFabVectorEnv,
    ReleaseCodec,
)
from fabgym.toolkit import CALIBRATION_SEEDS, FloatArray, usable_cores

SEED = CALIBRATION_SEEDS.start
_OPERATIONS = 6_000_000
_FEWEST_PLANTS = 6  # a large fab's WIP drifts so slowly that one run shows little of its range
_MOST_THREADS = 2  # the user waits for a calibration, and threads change no result
_SHIFTS = (100, 5000)


@dataclass(frozen=True, eq=False)
class Calibration:
    codec: ReleaseCodec
    shortfall: FloatArray  # (products, plants, shifts) the safety stock minus the closing net stock
    wip: FloatArray  # (plants, shifts) just after the release
    wip_cost: float  # per shift
    flow_shifts: float  # from a lot's release to its end
    lead_time: int  # that of the simulated policy

    def price(self, lead_time: float, safety_stock: Any = None) -> tuple[float, list[float]]:
        """The cost per shift of a base-stock rule, and its safety stocks: by default the best."""
        earlier = lead_time - self.lead_time
        demand, early = self.codec.demand(self.shortfall.shape[2]), max(int(np.ceil(earlier)), 0)
        total = np.cumsum(np.vstack([demand[:1].repeat(early + 1, axis=0), demand]), axis=0)
        # Releasing `earlier` shifts sooner covers the demand of that many shifts.
        now = np.arange(early + 1, len(total))
        then = [np.interp(now - earlier, np.arange(len(total)), each) for each in total.T]
        uncovered = self.shortfall - (total[now].T - then)[:, None]
        stock = self.quantiles(uncovered) if safety_stock is None else safety_stock
        stock = np.broadcast_to(stock, len(uncovered))
        net = np.ceil(stock[:, None, None] - uncovered - 1e-3)
        held, short = np.maximum(net, 0).mean(axis=(1, 2)), np.maximum(-net, 0).mean(axis=(1, 2))
        cost = self.codec.stock_cost @ held + self.codec.scenario.backlog_cost * short.sum()
        return self.wip_cost + float(cost), stock.tolist()

    def best_lead_time(self, safety_stock: Any = None) -> int:
        """The cheapest lead time. Of equals, the longest, which reacts best to a new demand."""
        if safety_stock is None:
            return self._best_lead_time
        return self._cheapest_lead_time(safety_stock)

    @cached_property
    def _best_lead_time(self) -> int:
        return self._cheapest_lead_time(None)

    def _cheapest_lead_time(self, safety_stock: Any) -> int:
        period = self.codec.period
        times = np.arange(period * self.codec.scenario.lookahead, self.lead_time - 1, -period)
        costs = np.array([self.price(time, safety_stock)[0] for time in times.tolist()])
        return int(times[np.argmax(costs <= costs.min() * (1 + 1e-9))])

    def safety_margin(self) -> list[float]:
        """The stock that covers the shortfall's swings about its mean."""
        mean = self.shortfall.mean(
            axis=1 if self.shortfall.shape[1] >= 10 else (1, 2), keepdims=True
        )
        return self.quantiles(self.shortfall - mean).tolist()

    def quantiles(self, lots: FloatArray) -> FloatArray:
        """Per product, the stock that best trades holding cost against running `lots` short."""
        backlog = self.codec.scenario.backlog_cost
        ratios = backlog / (backlog + self.codec.stock_cost)
        levels = [np.quantile(each, ratio) for each, ratio in zip(lots, ratios, strict=True)]
        return np.maximum(np.rint(levels), 0) + 0.0


def nominal_env(codec: ReleaseCodec, most_plants: int = 256, most_shifts: int = _SHIFTS[1]) -> Any:
    """As many episodes of the codec's scenario as the budget of operations allows."""
    per_shift = max(float(codec.peak_demand[codec.stage_product].sum()), 1.0)
    shifts = min(codec.shifts, most_shifts, int(np.clip(_OPERATIONS / per_shift, *_SHIFTS)))
    simulated = shifts + codec.scenario.warmup_shifts()
    plants = min(max(int(_OPERATIONS / per_shift / simulated), _FEWEST_PLANTS), most_plants)
    env_type = MiniFabVectorEnv if hasattr(codec.scenario, "case") else FabReleaseVectorEnv
    return env_type(
        plants, codec.scenario, shifts=shifts, threads=min(usable_cores(), _MOST_THREADS)
    )


def calibrate_policy(
    env: Any, policy: Policy, lead_time: int, safety_stock: Any = None
) -> Calibration:
    """Simulate a policy that keeps `safety_stock`: by default each plant's opening lots."""
    codec = env.codec
    observations, _ = env.reset(seed=SEED)
    policy.reset()
    opening = codec.decode(observations)
    if safety_stock is None:
        safety_stock = opening.product_wip + opening.net_stock
    shortfall, wip, held = [], [], opening.product_wip.sum(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FabgymWarning)  # the real episodes will tell
        for _ in range(codec.shifts):
            observations, _, _, _, info = env.step(policy.act(observations))
            shortfall.append((safety_stock - codec.decode(observations).net_stock).T)
            wip.append(held + info["released"])
            held = info["wip"]
    means = {name: float(values.mean()) for name, values in env.metrics().items()}
    return Calibration(
        codec,
        shortfall=np.stack(shortfall, axis=2),
        wip=np.stack(wip, axis=1),
        wip_cost=means["wip_cost"],
        flow_shifts=means["wip"] / max(means["throughput"], 1e-9),
        lead_time=lead_time,
    )


@per_scenario
def calibrate(codec: ReleaseCodec) -> Calibration:
    """The scenario under `Push`."""
    env = nominal_env(codec)
    return calibrate_policy(env, Push(env), lead_time=1)


def stock_space(codec: ReleaseCodec) -> dict[str, Tunable]:
    """The range in which to tune `safety_stock`, where it is one number."""
    if len(codec.products) > 1:
        return {}
    return {
        "safety_stock": Tunable(0, 12 * int(np.ceil(codec.unit[0])) * codec.period, integer=True)
    }
