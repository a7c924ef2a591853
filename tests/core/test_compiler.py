import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fabgym import InputError
from fabgym.core import compiler
from fabgym.core.arrays import record_type
from fabgym.core.backend import TESTED_NUMBA, backend_name

KERNEL = """
import part
from fabgym.compiled import kernel
from part import FACTOR

@kernel
def scale(x):
    return FACTOR * part.shift(x)

print(scale(10))
"""
PART = """
from fabgym.compiled import routine

FACTOR, OFFSETS = {}, ({}, 0)

@routine
def shift(x):
    return x {} OFFSETS[0]
"""
compiling = pytest.mark.parametrize("backend", ["tuned", "portable"])


def run(folder, program, **environment):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment}
    done = subprocess.run(
        [sys.executable, *program], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "compiling" in done.stderr


def scaled(folder, backend, *part, **environment):
    """What the user's kernel prints with this `part.py`, and whether it was compiled."""
    if not (folder / "main.py").exists():
        (folder / "main.py").write_text(KERNEL)
    (folder / "part.py").write_text(PART.format(*part))
    environment = {"NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    return run(folder, ["main.py"], FABGYM_COMPILER=backend, **environment)


@compiling
def test_the_cache_is_used_and_notices_any_change_in_another_file(tmp_path, backend):
    parts = (2, 1, "+"), (2, 1, "+"), (3, 1, "+"), (2, 5, "+"), (2, 1, "-")
    outcomes = [scaled(tmp_path, backend, *part) for part in parts]
    assert outcomes == [("22", True), ("22", False), ("33", True), ("30", True), ("18", True)]


@compiling
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, backend):
    scaled(tmp_path, backend, 2, 1, "+")
    for pattern, kept in ("*.nbi", 0), ("*.nbc", 100):
        [file] = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:kept])
        assert scaled(tmp_path, backend, 2, 1, "+")[0] == "22"
        assert file.stat().st_size > kept
    assert scaled(tmp_path, backend, 2, 1, "+") == ("22", False)


@compiling
def test_kernels_run_where_no_cache_folder_can_be_made(tmp_path, backend):
    # Files in the way of every cache folder stop even a user who may write anywhere.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert scaled(tmp_path, backend, 2, 1, "+", **folders) == ("22", True)


def test_another_release_of_numba_gets_the_portable_back_end_and_one_warning(tmp_path):
    program = (
        "import numba, sys, warnings; numba.__version__ = '0.99.0'\n"
        "with warnings.catch_warnings(record=True) as caught:\n"
        "    warnings.simplefilter('always'); import fabgym.fab, fabgym.run_to_run.env\n"
        "print([str(each.message)[:30] for each in caught if 'Numba' in str(each.message)],\n"
        "      [name for name in sys.modules if '.tuned' in name])"
    )
    printed = run(tmp_path, ["-c", program], FABGYM_COMPILER="")[0]
    assert printed == "['fabgym is tuned for Numba 0.68'] []"


def test_the_dependency_is_capped_at_the_tested_release():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    major, minor = TESTED_NUMBA.split(".")
    assert f"numba>={TESTED_NUMBA},<{major}.{int(minor) + 1}" in project["dependencies"]


def test_the_portable_back_end_imports_nothing_internal():
    folder = Path(compiler.__file__).parent
    imports = [
        re.findall(r"^(?:from|import) ((?:numba|llvmlite)\S*)", file.read_text(), re.M)
        for file in folder.glob("*.py")
    ]
    assert {name for each in imports for name in each} == {"numba", "numba.extending", "llvmlite"}


STATUS = record_type([("speed", np.float64), ("count", np.int32), ("directory", np.int64, (0, 2))])
open_slow = compiler.opener(compiler.Directory(STATUS, {}, {"status": {"speed": 1, "count": 0}}))


@compiler.kernel
def set_status(words, speed, count):
    status = open_slow(words).status
    status.speed, status.count = speed, count


@pytest.mark.skipif(backend_name() != "tuned", reason="the others keep constants in memory")
@pytest.mark.parametrize(("speed", "count", "field"), [(2.0, 0, "speed"), (1.0, 3, "count")])
def test_a_write_that_would_change_a_constant_is_an_error(speed, count, field):
    words = np.zeros(2, np.int64)
    set_status(words, 1.0, 0)
    with pytest.raises(AssertionError, match=f"status.{field} is a constant"):
        set_status(words, speed, count)


CALLBACK = """
import numpy as np
from fabgym.core.compiler import call_back, callback, kernel

@kernel
def ask(address, lots, weights):
    return call_back(address, lots[1], weights[0])

def weighted(lot, weight):
    return weight * lot.size

lots = np.array([(1,), (3,)], [("size", np.int32)])
weights = np.array([(0.5,)], [("value", np.float64)])
rule = callback(weighted, lots.dtype, weights.dtype, arguments=lambda row: (row.value,))
print(ask(rule.address, lots, weights))
"""


@pytest.mark.parametrize(
    "setting", [{}, {"FABGYM_COMPILER": "portable"}, {"NUMBA_DISABLE_JIT": "1"}]
)
def test_a_kernel_calls_a_users_function_by_address(tmp_path, setting):
    assert run(tmp_path, ["-c", CALLBACK], **setting)[0] == "1.5"


def test_a_callback_that_does_not_compile_is_refused_with_its_line():
    def misspelt(status):
        doubled = 2 * status.speed
        return doubled + status.cuont

    line = misspelt.__code__.co_firstlineno + 2
    with pytest.raises(InputError, match=rf"test_compiler.py, line {line}: .*'cuont'.*'count'"):
        compiler.callback(misspelt, STATUS, STATUS, arguments=lambda _: ())

    def opens_a_file(status):
        return open(status.count)

    with pytest.raises(
        InputError, match=rf"line {opens_a_file.__code__.co_firstlineno + 1}: .*open"
    ):
        compiler.callback(opens_a_file, STATUS, STATUS, arguments=lambda _: ())


@pytest.mark.parametrize(
    "program", ["import fabgym, baselines", "from fabgym.cli import main; main(['--help'])"]
)
def test_start_up_loads_nothing_heavy(tmp_path, program):
    heavy = "{'numba', 'pandas', 'matplotlib', 'scipy', 'torch'} & set(sys.modules)"
    watch = f"import atexit, sys; atexit.register(lambda: print('loaded', sorted({heavy})))"
    assert run(tmp_path, ["-c", f"{watch}\n{program}"])[0].endswith("loaded []")


SAME_NAME = """
from typing import NamedTuple

import numpy as np

import fabgym.fab.engine
from fabgym.compiled import kernel

class Own(NamedTuple):
    other: np.ndarray
    lots: np.ndarray

@kernel
def first(own):
    return own.lots[0]

print(first(Own(np.zeros(1), np.ones(1))))
"""


@compiling
def test_a_tuples_field_may_have_the_name_of_one_of_the_engines_tables(tmp_path, backend):
    (tmp_path / "main.py").write_text(SAME_NAME)
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "FABGYM_COMPILER": backend}
    assert run(tmp_path, ["main.py"], **environment)[0] == "1.0"
