"""A batch of fabs under release control: the event engine, a shift at a time."""

import warnings
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.errors import InputError
from fabgym.core.plants import Plants, check_batch_size, report_type
from fabgym.fab.engine import Engine, EngineStep
from fabgym.fab.release import dynamics
from fabgym.fab.release.codec import ReleaseCodec
from fabgym.fab.release.scenario import FabReleaseScenario, ReleaseScenario
from fabgym.fab.simulation import OverloadWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ReleasePlants(Plants):
    report = report_type(
        ("wip_cost", np.float64),
        ("stock_cost", np.float64),
        ("backlog_cost", np.float64),
        ("wip", np.int64),
        ("stock", np.int64),
        ("backlog", np.int64),
        ("released", np.int64),
        ("finished", np.int64),
        ("demand", np.float64),
    )
    codec: ReleaseCodec

    def __init__(
        self, scenario: ReleaseScenario, size: int, codec: ReleaseCodec | None = None
    ) -> None:
        # The fab, the demand and the length are the true plant's. Units and prices are the codec's.
        self._true = true = ReleaseCodec(scenario)
        codec = codec or true
        _check_alike(true, codec)
        products, stages = len(codec.products), len(codec.stage_product)
        check_batch_size(size, 32 * stages + 64 * products)
        self.engine = Engine(
            true.fab,
            size,
            rule=scenario.dispatching_rule(),
            external_release=True,
            station_statistics=False,
        )
        super().__init__(scenario, codec, size)
        _warn_of_overload(true)
        self._model = (*_tables(codec, true), _periods(codec, true))
        self._ledgers: Records = np.zeros(size, dynamics.LEDGER)
        self._accounts: Records = np.zeros((size, products), dynamics.ACCOUNT)
        self._allowances: Records = np.zeros((size, stages), dynamics.ALLOWANCE)
        self._opening_accounts: Records = np.zeros(products, dynamics.ACCOUNT)
        self._opening_accounts["due"] = -scenario.opening_stock()
        self._warmup_shifts = scenario.warmup_shifts()

    def restart(self, plant: int, seed: int) -> None:
        self.engine.restart(plant, seed)
        if self._warmup_shifts:
            self._warm_up(plant)
        self._ledgers[plant] = self._allowances[plant] = 0
        self._accounts[plant] = self._opening_accounts
        dynamics.observe_start(
            plant,
            *self._model,
            self._accounts,
            self._allowances,
            self.engine.wip,
            self.observations,
        )

    def _warm_up(self, plant: int) -> None:
        engine, demand = self.engine, self._true.schedule.table[0]
        released = np.zeros(len(demand), np.int64)
        for shift in range(1, self._warmup_shifts + 1):
            due = (shift * demand + dynamics.TOLERANCE).astype(np.int64)
            engine.releases[plant], released = due - released, due
            engine.run(self.codec.shift_length, plant, plant + 1)
        for name in ("finished", "counted", "cycle_time"):
            engine.totals[name][plant] = 0

    def bind_step(self) -> EngineStep:
        engine = self.engine
        common = *self._model, self._ledgers, self._accounts, self._allowances
        before = (
            dynamics.set_targets, *common, self.actions, engine.releases, engine.quota, self.reports
        )  # fmt: skip
        after = (
            dynamics.settle, *common, self._true.schedule.table, engine.status["halted"],
            engine.wip, engine.quota, engine.totals, self.observations, self.reports,
        )  # fmt: skip
        return EngineStep(engine, before, self.codec.shift_length, after)

    def metrics(self) -> dict[str, FloatArray]:
        ledgers, totals = self._ledgers, self.engine.totals
        shifts = np.maximum(ledgers["shift"], 1)
        backlog = ledgers["backlog_sum"] / shifts
        wip = self._allowances["wip_sum"]
        metrics = {
            "wip_cost": ledgers["wip_cost_sum"] / shifts,
            "stock_cost": ledgers["stock_cost_sum"] / shifts,
            "backlog_cost": self.scenario.backlog_cost * backlog,
            "wip": wip.sum(axis=1) / shifts,
            "stock": ledgers["stock_sum"] / shifts,
            "backlog": backlog,
            "backlog_variance": np.maximum(ledgers["squared_backlog_sum"] / shifts - backlog**2, 0),
            "service_level": ledgers["served_sum"] / shifts,
            "throughput": totals["finished"].sum(axis=1) / shifts,
            "flow_time": _mean(totals["cycle_time"].sum(axis=1), totals["counted"].sum(axis=1)),
        }
        if isinstance(self.codec.scenario, FabReleaseScenario):
            late = self._accounts["start_backlog_sum"].sum(axis=1)
            metrics["start_cost"] = self.scenario.backlog_cost * late / shifts
        if any(station.buffer is not None for station in self._true.fab.stations.values()):
            metrics["deadlocked"] = self.engine.status["deadlocked"].astype(float)
        for name, lots in self.by_station(wip).items():
            metrics[f"wip[{name}]"] = lots / shifts
        if len(self.codec.products) > 1:
            for index, name in enumerate(self.codec.products):
                lots = totals[:, index]
                metrics[f"backlog[{name}]"] = self._accounts["backlog_sum"][:, index] / shifts
                metrics[f"flow_time[{name}]"] = _mean(lots["cycle_time"], lots["counted"])
        return metrics

    def by_station(self, lots: FloatArray) -> dict[str, FloatArray]:
        """Sum the last axis, which runs over the stages, by station."""
        fab = self._true.fab
        names = np.array([step.station for each in fab.products.values() for step in each.route])
        return {name: lots[..., names == name].sum(axis=-1) for name in fab.stations}

    def describe(self, plant: int) -> str:
        lines = [f"shift {self._ledgers[plant]['shift']} of {self._true.shifts}"]
        state = self.codec.decode(self.observations[plant : plant + 1])
        for index, name in enumerate(self.codec.products):
            account = self._accounts[plant, index]
            net = account["finished"] - account["due"]
            wip = state.wip[0, self.codec.group_product == index]
            lines.append(
                f"{name}: WIP along the route {' '.join(f'{lots:.0f}' for lots in wip)}, "
                f"stock {max(net, 0)}, backlog {max(-net, 0)}, "
                f"next demand {state.demand[0, index, 0]:.2f}"
            )
        if self.engine.status["deadlocked"][plant]:
            lines.append("deadlocked")
        return "\n".join(lines)

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.fab.release.plot import draw

        shift = int(self._ledgers[plant]["shift"])
        draw(figure, shift, self.by_station(self.engine.wip[plant]), trail)


