"""The kernels of a step, bound to their arrays once and run over a range of plants.

All of them run on a few plants before any goes on to the next few, which keeps those in the cache.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from fabgym.core.arrays import IntArray
from fabgym.core.compiler.jit import kernel
from fabgym.core.compiler.native import PACKET_WORDS, pack_call, raise_if_failed, run_packets
from fabgym.core.compiler.threads import team_of

# A kernel `work(first, last, *arguments)` and those arguments. It returns a count, or None.
Call = tuple[Any, ...]

_addresses: dict[tuple[Callable[..., Any], bytes], int] = {}


class KernelChain:
    """It holds addresses, so it cannot be pickled, and its owner must not replace the arrays."""

    def __init__(self, *calls: Call, span: int) -> None:
        self._calls, self._span = calls, span
        self._packets: IntArray = np.empty((len(calls), PACKET_WORDS), np.int64)
        if numba.config.DISABLE_JIT:
            return
        for packet, call in zip(self._packets, calls, strict=True):
            _pack(packet, _machine_code(call[0], call[1:]), call[1:])

    def __reduce__(self) -> Any:
        raise TypeError("a KernelChain holds addresses: leave it out, and bind a new one.")

    def run(self, first: int, last: int, threads: int = 1) -> int:
        """Returns the sum of the counts."""
        if numba.config.DISABLE_JIT:
            return sum(work(first, last, *arguments) or 0 for work, *arguments in self._calls)
        if threads > 1 and last - first > self._span:
            total = team_of(threads).run(self._packets, first, last, self._span)
            if total is not None:
                return total
        return _run_alone(self._packets, first, last, self._span)


def _machine_code(work: Any, arguments: tuple[Any, ...]) -> int:
    key = work, compute_fingerprint(arguments)
    if key not in _addresses:
        kinds = numba.int64, numba.int64, *map(work.typeof_pyval, arguments)
        work.compile(kinds)
        compiled = work.overloads[kinds]
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


@kernel
def _pack(packet: IntArray, address: int, arguments: Any) -> None:
    pack_call(packet, address, arguments)


@kernel
def _run_alone(packets: IntArray, first: int, last: int, span: int) -> int:
    total, address = 0, int(np.int64(packets.ctypes.data))
    for start in range(first, last, span):
        count = run_packets(address, len(packets), start, min(start + span, last))
        raise_if_failed(count)
        total += count
    return total
