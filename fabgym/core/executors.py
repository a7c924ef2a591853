"""Running tasks here, on local processes or on any `concurrent.futures` executor.

A task's result must follow from its argument alone. It is then the same wherever it ran.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

from fabgym.core.cores import usable_cores
from fabgym.core.errors import InputError
from fabgym.core.idle_cores import IdleCores
from fabgym.core.parameters import checked_number
from fabgym.core.processes import call, packed, process_pool, unpacked

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_JOBS = 1024
MAX_PENDING = 2048  # tasks handed over at once, which bounds the memory of their copies


@contextmanager
def workers(
    jobs: int | None = 1,
    executor: Executor | None = None,
    *,
    prepare: Callable[[], None] | None = None,
) -> Iterator[Executor | None]:
    """Yield `executor`, else a pool of `jobs` processes, else None, which stands for this process.

    With `jobs=None`, this process works, and idle cores join in if the work lasts. Starting a
    process takes about a second, so keep this open over many calls of `run_tasks`. Each new
    process calls `prepare` first.
    """
    if jobs is not None:
        jobs = checked_number("jobs", jobs, low=1, high=MAX_JOBS, integer=True)
    if executor is not None:
        if jobs not in (None, 1):
            raise InputError("give either jobs or an executor, not both.")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures one, not {executor!r:.80}.")
        yield executor
    elif (jobs or usable_cores()) == 1:
        yield None
    else:
        with process_pool(jobs, prepare) if jobs else IdleCores(prepare) as local:
            yield local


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
    if isinstance(executor, IdleCores):
        with threadpool_limits(1):
            yield from executor.completed(function, numbered)
        return
    pending: dict[Future[bytes], int] = {}
    try:
        while True:
            for position, task in islice(numbered, MAX_PENDING - len(pending)):
                pending[executor.submit(call, packed(function, task))] = position
            if not pending:
                return
            for future in sorted(
                wait(pending, None, FIRST_COMPLETED).done, key=pending.__getitem__
            ):
                yield pending.pop(future), unpacked(future.result())
    except BrokenProcessPool:
        raise ChildProcessError(
            "a worker process died, perhaps for lack of memory. Try again with fewer jobs."
        ) from None
    except CancelledError:
        raise ConnectionError("the executor cancelled the work, perhaps as it stopped.") from None
    finally:
        for future in pending:
            future.cancel()


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    jobs: int | None = 1,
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
