"""`fabgym bench --jobs 2` against one job: the whole command, from start-up to the report."""

import json
import subprocess
import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from benchmarks.timing import Ratio

EPISODES = 1000
# Start-up and the report take three or four seconds, which no second core shortens. The target is
# for a run of which they are a small part.
SHIFTS = 6000


def _bench(jobs: int, episodes: int, shifts: int) -> tuple[float, Any]:
    command = f"-m fabgym bench MiniFab --policy push --policy random --json --jobs {jobs}"
    command += f" --episodes {episodes} --set shifts={shifts}"
    with TemporaryDirectory() as folder:
        started = perf_counter()
        done = subprocess.run(
            [sys.executable, *command.split()], cwd=folder, capture_output=True, check=True
        )
        return perf_counter() - started, json.loads(done.stdout)["results"]


def measure() -> Iterator[Ratio]:
    _bench(1, 2, 10)  # fills the caches
    (one, serial), (two, parallel) = (_bench(jobs, EPISODES, SHIFTS) for jobs in (1, 2))
    if serial != parallel:
        raise AssertionError("two jobs gave other results than one")
    detail = f"{two:.1f} s against {one:.1f} s, identical results"
    yield Ratio("`bench --jobs 2`, speed-up", "one job", one / two, 1.7, 1.9, detail=detail)
