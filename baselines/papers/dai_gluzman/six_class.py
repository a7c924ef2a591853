"""Last buffer first with preemption, which the fab engine cannot run, as a Markov chain."""

import numpy as np

from fabgym.compiled import kernel
from fabgym.fab import load_fab
from fabgym.toolkit import FloatArray, IntArray

_EVENTS_AT_ONCE = 2**18
_A_FIRST, _A_SECOND, _B = range(3)  # the classes at a station, from the lowest priority up


def preemptive_lbfs(stations: int, days: float, seed: int) -> float:
    """The mean number of jobs in one run from an empty line."""
    fab = load_fab(f"six-class-{stations}")
    steps = [*fab.products["A"].route, *fab.products["B"].route]
    rates = np.array([1 / step.time.average for step in steps]).reshape(3, stations)
    arrival = fab.release_rates()["A"]
    clock = 2 * arrival + rates.max(axis=0).sum()  # of the uniformised chain
    generator, jobs = np.random.default_rng(seed), np.zeros(rates.shape, np.int64)
    rounds = round(days * fab.day * clock / _EVENTS_AT_ONCE) or 1
    means = [
        _run(jobs, rates, rates.max(axis=0), arrival, clock * generator.random(_EVENTS_AT_ONCE))
        for _ in range(rounds)
    ]
    return float(np.mean(means))


@kernel
def _run(
    jobs: IntArray, rates: FloatArray, fastest: FloatArray, arrival: float, draws: FloatArray
) -> float:
    """Each draw, uniform up to the sum of all rates, picks one event. Returns the mean jobs."""
    stations, inside, total = jobs.shape[1], jobs.sum(), 0
    for draw in draws:
        total += inside
        if draw < 2 * arrival:
            jobs[_A_FIRST if draw < arrival else _B, 0] += 1
            inside += 1
            continue
        station, rest = 0, draw - 2 * arrival
        while station < stations - 1 and rest >= fastest[station]:
            rest -= fastest[station]
            station += 1
        served = _B
        while served > _A_FIRST and jobs[served, station] == 0:
            served -= 1
        if jobs[served, station] == 0 or rest >= rates[served, station]:
            continue
        jobs[served, station] -= 1
        if station < stations - 1:
            jobs[served, station + 1] += 1
        elif served == _A_FIRST:
            jobs[_A_SECOND, 0] += 1
        else:
            inside -= 1
    return total / len(draws)
