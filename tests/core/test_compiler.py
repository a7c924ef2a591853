import os
import subprocess
import sys

import pytest

KERNEL = """
from fabgym.core.compiler import kernel
from part import FACTOR, shift

@kernel
def scale(x):
    return FACTOR * shift(x)

print(scale(10), sum(scale.stats.cache_hits.values()))
"""
PART = """
from fabgym.core.compiler import routine

FACTOR = {}

@routine
def shift(x):
    return x + {}
"""


def run(folder, program, **environment):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment}
    done = subprocess.run(
        [sys.executable, *program], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "compiling" in done.stderr


def test_the_cache_is_used_and_notices_a_change_in_another_file(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    outcomes = []
    for factor, offset in (2, 1), (2, 1), (2, 5):
        (tmp_path / "part.py").write_text(PART.format(factor, offset))
        outcomes.append(run(tmp_path, ["main.py"], NUMBA_CACHE_DIR=str(tmp_path / "cache")))
    assert outcomes == [("22 0", True), ("22 1", False), ("30 0", True)]


def test_kernels_run_where_no_cache_folder_can_be_made(tmp_path):
    # Files in the way of every cache folder stop even a user who may write anywhere.
    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "part.py").write_text(PART.format(2, 1))
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert run(tmp_path, ["main.py"], **folders) == ("22 0", True)


@pytest.mark.parametrize(
    "program", ["import fabgym, baselines", "from fabgym.cli import main; main(['--help'])"]
)
def test_start_up_loads_nothing_heavy(tmp_path, program):
    heavy = "{'numba', 'pandas', 'matplotlib', 'scipy', 'torch'} & set(sys.modules)"
    watch = f"import atexit, sys; atexit.register(lambda: print('loaded', sorted({heavy})))"
    assert run(tmp_path, ["-c", f"{watch}\n{program}"])[0].endswith("loaded []")
