"""The options `--jobs` and `--scheduler`, and the executor that they choose."""

import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

import fabgym
from fabgym.cli.output import note
from fabgym.core.errors import InputError, missing_extra

CONNECT_SECONDS = 10

JobsOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Processes to run on; by default the idle cores. The numbers do not depend on it.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]


@contextmanager
def execution(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield what to pass as `executor=`: None for one job, else local processes or a cluster."""
    from fabgym.core.executors import workers

    if scheduler is not None and jobs not in (None, 1):
        raise InputError("give either --jobs or --scheduler, not both.")
    if scheduler is None:
        with workers(jobs, prepare=import_baselines) as executor:
            yield executor
    else:
        with _cluster(scheduler) as cluster:
            yield _WithBaselines(cluster)


def import_baselines() -> None:
    """Import the package beside fabgym, so that a user's own baselines.py cannot stand in."""
    home = str(Path(fabgym.__file__).parent.parent)
    sys.path.insert(0, home)
    try:
        import_module("baselines")
    finally:
        sys.path.remove(home)


class _WithBaselines(Executor):
    """Has each worker call `import_baselines` before it unpacks a task."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **more: Any) -> Future[Any]:
        return self._executor.submit(_after_baselines, fabgym.__version__, function, *arguments)


def _after_baselines(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != fabgym.__version__:
        raise InputError(
            f"a worker has fabgym {fabgym.__version__}, and this is {version}. "
            "Install the same version on every worker."
        )
    import_baselines()
    return function(*arguments)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    if not address.strip():
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # a lost cluster is told once, below
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            note(f"the cluster at {address} has no workers yet; waiting for one")
        try:
            yield client.get_executor(pure=False)
        except Exception as error:
            if client.status == "running" and not isinstance(error, ConnectionError | KilledWorker):
                raise
            lost = "its workers died" if isinstance(error, KilledWorker) else "it stopped answering"
            raise ConnectionError(
                f"the work on the cluster at {address} ended, as {lost}. Start it again and repeat "
                "the command. Episodes that a results folder holds are kept."
            ) from None
