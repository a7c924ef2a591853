"""Running tasks here, on local processes or on any `concurrent.futures` executor.

A task's result must follow from its argument alone. It is then the same wherever it ran.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_JOBS = 1024
MAX_PENDING = 2048  # tasks handed over at once, which bounds the memory of their copies


@contextmanager
def workers(jobs: int = 1, executor: Executor | None = None) -> Iterator[Executor | None]:
    """Yield `executor`, else a pool of `jobs` processes, else None, which stands for this process.

    Starting a pool takes about a second, so keep one open over many calls of `run_tasks`.
    """
    jobs = checked_number("jobs", jobs, low=1, high=MAX_JOBS, integer=True)
    if executor is not None:
        if jobs > 1:
            raise InputError("give either jobs or an executor, not both.")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures one, not {executor!r:.80}.")
    if jobs == 1:
        yield executor
        return
    pool = ProcessPoolExecutor(jobs, mp_context=_Context(), initializer=_prepare_worker)
    try:
        for _ in range(jobs):  # start them now, while the caller prepares its tasks
            pool.submit(int)
        yield pool
    finally:
        # Killed, since after an error or Ctrl-C nobody wants the running tasks' results.
        for process in list((pool._processes or {}).values()):
            process.kill()
        pool.shutdown(cancel_futures=True)


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Iterator[tuple[int, Result]]:
    """Yield (position, `function(task)`) as the tasks finish. `tasks` is read as late as can be."""
    numbered = enumerate(tasks)
    if executor is None:
        with threadpool_limits(1):
            for position, task in numbered:
                yield position, function(task)
        return
    pending: dict[Future[bytes], int] = {}
    try:
        while True:
            for position, task in islice(numbered, MAX_PENDING - len(pending)):
                pending[executor.submit(_call, _packed(function, task))] = position
            if not pending:
                return
            for future in sorted(
                wait(pending, None, FIRST_COMPLETED).done, key=pending.__getitem__
            ):
                yield pending.pop(future), cloudpickle.loads(future.result())
    except BrokenProcessPool:
        raise ChildProcessError(
            "a worker process died, perhaps for lack of memory. Try again with fewer jobs."
        ) from None
    finally:
        for future in pending:
            future.cancel()


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Result]:
    """`[function(task) for task in tasks]`, calling `progress(done, total)` on the way."""
    results: dict[int, Result] = {}
    with workers(jobs, executor) as chosen:
        for position, result in completed(function, tasks, chosen):
            results[position] = result
            if progress:
                progress(len(results), len(tasks))
    return [results[position] for position in range(len(tasks))]


def _packed(function: Callable[[Task], Result], task: Task) -> bytes:
    # cloudpickle carries lambdas and a script's own classes, and gives each thread its own copy.
    try:
        return cloudpickle.dumps((function, task))
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}). Run it with one job, or "
            "let the policy or simulator open its files, locks and solvers on first use."
        ) from error


def _call(packed: bytes) -> bytes:
    function, task = cloudpickle.loads(packed)
    if multiprocessing.parent_process() is not None:  # leave the caller's own process as it is
        threadpool_limits(1)
    return cloudpickle.dumps(function(task))


class _Process(SpawnProcess):
    """Spawned, since a fork can deadlock on the threads of PyTorch, HiGHS or a progress bar."""

    def start(self) -> None:
        # Hiding the user's script spares it the `if __name__ == "__main__"` guard.
        script = sys.modules["__main__"]
        sys.modules["__main__"] = ModuleType("__main__")
        # Ctrl-C is the parent's to handle. The child inherits this, so it holds from its start.
        in_main_thread = threading.current_thread() is threading.main_thread()
        handler: Any = in_main_thread and signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script
            if in_main_thread:
                signal.signal(signal.SIGINT, handler)


class _Context(SpawnContext):
    Process = _Process


def _prepare_worker() -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    os.dup2(2, 1)  # what a task prints must not mix with the command's result
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    import fabgym.core.plants  # noqa: F401  (loads Numba before the first task arrives)


def _exit_with_parent() -> None:
    """After `kill -9` of the parent, a pool's workers would otherwise wait for ever."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
