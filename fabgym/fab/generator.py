"""Seeded wafer fabs of a chosen size and load, with the features of the SMT2020 testbed."""

import math
import random
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fabgym.core.parameters import checked_number
from fabgym.fab.generated_limits import with_long_limits
from fabgym.fab.model import Fab

Item = TypeVar("Item")
Table = dict[str, Any]  # as in a fab file

_DAY = 1440.0  # all times are in minutes
_USUAL_MACHINES = 300
_GASES = ("arsenic", "boron", "phosphorus")


class _Area(NamedTuple):
    groups: int  # in a fab of the usual size
    minutes: float  # of a typical step
    load: tuple[float, float]  # the range of its groups' loads, as shares of the fab's
    down: float  # the share of time under repair
    setup: float = 0.0


_AREAS = {
    "Clean": _Area(4, 25, (0.75, 0.95), 0.03),
    "Furnace": _Area(4, 330, (0.75, 0.9), 0.04),
    "Deposit": _Area(5, 55, (0.85, 1.0), 0.06),
    "Polish": _Area(2, 45, (0.8, 0.95), 0.06),
    "Litho": _Area(3, 70, (1.0, 1.0), 0.05, setup=10),
    "Measure": _Area(3, 15, (0.7, 0.9), 0.02),
    "Etch": _Area(5, 65, (0.85, 1.0), 0.07),
    "Implant": _Area(2, 35, (0.9, 1.0), 0.08, setup=25),
    "Inspect": _Area(2, 30, (0.7, 0.9), 0.02),
}


def generate_fab(
    seed: int = 0,
    *,
    machines: int = _USUAL_MACHINES,
    load: float = 0.96,
    products: int = 4,
    layers: int = 20,
    hot_lots: float = 0.03,
    flow_factor: float = 2.0,
    limit_factor: float | None = None,
) -> Fab:
    """A re-entrant fab with batches, setups, outages, rework, hot lots and queue-time limits.

    The defaults give the preset "foundry", and another `seed` gives another fab like it.

    Parameters
    ----------
    seed : int
        Decides the routes, the times and the tool groups.
    machines : int
        About how many it has, from 20 to 20,000. The release rate follows from that.
    load : float
        The share of its available time for which lithography, the bottleneck, is processing or
        setting up if it avoids no setup. Other tool groups have 70% to 100% of that.
    products : int
        How many, each with a route of its own.
    layers : int
        The mask layers of an average product, each of about nine steps.
    hot_lots : float
        The share of lots that have priority.
    flow_factor : float
        A regular lot's lead time over its raw process time.
    limit_factor : float, optional
        Gives the fab queue-time limits over up to seven steps, in place of its loose limits over
        one. It is a factor on the wait that they allow. At 1, FIFO misses about 15% of them, and
        the other defaults give the preset "foundry-limits". Nothing else in the fab changes.

    Returns
    -------
    Fab
        In minutes, with evenly spaced orders and about the WIP that they keep in the fab.

    Examples
    --------
    >>> from fabgym.fab import generate_fab, load_fab
    >>> generate_fab() == load_fab("foundry")
    True
    >>> small = generate_fab(seed=1, machines=60, load=0.8, products=2)
    >>> list(small.orders)
    ['P1', 'HotP1', 'P2', 'HotP2']
    >>> max(small.loads().values()) <= 0.8  # nominal loads leave out setups
    True
    """
    seed = checked_number("seed", seed, low=0, integer=True)
    machines = checked_number("machines", machines, low=20, high=20_000, integer=True)
    load = checked_number("load", load, low=0.05, high=2)
    products = checked_number("products", products, low=1, high=100, integer=True)
    layers = checked_number("layers", layers, low=2, high=100, integer=True)
    hot_lots = checked_number("hot_lots", hot_lots, low=0, high=0.5)
    flow_factor = checked_number("flow_factor", flow_factor, low=1, high=100)
    if limit_factor is not None:
        limit_factor = checked_number("limit_factor", limit_factor, low=0.01, high=100)

    plan = _Plan(seed, machines)
    routes = {f"P{number + 1}": plan.route(layers) for number in range(products)}
    shares = np.array([plan.between(1, 3) for _ in routes])
    shares /= shares.sum()
    used = {step["station"] for route in routes.values() for step in route}
    draft: Table = {
        "name": f"foundry {seed}" if seed else "foundry",
        "time_unit": "minute",
        "stations": {name: plan.station(name, routes) for name in plan.minutes if name in used},
        "products": {name: {"route": route} for name, route in routes.items()},
        "transport": {"time": {"distribution": "uniform", "low": 4, "high": 10}},
    }
    rate = _size(draft, plan, shares, machines, load)
    releases = _releases(Fab.load(draft), rate * shares, hot_lots, flow_factor, plan)
    fab = Fab.load(draft | releases)
    if limit_factor is None:
        return fab
    name = f"foundry-limits {seed}" if seed else "foundry-limits"
    return Fab.load(with_long_limits(fab, seed, limit_factor), name=name)


