"""Queue-time limits over several steps, for a generated fab. Times are in minutes."""

import math
import random
from collections.abc import Iterator, Sequence

from fabgym.fab.durations import mean_of
from fabgym.fab.model import Fab
from fabgym.fab.parts import Product, QueueLimit, Step

_SPANS = (1, 1, 1, 1, 2, 2, 3, 4, 5, 7)  # steps from a limit's first to its last
_START_CHANCE = 0.1  # that a step which is in no limit starts one
_CHAIN_CHANCE = 0.4  # that the last step of a limit starts the next
_WAITS_ALLOWED = 2.0  # times the estimated wait. FIFO then misses about 15% of the limits.
_ROUNDING = 15


def with_long_limits(fab: Fab, seed: int, wait_factor: float) -> Fab:
    """The fab with new limits in place of its own. They do not overlap, but may form chains."""
    draws = random.Random(f"limits {seed}")  # only `random()` is used, which Python keeps for good
    waits = _queue_waits(fab)
    products = {}
    for name, product in fab.products.items():
        route = [Step.load(step, queue_limit=None) for step in product.route]
        for first, last in _spans(route, draws):
            steps = range(first + 1, last + 1)
            work = sum(route[index].time.average for index in steps if index < last)
            moves = len(steps) * (fab.transport.time.average if fab.transport else 0)
            wait = sum(
                route[index].probability * waits[route[index].station]
                + _batching_wait(fab, name, index)
                for index in steps
            )
            allowed = 1.1 * work + moves + wait_factor * _WAITS_ALLOWED * wait
            limit = QueueLimit(step=last, time=_ROUNDING * math.ceil(allowed / _ROUNDING))
            route[first] = Step.load(route[first], queue_limit=limit)
        products[name] = Product.load(product, route=route)
    return Fab.load(fab, products=products)


def _spans(route: Sequence[Step], draws: random.Random) -> Iterator[tuple[int, int]]:
    """Each limit's first and last step, both of which every lot does."""
    first, chance = 0, 1.0  # so that the shortest route has a limit too
    while first < len(route) - 1:
        last = first + _SPANS[int(len(_SPANS) * draws.random())]
        possible = last < len(route) and route[first].probability == route[last].probability == 1
        if possible and draws.random() < chance:
            yield first, last
            first, chance = last, _CHAIN_CHANCE
        else:
            first += 1
            if chance < 1:
                chance = _START_CHANCE


def _queue_waits(fab: Fab) -> dict[str, float]:
    """Each station's mean wait by Sakasegawa's formula, with a setup for every job."""
    times: dict[str, list[float]] = {name: [] for name in fab.stations}
    for product in fab.products.values():
        for step in product.route:
            times[step.station].append(step.time.average)
    waits = {}
    for name, load in fab.loads().items():
        station, time = fab.stations[name], sum(times[name]) / len(times[name])
        if station.setup.changes:
            setup = mean_of(station.setup.changes[0].time) * (1 - 1 / len(station.setup.changes))
            load, time = load * (1 + setup / time), time + setup
        load = min(load, 0.97)  # an overloaded fab has no mean wait
        [breakdown] = station.breakdowns
        # Repairs cause most of the variability, as in Hopp and Spearman's effective process time.
        variability = 0.5 + breakdown.downtime * breakdown.repair.average / time
        machines = station.machines
        queue = load ** (math.sqrt(2 * machines + 2) - 1) / (machines * (1 - load))
        waits[name] = variability * queue * time
    return waits


def _batching_wait(fab: Fab, product: str, index: int) -> float:
    """The mean wait for the other lots of the smallest batch."""
    fewest, _ = fab.batch_lots(product, index)
    return (fewest - 1) / 2 / fab.release_rates()[product] if fewest > 1 else 0.0
