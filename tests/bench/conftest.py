import os
import subprocess
import sys
import time

import pytest

from fabgym.core.policy import policy_seed

CONTROLLER = '''
import os
import pathlib
import time

from helper import SHARE

import fabgym


class Mine(fabgym.Policy):
    """Stops at the block that begins with the seed in HOLD, until the file `go` appears."""

    def __init__(self, env, scale=0.01):
        super().__init__(env)
        self.scale = scale

    def seed(self, seed):
        print("chatter")
        if str(seed) == os.environ.get("HOLD"):
            gate = pathlib.Path(os.environ["GATE"])
            (gate / f"held-{os.getpid()}").touch()
            while not (gate / "go").exists():
                time.sleep(0.02)

    def choose(self, observations):
        return self.scale * SHARE * observations[:, :1]
'''


@pytest.fixture
def controller(tmp_path, monkeypatch):
    """A user's folder: a controller, a helper that it imports, and a baselines.py of their own."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(CONTROLLER)
    (tmp_path / "helper.py").write_text("SHARE = 0.5\n")
    (tmp_path / "baselines.py").write_text("raise RuntimeError('the wrong baselines')\n")
    yield tmp_path / "mine.py"
    sys.modules.pop("helper", None)


@pytest.fixture
def launch(tmp_path):
    """Start the command in a process group of its own, in the test's folder."""
    started = []

    def start(*arguments, hold=None, **options):
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "fabgym", *map(str, arguments)],
                cwd=tmp_path,
                env={**os.environ, "HOLD": str(hold and policy_seed(hold)), "GATE": str(tmp_path)},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                **options,
            )
        )
        return started[-1]

    yield start
    (tmp_path / "go").touch()
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def wait_for():
    def wait(condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.05)
        return found

    return wait


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of the time of a tiny run, and test_report.py covers it."""
    from fabgym.bench import Comparison, report

    monkeypatch.setattr(report, "trajectories_figure", lambda *arguments: "")
    monkeypatch.setattr(Comparison, "plot", lambda comparison: "")