class _Plan:
    """The random choices. They use only `random()`, whose sequence Python keeps for good."""

    def __init__(self, seed: int, machines: int) -> None:
        self._random = random.Random(seed).random
        scale = math.sqrt(machines / _USUAL_MACHINES)
        self.groups = {
            name: [f"{name}_{n + 1}" for n in range(max(round(area.groups * scale), 1))]
            for name, area in _AREAS.items()
        }
        self.minutes = {
            group: _AREAS[area].minutes * self.between(0.7, 1.4)
            for area, groups in self.groups.items()
            for group in groups
        }

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()

    def happens(self, probability: float) -> bool:
        return self._random() < probability

    def one_of(self, items: Sequence[Item]) -> Item:
        return items[int(len(items) * self._random())]

    def step(self, area: str, **more: Any) -> Table:
        group = self.one_of(self.groups[area])
        return {"station": group, "time": self.minutes[group] * self.between(0.6, 1.4), **more}

    def route(self, usual_layers: int) -> list[Table]:
        """Transistors, with furnaces and implants, and then wiring, with polishing."""
        layers = max(round(usual_layers * self.between(0.8, 1.2)), 2)
        route: list[Table] = []
        aligned_to: dict[str, int] = {}
        for layer in range(layers):
            front_end = layer < 0.6 * layers
            route.append(self.step("Clean"))
            if layer == 0 or self.happens(0.6 if front_end else 0.15):
                # A clean wafer must not grow oxide before the furnace.
                route[-1]["queue_limit"] = {"step": len(route), "time": self.one_of((720, 1440))}
                route.append(self.step("Furnace"))
            route += [self.step("Deposit") for _ in range(self.one_of((1, 1, 2)))]
            if self.happens(0.2 if front_end else 0.9):
                route.append(self.step("Polish"))
            exposure = len(route)
            route.append(self.step("Litho", setup=f"layer {layer + 1}"))
            if layer % 5 == 0:  # critical layers return to the lens that they began on
                lens = route[-1]["station"]
                if aligned_to.setdefault(lens, exposure) != exposure:
                    route[-1]["same_machine_as"] = aligned_to[lens]
            rework = {"probability": 0.03, "step": exposure}
            route.append(self.step("Measure", probability=0.5, rework=rework))
            route += [self.step("Etch") for _ in range(self.one_of((1, 1, 2)))]
            if front_end and (layer == 0 or self.happens(0.7)):
                route.append(self.step("Implant", setup=self.one_of(_GASES)))
            elif not front_end and self.happens(0.5):  # etched metal corrodes
                route[-1]["queue_limit"] = {"step": len(route), "time": self.one_of((120, 240))}
            route += [self.step("Clean"), self.step("Inspect", probability=0.3)]
        return route

    def station(self, name: str, routes: dict[str, list[Table]]) -> Table:
        area = _area_of(name)
        repair, service = round(self.between(120, 480)), round(self.between(240, 600))
        between = round(repair * (1 / area.down - 1))
        station: Table = {
            "breakdowns": [{"between": _exponential(between), "repair": _exponential(repair)}],
            "maintenance": [
                {"every": self.one_of((7, 14, 28)) * _DAY, "time": service, "stagger": True}
            ],
        }
        if area is _AREAS["Furnace"]:
            station["batch"] = {"min": self.one_of((3, 4)), "max": 6}
        if area.setup:
            steps = [step for route in routes.values() for step in route if step["station"] == name]
            setups = dict.fromkeys(step["setup"] for step in steps)
            changes = [{"after": setup, "time": area.setup} for setup in setups]
            station["setup"] = {"changes": changes, "least_setup_machine": True}
        return station


