"""The queueing networks of Dai and Gluzman (2020), as fabs. Their unit of time is a minute here.

Arrivals are Poisson, times are exponential, and each station has one machine.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from fabgym.fab.model import Fab

Route = Sequence[tuple[int, float]]  # each step's station and mean time

# Each product's arrival rate and station 2's service rate. The stations are imbalanced (i) or
# balanced (b), and the traffic is light (l), medium (m) or heavy (h).
_CRISS_CROSS = {
    "il": (0.3, 1.5),
    "bl": (0.3, 1.0),
    "im": (0.6, 1.5),
    "bm": (0.6, 1.0),
    "ih": (0.9, 1.5),
    "bh": (0.9, 1.0),
}
# The mean times of A's first visit, A's second visit and B's visit.
_ODD_STATION, _EVEN_STATION = (8.0, 2.0, 4.0), (6.0, 7.0, 1.0)


def criss_cross(regime: str) -> Fab:
    """A visits stations 1 and 2, and B visits station 1 alone."""
    arrival_rate, second_rate = _CRISS_CROSS[regime]
    routes = {"A": [(1, 0.5), (2, 1 / second_rate)], "B": [(1, 0.5)]}
    return _network(f"criss-cross-{regime}", routes, arrival_rate)


def six_class(stations: int) -> Fab:
    """A passes through all stations twice, and B once. Every station's load is 0.9."""
    first_pass, second_pass, only_pass = [], [], []
    for station in range(1, stations + 1):
        first, second, only = _ODD_STATION if station % 2 else _EVEN_STATION
        first_pass.append((station, first))
        second_pass.append((station, second))
        only_pass.append((station, only))
    routes = {"A": first_pass + second_pass, "B": only_pass}
    return _network(f"six-class-{stations}", routes, 9 / 140)


def _network(name: str, routes: Mapping[str, Route], arrival_rate: float) -> Fab:
    """`arrival_rate` is that of each product."""
    products = {}
    for product, route in routes.items():
        steps = [
            {"station": f"S{station}", "time": {"distribution": "exponential", "mean": mean}}
            for station, mean in route
        ]
        products[product] = {"route": steps}
    return Fab.load(
        {
            "name": name,
            "time_unit": "minute",
            "stations": {f"S{station}": {} for station, _ in routes["A"]},
            "products": products,
            "release": {"arrivals": "poisson", "rate": len(routes) * arrival_rate},
        }
    )


NETWORKS: dict[str, Callable[[], Fab]] = {
    **{f"six-class-{stations}": partial(six_class, stations) for stations in range(2, 11)},
    **{f"criss-cross-{regime}": partial(criss_cross, regime) for regime in _CRISS_CROSS},
}
