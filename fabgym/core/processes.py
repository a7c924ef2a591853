"""Local worker processes, and the form in which tasks and results travel to any worker."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from fabgym.core.errors import InputError

MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONSAFEPATH": "1",  # a user's random.py must not hide Python's own
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # compiling or a large fab is no leak
}
_warned: list[bytes] = []  # a worker's warnings since its last result


def packed(function: Callable[[Any], Any], task: Any) -> bytes:
    """cloudpickle carries lambdas and a script's own classes, and gives each thread a copy."""
    try:
        return cloudpickle.dumps((function, task))
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}). Run it with one job, or "
            "let the policy or simulator open its files, locks and solvers on first use."
        ) from error


def call(message: bytes) -> bytes:
    """Run what `packed` made. This is all that a worker does."""
    function, task = cloudpickle.loads(message)
    # Only another executor's processes need this limit: our own workers start with it.
    if multiprocessing.parent_process() and not _ENVIRONMENT.items() <= os.environ.items():
        threadpool_limits(1)
    try:
        result = function(task)
    except Exception as error:
        if _survives_pickling(error):
            raise
        # A pool would break on it, and its text would be lost.
        kind = InputError if isinstance(error, InputError) else RuntimeError
        raise kind(f"{type(error).__name__}: {error}") from None
    answer = cloudpickle.dumps((result, _warned))
    _warned.clear()
    return answer


def unpacked(answer: bytes) -> Any:
    """The result of `call`. The warnings that it gave are given again here."""
    result, warned = cloudpickle.loads(answer)
    for warning in warned:
        warnings.warn(_unpacked_warning(warning), stacklevel=2)
    return result


def _survives_pickling(error: Exception) -> bool:
    try:
        return str(cloudpickle.loads(cloudpickle.dumps(error))) == str(error)
    except Exception:  # such as a constructor that takes other arguments than the message
        return False


def _packed_warning(warning: Warning) -> bytes:
    """The whole warning, or else its text under the nearest class that can travel."""
    text = str(warning)
    attempts: list[Any] = [(type(warning), warning.args, vars(warning))]
    attempts += [(base, (text,), {}) for base in type(warning).__mro__ if issubclass(base, Warning)]
    for attempt in attempts:
        with suppress(Exception):  # the last class is `Warning` itself, which cannot fail
            data = cloudpickle.dumps(attempt)
            if str(_unpacked_warning(data)) == text:
                break
    return data


def _unpacked_warning(data: bytes) -> Warning:
    """Built without its class's constructor, which may take any arguments."""
    category, arguments, attributes = cloudpickle.loads(data)
    warning: Warning = category.__new__(category)
    warning.args = arguments
    vars(warning).update(attributes)
    return warning


@contextmanager
def process_pool(size: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    """Fresh processes, each of which first calls `prepare`. A script needs no main guard.

    They are not forked, since a fork can deadlock on the threads of PyTorch or HiGHS.
    """
    from loky import ProcessPoolExecutor

    size = min(size, MOST_ON_WINDOWS) if sys.platform == "win32" else size
    lifeline, held = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(
        size, initializer=_prepare_worker, initargs=(lifeline, prepare), env=_ENVIRONMENT
    )
    with lifeline, held:
        try:
            with _interrupts_held():
                pool.submit(int)  # starts them now, while the caller prepares its tasks
            yield pool
        finally:
            # After an error or Ctrl-C nobody wants the running tasks' results.
            pool.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C is the parent's to handle. A child inherits this, so it holds from its start."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(lifeline: Any, prepare: Callable[[], None] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what a task prints must not mix with the command's result
    warnings.showwarning = _keep_warning
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()
    import fabgym.core.plants  # noqa: F401  (loads Numba before the first task arrives)

    if prepare:
        prepare()


def _keep_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    _warned.append(_packed_warning(category(message) if isinstance(message, str) else message))


def _exit_with_parent(lifeline: Any) -> None:
    """After `kill -9` of the parent, a pool's workers would otherwise wait for ever."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
