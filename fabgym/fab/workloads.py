"""What a release rule counts for a lot at each step of its route."""

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.fab.model import Fab
from fabgym.fab.release_rules import ReleaseRule


def settled(fab: Fab, rule: ReleaseRule) -> ReleaseRule:
    """`rule` with its default bottleneck and lead time filled in."""
    if rule.name == "conwip":
        return rule
    rates = np.array(list(fab.release_rates().values()))
    if not rates.any():  # a fab without releases of its own: all products weigh alike
        rates = np.ones(len(rates))
    station = rule.station or list(fab.stations)[int((rates @ fab.workload()).argmax())]
    if rule.name == "workload-regulation" or rule.lead_time is not None:
        return ReleaseRule.load(rule, station=station)
    leads = np.array([_time_to(fab, station, name, None)[0] for name in fab.products])
    # Only products that visit the station count. If none of them is released, they weigh alike.
    rates = np.where(np.isfinite(leads), rates + 1e-300, 0)
    lead_time = np.average(np.nan_to_num(leads, posinf=0), weights=rates) if rates.any() else 0
    return ReleaseRule.load(rule, station=station, lead_time=lead_time)


def workloads(fab: Fab, rule: ReleaseRule, product: str, wafers: int | None = None) -> FloatArray:
    """The weight of one lot that waits for or undergoes each step, under a `settled` rule."""
    route = fab.products[product].route
    if rule.station is None:  # CONWIP (Spearman, Woodruff and Hopp 1990) counts lots
        return np.ones(len(route))
    machines = fab.stations[rule.station].machines
    work = np.zeros(len(route))
    for index, step in enumerate(route):
        if step.station == rule.station:
            lots = fab.batch_lots(product, index, wafers)[1]
            work[index] = fab.step_time(product, index, wafers) / (lots * machines)
    visits = fab.visits(product)
    expected = visits * work
    if rule.name == "workload-regulation":
        # Wein (1988): all that the lot has yet to ask of the bottleneck.
        later = np.cumsum(expected[::-1])[::-1] - expected
        return np.maximum(visits, 1) * work + later

    # Glassey and Resende (1988): its next visit, if that is its first or within the lead time.
    weights, ahead = np.zeros(len(route)), _time_to(fab, rule.station, product, wafers)
    visited = [index for index, step in enumerate(route) if step.station == rule.station]
    for before, visit in zip([-1, *visited], visited, strict=False):
        steps = np.arange(before + 1, visit)
        if before >= 0:
            steps = steps[ahead[steps] <= (rule.lead_time or 0) * (1 + 1e-9)]
        weights[steps] = route[visit].probability * work[visit]
        weights[visit] = work[visit]
    return weights


def _time_to(fab: Fab, station: str, product: str, wafers: int | None) -> FloatArray:
    """From each step, the raw process time until the lot is next at `station`; inf for never."""
    route = fab.products[product].route
    wafers = wafers or fab.products[product].wafers
    times, ahead = np.zeros(len(route)), np.inf
    for index, step in reversed(list(enumerate(route))):
        tool = fab.stations[step.station]
        own = step.probability * (tool.load_time + step.process_time(wafers) + tool.unload_time)
        times[index] = ahead = 0.0 if step.station == station else ahead + own
    return times
