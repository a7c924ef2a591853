"""The kernels of a step, bound to their arrays once and run over a range of plants."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

# A kernel `work(first, last, *arguments)` and those arguments. It returns a count, or None.
Call = tuple[Any, ...]


class KernelChain:
    """Kernels that each plant meets in order. A thread takes no fewer than `span` plants.

    It may hold addresses, so it cannot be pickled, and its owner must not replace the arrays.
    """

    def __init__(self, *calls: Call, span: int) -> None:
        self._calls, self._span = calls, span

    def __reduce__(self) -> Any:
        raise TypeError("a KernelChain holds addresses: leave it out, and bind a new one.")

    def run(self, first: int, last: int, threads: int = 1) -> int:
        """Run plants `first` to `last - 1`. Returns the sum of the counts."""
        shares = min(threads, -((first - last) // self._span))
        if shares <= 1:
            return self._run_share(first, last)
        own, *others = pairwise(first + (last - first) * k // shares for k in range(shares + 1))
        helped = [_pool(os.getpid(), threads).submit(self._run_share, *each) for each in others]
        try:
            total = self._run_share(*own)
        finally:
            wait(helped)
        return total + sum(future.result() for future in helped)

    def _run_share(self, first: int, last: int) -> int:
        return sum(work(first, last, *arguments) or 0 for work, *arguments in self._calls)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # One for each process, since a forked child inherits a pool but none of its threads.
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="fabgym")
