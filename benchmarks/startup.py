"""From a new interpreter to the first step, with a warm cache and with none."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.timing import Ratio

ROOT = Path(__file__).parent.parent
RELEASE = "a2aeef2"  # whose cold start of the dispatching took 19 s
PROGRAM = """
import os, gymnasium
env = gymnasium.make("fabgym:fabgym/{}-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
os._exit(0)  # tearing down comes after the first step
"""


def first_step(name: str, cache: str, tree: Path = ROOT) -> float:
    start = perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}  # `tree` comes first on the path
    command = [sys.executable, "-c", PROGRAM.format(name)]
    subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)
    return perf_counter() - start


def cold_start_of_release(name: str) -> float:
    archive = subprocess.check_output(["git", "archive", RELEASE, "fabgym"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as tree, tempfile.TemporaryDirectory() as cache:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
        return first_step(name, cache, Path(tree))


def measure() -> Iterator[Ratio]:
    for name in "RunToRun", "ControlWafers", "MiniFab", "MiniFabDispatch":
        with tempfile.TemporaryDirectory() as cache:
            cold = first_step(name, cache)
            warm = min(first_step(name, cache) for _ in range(3))
        yield Ratio(f"{name}-v0 first step, cold", "one second", cold, must=30, at_most=True)
        yield Ratio(f"{name}-v0 first step, warm", "one second", warm, must=2, at_most=True)
        if name == "MiniFabDispatch":
            before = cold_start_of_release(name)
            work, detail = f"{name}-v0 first step, cold", f"{cold:.1f} against {before:.1f} s"
            yield Ratio(work, f"commit {RELEASE}", cold / before, 0.7, 0.4, True, detail)
