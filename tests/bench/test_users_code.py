"""What a user's own files and policies may do, and still get a true table."""

import errno
import itertools
import os
import pickle
import sys
import threading
import warnings
from copy import deepcopy
from pathlib import Path

import gymnasium as gym
import pytest

import fabgym
from fabgym import InputError
from fabgym.core.caveats import Caveat, kind_of
from fabgym.core.executors import run_tasks, workers
from fabgym.core.user_code import load_file
from fabgym.core.values import parse_named
from fabgym.fab.rules import as_rule
from tests.bench.toy import Proportional, ToyEnv

pytestmark = pytest.mark.usefixtures("no_pictures")

PLANT = """
import pathlib

import fabgym
from fabgym import plant
from tests.bench.toy import Proportional, ToyEnv

with pathlib.Path("ran").open("a") as log:
    log.write("x")


class TankEnv(ToyEnv):
    pass


class Level(Proportional):
    def __init__(self, env, gain=0.8):
        super().__init__(env, gain=gain)
        if not isinstance(env, TankEnv):
            raise fabgym.InputError("only for the tank.")


plant.register("example/Tank-v0", TankEnv)
"""


@pytest.fixture(autouse=True)
def own_imports(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    gym.registry.pop("example/Tank-v0", None)
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture(scope="module")
def pool():
    with workers(2) as executor:
        yield executor


@pytest.mark.parametrize(
    ("env", "policies"),
    [
        ("tank.py:Tank", ["tank.py:Level"]),
        ("./tank.py:Tank", ["tank.py:Level", "tank.py:Level:gain=0.5"]),
        ("tank:Tank", ["tank.py:Level"]),
        ("tank.py:Tank", ["other.py:Level", "tank.py:Level"]),
        ("tank.py:Tank", ["tank.py:Level", "other.py:Level"]),
        ("random.py:Tank", ["random.py:Level"]),
    ],
)
def test_a_file_runs_once_however_it_is_named(cli, env, policies):
    Path("tank.py").write_text(PLANT)
    Path("random.py").write_text(PLANT)
    Path("other.py").write_text("from tank import Level")
    options = [f"--policy={policy}" for policy in policies]
    found = cli("bench", env, *options, "--episodes", 2, "--jobs", 1, "--json").json()
    assert [each["status"] for each in found["results"]] == ["ok"] * len(policies)
    assert Path("ran").read_text() == "x"


def test_an_edit_makes_a_file_run_again(tmp_path):
    (tmp_path / "front.py").write_text("from back import GAIN")
    for gain in (1, 2):
        (tmp_path / "back.py").write_text(f"GAIN = {gain}")
        assert gain == load_file(tmp_path / "front.py").module.GAIN


def test_two_folders_keep_their_files_of_the_same_name_apart(tmp_path):
    for gain in (1, 2):
        (tmp_path / str(gain)).mkdir()
        (tmp_path / f"{gain}/front.py").write_text("from back import GAIN")
        (tmp_path / f"{gain}/back.py").write_text(f"GAIN = {gain}")
    loaded = [load_file(tmp_path / f"{gain}/front.py").module for gain in (1, 2, 1)]
    assert [module.GAIN for module in loaded] == [1, 2, 1]


def test_policies_and_rules_are_written_alike():
    assert parse_named(" atc: k=3, weights=[1,2],", "here") == ("atc", {"k": 3, "weights": [1, 2]})
    assert as_rule("atc:k=3,").parameters["k"] == 3
    for text, cause in [("atc:k=1,k=2", "given twice"), ("atc:3", "KEY=VALUE")]:
        with pytest.raises(InputError, match=cause):
            as_rule(text)


def test_a_function_of_env_builds_the_policy_in_python_too():
    def build(env):
        return Proportional(env, gain=0.5)

    found = fabgym.compare([build, Proportional(ToyEnv(), gain=0.5)], ToyEnv(), episodes=2)
    assert found["build"].cost == found["Proportional"].cost


def remembers_in_a_closure():
    steps = itertools.count()
    return lambda observation: [1e-3 * next(steps)]


def remembers_in_its_class():
    class Remembers(Proportional):
        episodes = 0

        def start(self):
            type(self).episodes += 1
            self.gain = 1 / self.episodes

    return Remembers


def draws_without_a_seed():
    return lambda observation: [os.urandom(1)[0] / 255]


@pytest.mark.parametrize("on_workers", [False, True])
def test_episodes_that_do_not_repeat_are_noted(on_workers, pool, tmp_path):
    makers = remembers_in_a_closure, remembers_in_its_class, draws_without_a_seed
    for _ in range(2):  # the second time, from the folder
        policies = {make.__name__: make() for make in makers}
        policies["honest"] = lambda observation: -0.5 * observation
        executor = pool if on_workers else None
        found = fabgym.compare(policies, ToyEnv(), episodes=3, executor=executor, out=tmp_path)
        for name in policies:
            kinds = [kind_of(caveat) for caveat in found[name].caveats]
            assert kinds == ([] if name == "honest" else ["does not repeat"])
        assert "do not repeat" in str(found)


def test_a_caveat_is_a_string_that_keeps_its_kind():
    caveat = Caveat("was trained elsewhere", "other environment")
    for copy in (deepcopy(caveat), pickle.loads(pickle.dumps(caveat))):
        assert (copy, copy.kind) == ("was trained elsewhere", "other environment")


def test_any_warning_or_error_comes_back_from_a_worker(pool):
    class Stale(UserWarning):
        def __init__(self, model, *, version):
            self.model, self.version = model, version

        def __str__(self):
            return f"{self.model} was saved by {self.version}"

    class Refused(InputError):
        def __init__(self, tool, reason):
            super().__init__(f"{tool}: {reason}")

    def warn(holds_a_lock):
        warning = Stale("vm", version="1.2")
        warning.lock = threading.Lock() if holds_a_lock else None
        warnings.warn(warning, stacklevel=1)

    def refuse(tool):
        raise Refused(tool, "down")

    for holds_a_lock, category in [(False, Stale), (True, UserWarning)]:
        with pytest.warns(category, match="vm was saved by 1.2"):
            run_tasks(warn, [holds_a_lock], executor=pool)
    with pytest.raises(InputError, match="etch: down"):
        run_tasks(refuse, ["etch"], executor=pool)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_file_locks(code, tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    def run(progress=None):
        return fabgym.evaluate(Proportional, ToyEnv(), episodes=2, out=tmp_path, progress=progress)

    left_behind = []

    def second_run(done, total):
        left_behind.append((tmp_path / ".lock").read_bytes())
        with pytest.raises(InputError, match=r"delete .*\.lock"):
            run()

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr("socket.gethostname", lambda: "first-node")
    run(second_run)
    assert run().reused == 2

    monkeypatch.setattr("socket.gethostname", lambda: "second-node")
    (tmp_path / ".lock").write_bytes(left_behind[0])  # as if the first run had been killed
    with pytest.raises(InputError, match=r"delete .*\.lock"):
        run()
    (tmp_path / ".lock").unlink()
    assert run().reused == 2
