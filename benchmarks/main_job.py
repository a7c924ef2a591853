"""Plain `fabgym bench`, warm, against the first release on the same policies and episodes."""

import io
import json
import math
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.timing import Ratio, best_times

RELEASE = "9755e83"
ROOT = Path(__file__).parent.parent
ROUNDS = 2


def released_tree() -> Path:
    """Kept between runs, and with it its compiled code."""
    tree = ROOT / ".cache" / f"release-{RELEASE}"
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def _bench(tree: Path, *options: str) -> dict[tuple[str, str], Any]:
    command = [sys.executable, "-m", "fabgym", "bench", "--json", *options]
    with TemporaryDirectory() as folder:
        environment = {**os.environ, "PYTHONPATH": str(tree)}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return {(row["env"], row["policy"]): row for row in json.loads(done.stdout)["results"]}


def _check_same(before: dict[Any, Any], now: dict[Any, Any]) -> None:
    if before.keys() != now.keys():
        raise AssertionError(f"the policies differ: {before.keys() ^ now.keys()}")
    for (env, policy), old in before.items():
        new = now[env, policy]
        # The random policy's seed was mended since.
        same_cost = policy == "random" or math.isclose(old["cost"], new["cost"], rel_tol=1e-6)
        if old["episodes"] != new["episodes"] or not same_cost:
            raise AssertionError(f"{policy} on {env} scores otherwise than in the release")


def measure() -> Iterator[Ratio]:
    tree = released_tree()
    before = _bench(tree)
    policies = [f"--policy={policy}" for policy in dict.fromkeys(name for _, name in before)]
    _check_same(before, _bench(ROOT, *policies))
    then, now, alone = best_times(
        lambda: _bench(tree),
        lambda: _bench(ROOT, *policies),
        lambda: _bench(ROOT, *policies, "--jobs=1"),
        rounds=ROUNDS,
    )
    detail = f"{now:.1f} s against {then:.1f} s, the same costs; {alone:.1f} s with `--jobs 1`"
    yield Ratio("`fabgym bench`, warm", "the first release", now / then, 0.4, 0.2, True, detail)
