import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from fabgym import FabgymWarning, InputError
from fabgym.core import idle_cores, processes
from fabgym.core.executors import run_tasks, workers


def test_results_keep_their_order_wherever_they_run():
    offset = 3
    expected = [number**2 + offset for number in range(20)]
    seen = []
    with ThreadPoolExecutor(3) as threads, workers(2) as pool:
        for executor in (None, threads, pool):
            found = run_tasks(
                lambda number: number**2 + offset,
                range(20),
                executor=executor,
                progress=lambda *counts: seen.append(counts),
            )
            assert found == expected
        limits = run_tasks(lambda _: threadpool_info(), [0], executor=pool)[0]
        assert {library["num_threads"] for library in limits} == {1}
        with pytest.raises(ZeroDivisionError):
            run_tasks(lambda number: 1 / number, [1, 0], executor=pool)
        with pytest.raises(InputError, match="cannot be sent"):
            run_tasks(id, [threading.Lock()], executor=pool)
        with pytest.warns(FabgymWarning, match="from afar"):
            run_tasks(
                lambda text: warnings.warn(text, FabgymWarning, 1), ["from afar"], executor=pool
            )
        with pytest.raises(ChildProcessError, match="worker process died"):
            run_tasks(os._exit, [1], executor=pool)
    assert seen == 3 * [(done, 20) for done in range(1, 21)]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from fabgym.core.executors import run_tasks\n"
        "def double(number): return 2 * number\n"
        "print(run_tasks(double, [1, 2], jobs=2))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[2, 4]\n", "")


@pytest.mark.parametrize("choice", [{"jobs": 0}, {"jobs": 1.5}, {"executor": "dask"}])
def test_bad_choices_are_refused(choice):
    with pytest.raises(InputError):
        run_tasks(abs, [1], **choice)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("fabgym.core.executors.usable_cores", lambda: 2)
    monkeypatch.setattr(idle_cores, "usable_cores", lambda: 2)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


def test_an_idle_core_takes_waiting_tasks_and_hands_back_what_it_cannot_do(
    two_cores, monkeypatch, tmp_path
):
    monkeypatch.setattr(idle_cores, "room_for_a_process", lambda seconds: True)
    caller, helped = os.getpid(), tmp_path / "helped"

    def where(task):
        deadline = time.monotonic() + 100
        while task == "waits" and not helped.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        if task == "fails afar" and os.getpid() != caller:
            helped.touch()
            raise OSError
        return os.getpid() == caller

    tasks = ["waits", "travels", threading.Lock(), "fails afar"]
    assert run_tasks(where, tasks, jobs=None) == [True, False, True, True]
    assert helped.exists()


def test_a_busy_machine_gets_no_further_process(two_cores, monkeypatch):
    started = []
    monkeypatch.setattr(idle_cores, "room_for_a_process", lambda seconds: time.sleep(0.01))
    monkeypatch.setattr(idle_cores, "process_pool", lambda *more: started.append(more))
    assert run_tasks(lambda n: time.sleep(0.002) or n, range(200), jobs=None) == list(range(200))
    assert not started
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda number: 1 / number, [1, 0], jobs=None)


def test_windows_gets_no_more_processes_than_it_can_wait_for(monkeypatch):
    class Pool(ThreadPoolExecutor):
        def __init__(self, size, **options):
            super().__init__(1)
            self.size = size

        def shutdown(self, kill_workers):
            super().shutdown()

    monkeypatch.setattr("loky.ProcessPoolExecutor", Pool)
    monkeypatch.setattr(processes, "sys", type("sys", (), {"platform": "win32"}))
    with workers(62) as pool:
        assert pool.size == 61
