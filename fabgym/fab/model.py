"""A whole fab, and what follows from its description without simulating it."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import unknown
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Frozen
from fabgym.fab.consistency import check_fab
from fabgym.fab.durations import Time
from fabgym.fab.parts import (
    MAX_OUTAGES,
    Batch,
    Count,
    Crew,
    InitialLots,
    LotList,
    Lots,
    Order,
    Outage,
    Product,
    Release,
    Station,
    Step,
    Transport,
)
from fabgym.fab.release_rules import ReleaseRule
from fabgym.fab.rules import RuleName

_PER_DAY = {"second": 86400.0, "minute": 1440.0, "hour": 24.0, "day": 1.0}
_ABBREVIATIONS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
DEFAULT_FLOW_FACTOR = 3.0


def _time_unit(name: Any) -> str:
    spelt = str(name).lower()
    unit = _ABBREVIATIONS.get(spelt, spelt.removesuffix("s"))
    if unit not in _PER_DAY:
        raise unknown("time unit", name, _PER_DAY)
    return unit


class Fab(Frozen):
    """Stations, products and their releases: the content of a fab file."""

    name: str = ""
    time_unit: Annotated[Literal["second", "minute", "hour", "day"], BeforeValidator(_time_unit)]
    stations: Annotated[dict[str, Station], Field(min_length=1, max_length=10_000)]
    products: Annotated[dict[str, Product], Field(min_length=1, max_length=10_000)]
    release: Release | None = None
    orders: dict[str, Order] = Field(default_factory=dict)
    lot_lists: dict[str, LotList] = Field(default_factory=dict)
    initial: tuple[InitialLots, ...] = ()
    outages: Annotated[tuple[Outage, ...], Field(max_length=MAX_OUTAGES)] = ()
    """Those with a date. Breakdowns and maintenance, which recur, are keys of a station."""
    rule: RuleName = "fifo"
    """The dispatching rule of stations that name none."""
    transport: Transport | None = None
    crew: dict[str, Crew] = Field(default_factory=dict)
    wip_limit: Count | None = None
    """With this many lots inside, new ones wait at the entrance. Their cycle time runs."""
    release_rule: ReleaseRule | None = None
    due_spacing: Time = 0
    """Lots released together are due this far apart."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_fab(self)
        return self

    def __repr__(self) -> str:
        machines = sum(station.machines for station in self.stations.values())
        steps = sum(len(product.route) for product in self.products.values())
        return (
            f"Fab({f'{self.name!r}, ' if self.name else ''}stations={len(self.stations)}, "
            f"machines={machines}, products={len(self.products)}, steps={steps})"
        )

    __str__ = __repr__

    @property
    def has_lots(self) -> bool:
        """Whether the fab releases lots of its own, or starts with some."""
        return bool(self.release or self.orders or self.lot_lists or self.initial)

    @property
    def has_queue_limits(self) -> bool:
        """Whether any step starts a queue-time limit."""
        return any(step.queue_limit for each in self.products.values() for step in each.route)

    @property
    def day(self) -> float:
        """Time units per day."""
        return _PER_DAY[self.time_unit]

    def with_release(self, rate: float, mix: Mapping[str, float]) -> "Fab":
        """This fab with only the given release, in lots per time unit, and its kind of arrivals."""
        regular = all(order.every.distribution == "constant" for order in self.orders.values())
        arrivals = "constant" if self.orders and regular else "poisson"
        kept = dict(self.release) if self.release else {"arrivals": arrivals}
        # A product that came only in orders keeps the priority, size and lead time of its largest.
        products = dict(self.products)
        streams: list[tuple[float, Order | LotList, int | None]] = [
            (order.lots / order.every.average, order, order.wafers)
            for order in self.orders.values()
        ]
        for lots in self.lot_lists.values():
            streams.append((lots.rate, lots, round(np.mean(lots.wafers)) if lots.wafers else None))
        for _, stream, wafers in sorted(streams, key=lambda each: each[0]):
            if not self.mix().get(stream.product):
                own = {"priority": stream.priority, "wafers": wafers, "lead_time": stream.lead_time}
                products[stream.product] = self.products[stream.product].model_copy(
                    update={key: value for key, value in own.items() if value is not None}
                )
        release = {**kept, "rate": rate, "mix": dict(mix)}
        return Fab.load(self, release=release, orders={}, lot_lists={}, products=products)

    def with_load(self, factor: float) -> "Fab":
        """This fab with all its releases `factor` times as frequent."""
        if checked_number("the release factor", factor, low=1e-6, high=1e6) == 1:
            return self
        release = self.release and Release.load(self.release, rate=self.release.rate * factor)
        orders = {
            name: Order.load(order, every=order.every.scaled(1 / factor))
            for name, order in self.orders.items()
        }
        lists = {}
        for name, lots in self.lot_lists.items():
            times = np.divide(lots.release, factor)
            due = times + np.subtract(lots.due, lots.release) if lots.due else ()
            lists[name] = LotList.load(lots, release=times, due=due)
        return Fab.load(self, release=release, orders=orders, lot_lists=lists)

    def mix(self) -> dict[str, float]:
        """The shares of the products in `release`."""
        if self.release is None:
            return {}
        weights = self.release.mix or dict.fromkeys(self.products, 1.0)
        return {name: weight / sum(weights.values()) for name, weight in weights.items()}

    def release_rates(self) -> dict[str, float]:
        """Lots per time unit of each product, from the release, all orders and all lot lists."""
        rates = dict.fromkeys(self.products, 0.0)
        for product, _, rate in self._streams(math.inf):
            rates[product] += rate
        return rates

    def wafers(self, lots: Lots) -> int:
        return lots.wafers or self.products[lots.product].wafers

    def sizes(self, lots: LotList) -> dict[int, int]:
        """How many lots of the list have each number of wafers."""
        return Counter(lots.wafers) or {self.products[lots.product].wafers: len(lots.release)}

    def batch(self, step: Step) -> Batch | None:
        return step.batch or self.stations[step.station].batch

    def batch_lots(self, product: str, index: int, wafers: int | None = None) -> tuple[int, int]:
        """The fewest and the most lots in one job of this step."""
        batch = self.batch(self.products[product].route[index])
        if batch is None:
            return 1, 1
        size = (wafers or self.products[product].wafers) if batch.unit == "wafers" else 1
        return math.ceil(batch.min / size), max(batch.max // size, 1)

    def visits(self, product: str) -> FloatArray:
        """How often a lot does each step on average, with sampling and rework."""
        route = self.products[product].route
        visits = np.zeros(len(route))
        returning = [0.0] * len(route)
        onward = 1.0
        # From the end: what reaches a step either goes on, or is sent back from it.
        for index in reversed(range(len(route))):
            step = route[index]
            sent_back = step.probability * (step.rework.probability if step.rework else 0)
            reaching = onward / (1 - sent_back)
            if step.rework:
                returning[step.rework.step] += reaching * sent_back
            visits[index] = reaching * step.probability
            onward = reaching - returning[index]
        return visits

    def step_time(self, product: str, index: int, wafers: int | None = None) -> float:
        """The mean time for which one job of this step keeps its machine from the next."""
        step = self.products[product].route[index]
        station = self.stations[step.station]
        wafers = wafers or self.products[product].wafers
        process = step.process_time(wafers)
        if not station.cascade:
            return station.load_time + process + station.unload_time
        interval = step.cascade_interval(wafers)
        handling = station.load_time + station.unload_time if station.hold_during_handling else 0.0
        return max(process if interval is None else interval, (process + handling) / 2)

    def raw_process_time(self, product: str, wafers: int | None = None) -> float:
        """The mean time that a lot spends being loaded, processed and unloaded."""
        wafers = wafers or self.products[product].wafers
        handling = {name: each.load_time + each.unload_time for name, each in self.stations.items()}
        route = self.products[product].route
        times = [step.process_time(wafers) + handling[step.station] for step in route]
        return float(self.visits(product) @ times)

    def workload(self) -> FloatArray:
        """The load that one lot per time unit puts on each station: (products, stations).

        A load of 1 takes all of a station's available time. It counts full batches, sampling,
        rework and outages, but not setups or waiting for people, so true capacity can be lower.
        """
        return np.array([self._load(name, each.wafers) for name, each in self.products.items()])

    def loads(self, horizon: float = math.inf) -> dict[str, float]:
        """Each station's load under the fab's own releases, averaged up to `horizon`."""
        total = np.zeros(len(self.stations))
        for product, wafers, rate in self._streams(horizon):
            total += rate * self._load(product, wafers)
        return dict(zip(self.stations, total.tolist(), strict=True))

    def _streams(self, horizon: float) -> list[tuple[str, int, float]]:
        """Product, wafers and rate of each stream. A finite horizon thins orders that end."""
        rate = self.release.rate if self.release else 0.0
        streams = [(name, self.products[name].wafers, rate * s) for name, s in self.mix().items()]
        for order in self.orders.values():
            releases = 1 / order.every.average
            if order.repeats is not None and math.isfinite(horizon):
                releases = min(releases, order.repeats / horizon)
            streams.append((order.product, self.wafers(order), order.lots * releases))
        for lots in self.lot_lists.values():
            rate, count = lots.rate, len(lots.release)
            if math.isfinite(horizon):
                rate = min(rate, np.less(lots.release, horizon).sum() / horizon)
            streams += [
                (lots.product, size, rate * n / count) for size, n in self.sizes(lots).items()
            ]
        return streams

    def _load(self, product: str, wafers: int) -> FloatArray:
        columns = {name: index for index, name in enumerate(self.stations)}
        work, started = np.zeros((2, len(columns)))
        for index, visits in enumerate(self.visits(product).tolist()):
            column = columns[self.products[product].route[index].station]
            lots = self.batch_lots(product, index, wafers)[1]
            work[column] += visits * self.step_time(product, index, wafers) / lots
            started[column] += visits * wafers
        for column, station in enumerate(self.stations.values()):
            wear = sum(each.downtime for each in station.breakdowns if each.clock == "busy")
            per_wafer = sum(each.downtime for each in station.maintenance if each.clock == "wafers")
            needed = work[column] * (1 + wear) + started[column] * per_wafer
            work[column] = needed / (station.machines * max(station.availability, 1e-9))
        return work
