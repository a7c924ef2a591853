"""The package as users get it: a wheel and a git URL, installed outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PYTHONS = os.environ.get("FABGYM_PYTHONS", sys.executable).split(os.pathsep)


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.parametrize("python", PYTHONS)
def test_an_installed_copy_runs_bench_with_the_shipped_agents(tmp_path, python, source):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(python, "-m", "venv", "env")
    scripts = tmp_path / "env" / "bin"
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT)
        (target,) = (tmp_path / "wheels").iterdir()
    run(scripts / "pip", "install", target)
    assert "torch" not in run(scripts / "pip", "freeze")

    results = json.loads(run(scripts / "fabgym", "bench", "--episodes", "2", "--json"))["results"]
    assert all(row["cost"] is not None for row in results)
    assert len({row["env"] for row in results if row["policy"] == "ppo"}) == 3
    checks = json.loads(run(scripts / "fabgym", "reproduce", "chung", "--json"))["checks"]
    assert {check["verdict"] for check in checks} == {"match", "erratum"}
