"""Sharing a range of plants among threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from queue import SimpleQueue

LARGEST_SPAN = 8192  # plants whose results are still in the cache when they are copied
SMALLEST_SHARE = 16  # no span is under this fraction of a thread's plants, since each has a cost


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits a pool but none of its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="fabgym")


def share_out(work: Callable[[int, int], None], first: int, last: int, threads: int) -> None:
    """Call `work` on spans that cover the range. A thread takes the next span when it is free."""
    if threads == 1 or last - first == 1:
        work(first, last)
        return
    spans: SimpleQueue[tuple[int, int] | None] = SimpleQueue()
    for span in (*_spans(first, last, threads), *[None] * threads):
        spans.put(span)

    def take_spans() -> None:
        while span := spans.get():
            work(*span)

    pool = _pool(os.getpid(), threads - 1)
    helpers = [pool.submit(take_spans) for _ in range(threads - 1)]
    try:
        take_spans()
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()


def _spans(first: int, last: int, threads: int) -> Iterator[tuple[int, int]]:
    """They shrink, so that threads of unequal speed still end together."""
    smallest = max((last - first) // (SMALLEST_SHARE * threads), 64)
    smallest = min(smallest, -((first - last) // threads))
    while first < last:
        size = min(max((last - first) // (2 * threads), smallest), LARGEST_SPAN, last - first)
        yield first, first + size
        first += size
