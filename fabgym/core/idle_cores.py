"""Sharing work with idle cores, only once it has lasted long enough to repay a process."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, NamedTuple

import cloudpickle

from fabgym.core.cores import room_for_a_process, usable_cores
from fabgym.core.errors import InputError
from fabgym.core.processes import call, packed, process_pool, unpacked

PATIENCE = 0.4  # seconds of waiting work before each further process starts
MOST_HELPERS = 31
TASKS_AHEAD = 64


class _Offer(NamedTuple):
    position: int
    task: Any
    message: bytes | None  # None for a task that cannot be sent
    future: Future[bytes]  # whoever starts or cancels it first has the task


class IdleCores(Executor):
    """The caller works through its tasks itself, and helper processes take those that wait.

    So short work starts no process, and a busy machine gets none. Whatever a helper cannot do
    is done by the caller. Only `executors.completed` and `run_tasks` can use it.
    """

    def __init__(self, prepare: Callable[[], None] | None = None) -> None:
        from loky import cpu_count  # knows a container's quota

        self._prepare = prepare
        self._offers: deque[_Offer] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._pools = ExitStack()
        most = min(usable_cores() - 1, cpu_count() - 1, MOST_HELPERS)
        threading.Thread(target=self._recruit, args=(most,), daemon=True).start()

    def completed(
        self, function: Callable[[Any], Any], numbered: Iterator[tuple[int, Any]]
    ) -> Iterator[tuple[int, Any]]:
        """Yield (position, `function(task)`) as the tasks finish."""
        pending: dict[Future[bytes], _Offer] = {}
        try:
            while True:
                fresh = islice(numbered, TASKS_AHEAD - len(pending))
                offers = [
                    _Offer(at, task, _message(function, task), Future()) for at, task in fresh
                ]
                pending |= {offer.future: offer for offer in offers}
                if not pending:
                    return
                done = next((future for future in pending if future.done()), None)
                done = done or next((future for future in pending if future.cancel()), None)
                with self._changed:
                    self._offers.extend(offer for offer in offers if offer.message)
                    self._drop_taken()
                    self._changed.notify_all()
                if done is None:
                    wait(pending, None, FIRST_COMPLETED)
                elif done.cancelled() or done.exception():  # a true error will come again here
                    offer = pending.pop(done)
                    yield offer.position, function(offer.task)
                else:
                    yield pending.pop(done).position, unpacked(done.result())
        finally:
            for future in pending:
                future.cancel()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._pools.close()

    def _drop_taken(self) -> bool:
        """Returns whether a task is waiting."""
        while self._offers and self._offers[0].future.cancelled():
            self._offers.popleft()
        return bool(self._offers)

    def _await_offer(self) -> bool:
        """False once there will be no more. The caller holds `_changed`."""
        self._changed.wait_for(lambda: self._closed or self._drop_taken())
        return not self._closed

    def _recruit(self, most: int) -> None:
        helpers = 0
        while helpers < most:
            with self._changed:
                if not self._await_offer():
                    return
            if not room_for_a_process(PATIENCE):
                continue
            with self._changed:
                if not self._await_offer():
                    return
                try:
                    pool = self._pools.enter_context(process_pool(1, self._prepare))
                except (OSError, NotImplementedError):  # this system allows no more processes
                    return
                loaded = pool.submit(_load, self._offers[0].message)
            threading.Thread(target=self._feed, args=(pool, loaded), daemon=True).start()
            helpers += 1

    def _feed(self, pool: Executor, loaded: Future[None]) -> None:
        """One task at a time, so that none waits behind another while the caller is free."""
        wait([loaded])
        while True:
            with self._changed:
                if not self._await_offer():
                    return
                offer = self._offers.popleft()
            if offer.message and offer.future.set_running_or_notify_cancel():
                try:
                    offer.future.set_result(pool.submit(call, offer.message).result())
                except BaseException as error:
                    offer.future.set_exception(error)


def _message(function: Callable[[Any], Any], task: Any) -> bytes | None:
    with suppress(InputError):
        return packed(function, task)
    return None


def _load(message: Any) -> None:
    """Import what the tasks need, before the helper is trusted with one."""
    cloudpickle.loads(message)
