"""The event engine: SMT2020, dispatching decisions, and how time and memory grow."""

import os
import random
import sys
import tracemalloc
import warnings
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import simpy

from benchmarks.timing import ALLOWED_FALL, Ratio, best_times, stepper
from fabgym.fab import Fab, OverloadWarning, load_fab, simulate
from fabgym.fab.engine import Engine

QUEUE_JOBS = 30_000


def simpy_queue() -> None:
    """An M/M/1 queue at 80% load, written the usual way."""
    environment, chance = simpy.Environment(), random.Random(0)
    server = simpy.Resource(environment)

    def job() -> Generator[Any, Any, None]:
        with server.request() as turn:
            yield turn
            yield environment.timeout(chance.expovariate(1))

    def source() -> Generator[Any, Any, None]:
        for _ in range(QUEUE_JOBS):
            yield environment.timeout(chance.expovariate(0.8))
            environment.process(job())

    environment.process(source())
    environment.run()


def runner(fab: Fab, days: float) -> Callable[[], None]:
    engine = Engine(fab)

    def work() -> None:
        engine.restart(0, 0)
        engine.run(days * fab.day)

    return work


def peak_memory(fab: Fab, days: float) -> int:
    # Kernels cannot allocate, so all memory is Python's or NumPy's, and is traced.
    tracemalloc.start()
    simulate(fab, days)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def smt2020(fab: Fab) -> Iterator[Ratio]:
    days = 60
    rates = fab.release_rates()
    steps = days * fab.day * sum(rates[name] * len(fab.products[name].route) for name in rates)
    ours, theirs = best_times(runner(fab, days), simpy_queue, rounds=5)
    yield Ratio(
        "SMT2020 route steps a second",
        "jobs a second of a SimPy M/M/1 queue",
        steps / ours / (QUEUE_JOBS / theirs),
        must=ALLOWED_FALL * 29,
        aim=30,
        detail=f"{steps / ours / 1e6:.1f} million; a year in {ours * 365 / days:.1f} s",
    )
    steps = 20_000
    dispatch = gym.make("fabgym/FabDispatch-v0", fab=fab, days=1000)
    ours, theirs = best_times(stepper(dispatch, steps), stepper(gym.make("CartPole-v1"), steps))
    yield Ratio(
        "FabDispatch-v0 decision on SMT2020",
        "CartPole-v1 step",
        ours / theirs,
        must=3,
        aim=1.5,
        at_most=True,
        detail=f"{ours / steps * 1e6:.1f} µs",
    )
    one, ten = peak_memory(fab, 365), peak_memory(fab, 3650)
    detail = f"{ten / 2**20:.1f} MiB"
    yield Ratio("SMT2020 memory, ten years", "one year", ten / one, 1.05, None, True, detail)


def line(machines: int = 10, products: int = 2, load: float = 0.8, rule: str = "fifo") -> Fab:
    """Four stations, each visited twice by every product, with rework and breakdowns."""
    time = {"distribution": "exponential", "mean": 1}
    failure = {"between": {**time, "mean": 200}, "repair": time}
    route: list[dict[str, Any]] = [{"station": str(k % 4), "time": time} for k in range(8)]
    route[-1]["rework"] = {"probability": 0.05, "step": 0}
    return load_fab(
        {
            "time_unit": "day",
            "rule": rule,
            "stations": {str(k): {"machines": machines, "breakdowns": [failure]} for k in range(4)},
            "products": {str(k): {"route": route} for k in range(products)},
            "release": {"rate": load * machines * 0.95 / 2},
        }
    )


def growth() -> Iterator[Ratio]:
    """Both sides of each ratio do the same number of operations, or are scaled to."""
    days = 2000
    cases = [
        ("ten times the tools and lots", line(), line(machines=100), days, 10),
        ("ten times the products", line(), line(products=20), days, 1),
        ("ten times the run length", line(), line(), 10 * days, 10),
    ]
    for rule in "fifo", "critical-ratio":
        overloaded = line(load=2, rule=rule)
        cases.append(
            (f"overloaded, {rule}, queues ten times as long", overloaded, overloaded, 10 * days, 10)
        )
    for name, usual, large, large_days, work in cases:
        small, big = best_times(runner(usual, days), runner(large, large_days), rounds=3)
        yield Ratio(f"Fab operation, {name}", "the usual size", big / small / work, 1.5, None, True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverloadWarning)
        small, big = (peak_memory(line(load=2), length) for length in (days, 10 * days))
    yield Ratio(
        "Fab memory per lot, ten times the lots", "the usual size", big / small / 10, 2, None, True
    )


def measure() -> Iterator[Ratio]:
    if data := os.environ.get("FABGYM_DATA"):
        yield from smt2020(load_fab(Path(data) / "smt2020" / "HVLM_Model.asd"))
    else:
        print("SMT2020 is left out: FABGYM_DATA names no folder with smt2020/.", file=sys.stderr)
    yield from growth()