def _area_of(station: str) -> _Area:
    return _AREAS[station.partition("_")[0]]


def _exponential(mean: float) -> Table:
    return {"distribution": "exponential", "mean": mean}


def _size(draft: Table, plan: _Plan, shares: Any, machines: int, load: float) -> float:
    """Give each group its machines, and stretch its steps to its load. Returns lots per minute."""
    fab = Fab.load(draft)
    steps: dict[str, list[tuple[Table, float]]] = {name: [] for name in fab.stations}
    for share, (name, product) in zip(shares, draft["products"].items(), strict=True):
        for step, visits in zip(product["route"], fab.visits(name), strict=True):
            steps[step["station"]].append((step, share * visits))
    processing = shares @ fab.workload()  # the machines that one lot per minute keeps busy
    setting_up = np.array([_setup_share(name, steps[name]) for name in steps]) * processing
    usual = np.array([plan.between(*_area_of(name).load) for name in steps])
    needed = (processing + setting_up) / usual
    rate = float(machines * load / needed.sum())
    for column, (name, station) in enumerate(draft["stations"].items()):
        wanted = machines * needed[column] / needed.sum()
        station["machines"] = count = max(math.ceil(wanted - 0.4), 1)
        room = count * load * usual[column] / rate - setting_up[column]
        stretch = min(room / processing[column], 2.0)
        for step, _ in steps[name]:
            mean = step["time"] * stretch
            low, high = round(0.9 * mean, 2), round(1.1 * mean, 2)
            step["time"] = {"distribution": "uniform", "low": low, "high": high}
    return rate


def _setup_share(station: str, steps: list[tuple[Table, float]]) -> float:
    """Setup time per unit of process time, if jobs come in random order."""
    visits = sum(count for _, count in steps)
    setups = dict.fromkeys(step.get("setup") for step, _ in steps)
    same = sum(
        (sum(n for s, n in steps if s.get("setup") == each) / visits) ** 2 for each in setups
    )
    minutes = sum(step["time"] * count for step, count in steps) / visits
    return float(_area_of(station).setup * (1 - same) / minutes)


def _releases(fab: Fab, rates: Any, hot_lots: float, flow_factor: float, plan: _Plan) -> Table:
    """Evenly spaced orders, and as many initial lots as those would keep in the fab."""
    orders: Table = {}
    initial = []
    for (name, product), rate in zip(fab.products.items(), rates, strict=True):
        raw_time = fab.raw_process_time(name)
        kinds = (name, 1 - hot_lots, 0, flow_factor), (f"Hot{name}", hot_lots, 1, flow_factor**0.7)
        for order, share, priority, factor in kinds:
            if share > 0:
                every = round(1 / (rate * share), 2)
                orders[order] = {
                    "product": name,
                    "priority": priority,
                    "every": every,
                    "first": round(plan.between(0, every), 2),
                    "lead_time": round(factor * raw_time),
                    "lead_time_spread": 0.1,
                }
        lead_time, steps = flow_factor * raw_time, len(product.route)
        counts = np.diff(np.rint(np.linspace(0, 0.9 * rate * lead_time, steps + 1)))
        initial += [
            {
                "product": name,
                "step": n,
                "count": int(count),
                "due": round(lead_time * (1 - n / steps)),
            }
            for n, count in enumerate(counts.tolist())
            if count
        ]
    return {"orders": orders, "initial": initial}
