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
FIRST, SECOND = RELEASES = "9755e83", "a2aeef2"


def pins(name):
    return {release: json.loads((HERE / release / name).read_text()) for release in RELEASES}


SURFACES = pins("surface.json")
TRAJECTORIES = pins("trajectories.json")
KEYS = list(dict.fromkeys(key for release in RELEASES for key in TRAJECTORIES[release]))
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


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_parameter_member_and_flag_is_there(release):
    assert [*breaks(SURFACES[release], surface.surface())] == []


def test_every_released_id_has_a_trajectory():
    ids = [key.split()[1] for key in TRAJECTORIES[SECOND] if key.startswith("plant ")]
    assert len(ids) == 24
    assert set(ids) <= set(trajectories.ids())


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
    for release in RELEASES:
        for name, released in TRAJECTORIES[release].get(key, {}).items():
            relative = rounding(key, name)
            absolute = relative * np.abs(released).mean()
            place = f"{release}: {key}: {name}"
            np.testing.assert_allclose(columns[name], released, relative, absolute, err_msg=place)


def rounding(key, column):
    """Observations and a controller's actions are float32, and so round at about 1e-7."""
    if key.startswith(("controller", "reference")):
        return 1e-4
    return 1e-6 if column == "observation" else 1e-9


@pytest.mark.parametrize("key", KEYS)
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
SHORT = [key for key in TRAJECTORIES[FIRST] if key.startswith(("plant", "fab sample"))]
# As plain Python these take many minutes to calibrate, warm up, look ahead or finish an episode.
SLOW_UNCOMPILED = "controller fabgym/MiniFab-v0", "Foundry", "foundry", "rollout", "reference"


@pytest.mark.parametrize(
    "keys", [SHORT, pytest.param(KEYS, marks=pytest.mark.slow)], ids=["short", "all"]
)
@pytest.mark.parametrize("build", BUILDS)
def test_each_back_end_as_users_get_it_without_bounds_checks(build, keys):
    if build == "uncompiled":
        keys = [key for key in keys if not any(word in key for word in SLOW_UNCOMPILED)]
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