def _check_alike(true: ReleaseCodec, codec: ReleaseCodec) -> None:
    if true.products != codec.products or not np.array_equal(
        true.stage_product, codec.stage_product
    ):
        raise InputError("ranges: each fab needs the nominal one's products and route lengths.")
    if (true.peak_demand > 2 * codec.unit).any():
        raise InputError(
            "ranges: the observation shows demand up to twice the nominal peak. Raise that peak."
        )


def _warn_of_overload(codec: ReleaseCodec) -> None:
    loads = codec.scenario.loads()
    if loads.max() > 1:
        warnings.warn(
            f"the mean demand loads {list(codec.fab.stations)[loads.argmax()]} to "
            f"{loads.max():.0%}, so the backlog will grow under any policy.",
            OverloadWarning,
            stacklevel=2,
        )


def _mean(total: FloatArray, count: FloatArray) -> FloatArray:
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _tables(codec: ReleaseCodec, true: ReleaseCodec) -> tuple[Records, Records, Records]:
    """The scenario as the kernels read it: rules, products and stages."""
    scenario = codec.scenario
    rules: Records = np.zeros(1, dynamics.RULES)
    for name in ("lookahead", "quotas", "action_range", "backlog_cost"):
        rules[name] = getattr(scenario, name)
    rules["shifts"], rules["period"] = true.shifts, codec.period
    rules["cycle"], rules["groups"] = true.schedule.cycle, len(codec.group_product)
    rules["windows"] = np.maximum(scenario.lookahead * np.array([1, 2, 4]) // 6, 1)
    # For Case II these are 4000, a good policy's cost, and 100000.
    span = codec.unit * codec.period
    rules["reward_offset"] = offset = span @ codec.stock_cost * 25 / 3
    rules["reward_scale"] = max(span.sum() * scenario.backlog_cost * 5 / 3, offset)

    products: Records = np.zeros(len(codec.products), dynamics.PRODUCT)
    products["unit"], products["stock_cost"] = codec.unit, codec.stock_cost
    products["wip_signals"] = [_wip_signals(lots) for lots in span.tolist()]
    steps = np.bincount(codec.stage_product)
    products["last_stage"] = np.cumsum(steps)
    products["first_stage"] = products["last_stage"] - steps

    stages: Records = np.zeros(len(codec.stage_product), dynamics.STAGE)
    stages["unit"] = codec.unit[codec.stage_product]
    stages["wip_cost"], stages["group"] = codec.wip_cost, codec.stage_group
    return rules, products, stages


@lru_cache(maxsize=256)  # every drawn plant asks again
def _wip_signals(span: float) -> tuple[float, ...]:
    """The observation of each small number of lots."""
    return tuple(dynamics.signal(lots / span) for lots in range(dynamics.FEW_LOTS))


def _periods(codec: ReleaseCodec, true: ReleaseCodec) -> Records:
    means, cycle = _period_means(true, codec.period), true.schedule.cycle
    periods: Records = np.zeros(means.shape, dynamics.PERIOD)
    periods["lots"], periods["signal"] = means * codec.period, means / codec.unit - 1.0
    ahead, lead_in = np.arange(len(means)) + codec.period, len(means) - cycle
    wrapped = np.where(ahead < len(means), ahead, lead_in + (ahead - lead_in) % cycle)
    periods["following"] = wrapped[:, None]
    return periods


def _period_means(codec: ReleaseCodec, period: int) -> FloatArray:
    """For each row of the demand table, the mean demand of the period that starts there."""
    table = codec.schedule.table
    if period == 1:
        return table
    sums = np.cumsum(np.vstack([0 * table[0], codec.demand(len(table) + period - 1)]), axis=0)
    return np.clip((sums[period:] - sums[:-period]) / period, 0, codec.peak_demand)
