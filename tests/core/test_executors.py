import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from fabgym import InputError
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
