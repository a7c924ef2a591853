"""The kernels of a step, bound to their arrays once and run over a range of plants."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from fabgym.core.arrays import IntArray

# A kernel `work(first, last, *arguments)` and those arguments. It returns a count, or None.
Call = tuple[Any, ...]


class KernelChain:
    """Kernels that each plant meets in order. Up to `span` plants stay on one thread.

    It may hold addresses, so it cannot be pickled, and its owner must not replace the arrays.
    """

    def __init__(self, *calls: Call, span: int) -> None:
        self.calls, self.span = calls, span

    def __reduce__(self) -> Any:
        raise TypeError("a KernelChain holds addresses: leave it out, and bind a new one.")

    def run(self, first: int, last: int, threads: int = 1) -> int:
        """Run plants `first` to `last - 1`. Returns the sum of the counts."""
        if threads > 1 and last - first > self.span:
            total = self._run_on_threads(first, last, threads)
        else:
            total = self._run_share(first, last)
        if total:
            self.finish(first, last)
        return total

    def finish(self, first: int, last: int) -> None:
        """Called after a run with a count above 0. A subclass does here what needs Python."""

    def _run_share(self, first: int, last: int) -> int:
        total = 0
        for work, *arguments in self.calls:
            total += work(first, last, *arguments) or 0
        return total

    def _run_on_threads(self, first: int, last: int, threads: int) -> int:
        plants = last - first
        shares = min(threads, math.ceil(plants / self.span))
        own, *others = pairwise(first + plants * k // shares for k in range(shares + 1))
        pool = _pool(os.getpid(), threads)
        futures = [pool.submit(self._run_share, *share) for share in others]
        try:
            total = self._run_share(*own)
        finally:
            wait(futures)  # also after an error, since the other threads write into the arrays
        return total + sum(future.result() for future in futures)


class SeparateChains:
    """A chain for each plant, where every plant is a batch of one with arrays of its own."""

    def __init__(self, chains: Sequence[KernelChain]) -> None:
        self._chains = list(chains)
        self.counts: IntArray = np.zeros(len(chains), np.int64)  # of each plant's last run

    def replace(self, plant: int, chain: KernelChain) -> None:
        """Give one plant another chain."""
        self._chains[plant] = chain

    def call(self) -> Call:
        """The call that runs each plant's kernels, for a `KernelChain` over all the plants."""
        return (self._run_each,)

    def _run_each(self, first: int, last: int) -> int:
        for plant in range(first, last):
            self.counts[plant] = self._chains[plant]._run_share(0, 1)
        return int(self.counts[first:last].sum())


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # One for each process, since a forked child inherits a pool but none of its threads.
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="fabgym")
