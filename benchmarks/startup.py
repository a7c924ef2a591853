"""From a new interpreter to the first step, with a warm cache and with none."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from time import perf_counter

from benchmarks.timing import Ratio

PROGRAM = """
import os, gymnasium
env = gymnasium.make("fabgym:fabgym/{}-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
os._exit(0)  # tearing down comes after the first step
"""


def first_step(name: str, cache: str) -> float:
    start = perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", PROGRAM.format(name)]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return perf_counter() - start


def measure() -> Iterator[Ratio]:
    for name in "RunToRun", "ControlWafers", "MiniFab", "MiniFabDispatch":
        with tempfile.TemporaryDirectory() as cache:
            cold = first_step(name, cache)
            warm = min(first_step(name, cache) for _ in range(3))
        yield Ratio(f"{name}-v0 first step, cold", "one second", cold, must=30, at_most=True)
        yield Ratio(f"{name}-v0 first step, warm", "one second", warm, must=2, at_most=True)
