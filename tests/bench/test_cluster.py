import json
import os
import signal
import socket

import pytest

import fabgym
from fabgym.cli import execution
from fabgym.core.policy import policy_seed
from tests.bench.toy import Proportional, ToyEnv

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.usefixtures("no_pictures")


def test_a_cluster_that_loses_a_worker_gives_the_serial_numbers(
    cli, controller, launch, wait_for, tmp_path, monkeypatch
):
    command = ["bench", "RunToRun", "--set", "runs=20", "--episodes", 12, "--json"]
    command += ["--policy", "product-ewma", "--policy", "mine.py:Mine"]
    # The workers start where the controller and its helper are not, but a baselines.py is.
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    (elsewhere / "baselines.py").write_text("raise RuntimeError('the wrong baselines')\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(elsewhere)
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path / "dask"),
            env={"HOLD": str(policy_seed(7)), "GATE": str(tmp_path)},
        )
    with cluster:
        process = launch(*command, "--scheduler", cluster.scheduler_address, "--out", "far")
        (held,) = wait_for(lambda: list(tmp_path.glob("held-*")))
        os.kill(int(held.name.removeprefix("held-")), signal.SIGKILL)
        wait_for(lambda: len(list(tmp_path.glob("held-*"))) == 2)  # another worker has the task
        (tmp_path / "go").touch()
        out, err = process.communicate(timeout=240)
        assert process.returncode == 0, err

        with distributed.Client(cluster) as client:
            arguments = [Proportional], ToyEnv(), "pull", [0.1, 0.5]
            far = fabgym.sweep(*arguments, episodes=5, executor=client.get_executor())
            assert far.records() == fabgym.sweep(*arguments, episodes=5).records()

    serial = cli(*command, "--out", "near").json()["results"]
    assert [result["status"] for result in serial] == ["ok", "ok"]
    assert json.loads(out)["results"] == serial


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(execution, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("bench", "RunToRun", "--scheduler", address)
        assert outcome.status == 2
        assert f"no Dask scheduler answers at {address}" in outcome.err
        assert "not both" in cli("bench", "--scheduler", address, "--jobs", 2).err


@pytest.mark.slow
def test_a_scheduler_that_stops_is_told_in_one_line(cli, controller, launch, wait_for, tmp_path):
    command = ["bench", "RunToRun", "--set", "runs=20", "--episodes", 12, "--json", "--out", "out"]
    command += ["--policy", "mine.py:Mine"]
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path / "dask"),
        env={"HOLD": str(policy_seed(7)), "GATE": str(tmp_path)},
    ) as cluster:
        process = launch(*command, "--scheduler", cluster.scheduler_address)
        wait_for(lambda: list(tmp_path.glob("held-*")))
        cluster.sync(cluster.scheduler.close)
        _, err = process.communicate(timeout=240)
        (tmp_path / "go").touch()
    assert process.returncode == 1
    assert [line for line in err.splitlines() if not line.startswith("episodes")] == [
        err.splitlines()[-1]
    ]
    assert "stopped answering" in err
    assert cli(*command).json()["results"][0]["episodes"] == 12
