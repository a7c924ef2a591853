"""Tables 5.2 and 5.3: effective process times, by formula and by simulation."""

import math
from typing import Any

import numpy as np

from baselines.papers.tolboom.examples import SHIFT
from fabgym.fab import Fab, load_fab, simulate
from fabgym.fab.ept import effective_process_times
from fabgym.toolkit import FloatArray

LOTS = 100_000
_PROCESS_SCV = 1.5


def process_times() -> dict[str, Any]:
    fabs = {"I": load_fab("I"), "II": load_fab("II"), "II.listing": _as_listed(load_fab("II"))}
    values: dict[str, Any] = {}
    for name, fab in fabs.items():
        for column, numbers in simulated(fab, seed=0).items():
            values[f"{name}.simulated.{column}"] = numbers
            for station, number in zip(fab.stations, numbers, strict=True):
                values[f"{name}.simulated.{column}.{station}"] = number
    for name in ("I", "II"):
        values[f"{name}.te"], values[f"{name}.ce2"] = _moments(fabs[name])
    values["I.ca2"] = _linked_arrivals(fabs["I"], values["I.ce2"])
    values["load"] = [  # of lithography, setups included
        lots / SHIFT * values[f"{name}.simulated.te.lithography"]
        for name, lots in (("I", 12), ("II.listing", 2 * 6))
    ]
    return values


def simulated(fab: Fab, seed: int) -> dict[str, FloatArray]:
    days = LOTS / sum(fab.release_rates().values()) / fab.day
    stations = effective_process_times(simulate(fab, days, seed=seed, events=True).events)
    return {
        name: stations.loc[list(fab.stations), name].to_numpy() for name in ("te", "ce2", "ca2")
    }


def _as_listed(fab: Fab) -> Fab:
    """The listing in Appendix C.2 multiplies the remaining times, already minutes, by 720."""
    product = fab.products["A"]
    route = [
        {**dict(step), "planned_time": SHIFT * (step.planned_time or 0)} for step in product.route
    ]
    return Fab.load(fab, products={"A": {**dict(product), "route": route}})


def _moments(fab: Fab) -> tuple[list[float], list[float]]:
    """Each station's mean job time and its squared coefficient of variation, without setups."""
    means, variations = [], []
    for station in fab.stations:
        steps = [
            (n, step) for n, step in enumerate(fab.products["A"].route) if step.station == station
        ]
        times = np.array([fab.step_time("A", index) for index, _ in steps])
        within = np.mean([_PROCESS_SCV * step.time.average**2 for _, step in steps])
        means.append(float(times.mean()))
        variations.append(float((within + times.var()) / times.mean() ** 2))
    return means, variations


def _linked_arrivals(fab: Fab, ce2: list[float]) -> list[float]:
    """Equation 5.2 down the line. Of n lots released at once, the gaps have an SCV of n - 1."""
    ca2 = [SHIFT * sum(fab.release_rates().values()) - 1]
    for (name, load), variation in zip(list(fab.loads().items())[:-1], ce2, strict=False):
        own = load**2 / math.sqrt(fab.stations[name].machines) * (variation - 1)
        ca2.append(1 + (1 - load**2) * (ca2[-1] - 1) + own)
    return ca2
