"""A program written against a release keeps working, and gets the same numbers on each back end."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.released import surface, trajectories

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text())
TRAJECTORIES = json.loads((HERE / "trajectories.json").read_text())
# The number of processes changes no result, and now follows the idle cores.
FREE_DEFAULTS = {"jobs", "--jobs", "-j"}


def breaks(released, present):
    """What a released program would miss in `present`."""
    for name, parameters in released.items():
        if name not in present:
            yield f"{name} is gone"
        elif parameters is not None and present[name] is None:
            yield f"{name} can no longer be called"
        elif parameters is not None:
            yield from (f"{name}: {each}" for each in changes(parameters, present[name]))


def changes(old, new):
    for name, (place, default) in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif place not in (None, new[name][0]):
            yield f"{name} has moved"
        elif default not in (surface.REQUIRED, new[name][1]) and name not in FREE_DEFAULTS:
            yield f"{name} has the default {new[name][1]} for {default}"
    yield from (f"{n} is required" for n in new if n not in old and new[n][1] == surface.REQUIRED)


def test_every_released_name_parameter_member_and_flag_is_there():
    assert [*breaks(SURFACE, surface.surface())] == []


def test_each_kind_of_break_would_be_noticed():
    def before(a, b=1, *, c=2): ...
    def after(b, a, d, *, e=3): ...

    released = {"f": surface.parameters(before), "g": None}
    assert [*breaks(released, {"f": surface.parameters(after)})] == [
        "f: a has moved",
        "f: b has moved",
        "f: c is gone",
        "f: d is required",
        "g is gone",
    ]
    assert [*changes({"b": [0, "1"]}, {"b": [0, "2"]})] == ["b has the default 2 for 1"]


def check(key, columns):
    for name, released in TRAJECTORIES[key].items():
        # Observations and a controller's actions are float32, and so round at about 1e-7.
        rounding = 1e-4 if key.startswith("controller") else 1e-6 if name == "observation" else 1e-9
        scale = np.abs(released).mean()
        np.testing.assert_allclose(
            columns[name], released, rounding, rounding * scale, err_msg=f"{key}: {name}"
        )


@pytest.mark.parametrize("key", TRAJECTORIES)
def test_the_released_trajectory(key):
    check(key, trajectories.run(key))


BUILDS = {
    "tuned": {},
    "portable": {"FABGYM_COMPILER": "portable"},
    "uncompiled": {"NUMBA_DISABLE_JIT": "1"},
}
PROGRAM = """
import json, sys
from fabgym.core.backend import backend_name
from tests.released.trajectories import run
print(json.dumps([backend_name(), {key: run(key) for key in sys.argv[1:]}]))
"""
SHORT = [key for key in TRAJECTORIES if key.startswith(("plant", "fab sample"))]


@pytest.mark.parametrize(
    "keys", [SHORT, pytest.param([*TRAJECTORIES], marks=pytest.mark.slow)], ids=["short", "all"]
)
@pytest.mark.parametrize("build", BUILDS)
def test_each_back_end_as_users_get_it_without_bounds_checks(build, keys):
    if build == "uncompiled":  # where the release controllers would calibrate for many minutes
        keys = [key for key in keys if not key.startswith("controller fabgym/MiniFab-v0")]
    settings = "NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT", "FABGYM_COMPILER"
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *keys],
        cwd=HERE.parent.parent,
        env=environment | BUILDS[build],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    name, runs = json.loads(done.stdout)
    assert name == build
    for key in keys:
        check(key, runs[key])
