"""Reading large logs: `ept` on a million dated rows against pandas, and its memory."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import Ratio, best_times
from fabgym.fab.ept import effective_process_times

ROWS = 1_000_000
# A child's `ru_maxrss` starts from its parent's, so the command is run from a small process.
_PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "fabgym", *sys.argv[1:]], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""


def write_log(path: Path, times: tuple[str, str], rows: int = ROWS) -> None:
    """A year of 25,000 lots on 200 machines, with times to the second."""
    random = np.random.default_rng(0)
    machine = random.integers(200, size=rows)
    first = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(rows) * 30, unit="s")
    log = {
        "lot": [f"L{n // 40:06}" for n in range(rows)],
        "station": np.array([f"group-{n // 5}" for n in range(200)])[machine],
        "machine": np.array([f"tool-{n}" for n in range(200)])[machine],
        times[0]: first,
        times[1]: first + pd.to_timedelta(random.integers(600, 3600, rows), unit="s"),
    }
    pd.DataFrame(log).to_csv(path, index=False)


def peak_megabytes(*arguments: object) -> float:
    """The largest resident memory of a fabgym command, imports included."""
    command = [sys.executable, "-c", _PEAK, *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def measure() -> Iterator[Ratio]:
    with TemporaryDirectory() as folder:
        path, times = Path(folder) / "log.csv", ("arrival", "departure")
        write_log(path, times)
        ours, theirs = best_times(
            lambda: effective_process_times(path),
            lambda: pd.read_csv(path, parse_dates=list(times)),
            rounds=3,
        )
        work, detail = "`ept` on a million dated rows", f"{ours:.1f} s against {theirs:.1f} s"
        yield Ratio(work, "`pandas.read_csv` with dates", ours / theirs, 15, 5, True, detail)
        peak = peak_megabytes("ept", path)
        yield Ratio(f"{work}, memory", "400 MB", peak / 400, 1, None, True, f"{peak:.0f} MB")
        write_log(path, ("start", "end"))
        peak, work = peak_megabytes("ept", path), "`ept` on a lot history of a million rows, memory"
        yield Ratio(work, "400 MB", peak / 400, 1, None, True, f"{peak:.0f} MB")
