"""Chains whose calls are packed for compiled code, which spares Numba's dispatch at each step."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from fabgym.core.arrays import IntArray
from fabgym.core.compiler import chain as portable
from fabgym.core.compiler.chain import Call
from fabgym.core.compiler.tuned.jit import kernel
from fabgym.core.compiler.tuned.native import (
    MAX_PACKET_WORDS,
    pack_call,
    raise_if_failed,
    run_packets,
)

_addresses: dict[tuple[Callable[..., Any], bytes], int] = {}


class KernelChain(portable.KernelChain):
    """Kernels that each plant meets in order, called by address. See the portable class."""

    def __init__(self, *calls: Call, span: int) -> None:
        super().__init__(*calls, span=span)
        words, used = np.empty(len(calls) * MAX_PACKET_WORDS + 1, np.int64), 0
        for work, *rest in calls:
            arguments = tuple(rest)
            used += _pack(words[used:], _machine_code(work, arguments), arguments)
        words[used] = 0  # ends the packets
        self._packets: IntArray = words[: used + 1].copy()

    def _run_share(self, first: int, last: int) -> int:
        return _run_spans(self._packets, first, last, self.span)


class SeparateChains(portable.SeparateChains):
    """A chain for each plant, all run by one kernel. See the portable class."""

    def __init__(self, chains: Sequence[Any]) -> None:
        super().__init__(chains)
        self._packet_addresses = np.array([each._packets.ctypes.data for each in chains], np.int64)

    def replace(self, plant: int, chain: Any) -> None:
        super().replace(plant, chain)
        self._packet_addresses[plant] = chain._packets.ctypes.data

    def call(self) -> Call:
        return _run_separately, self._packet_addresses, self.counts


def _machine_code(work: Any, arguments: tuple[Any, ...]) -> int:
    """The address of the kernel `work`, compiled for these arguments."""
    key = work, compute_fingerprint(arguments)
    if key not in _addresses:
        kinds = numba.int64, numba.int64, *map(work.typeof_pyval, arguments)
        work.compile(kinds)
        compiled = work.overloads[kinds]
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


@kernel
def _pack(packet: IntArray, address: int, arguments: Any) -> int:
    length: int = pack_call(packet, address, arguments)
    return length


@kernel
def _run_spans(packets: IntArray, first: int, last: int, span: int) -> int:
    """A span at a time, so that its plants stay in the cache from one kernel to the next."""
    total, address = 0, int(np.int64(packets.ctypes.data))
    for start in range(first, last, span):
        count = run_packets(address, start, min(start + span, last))
        raise_if_failed(count)
        total += count
    return total


@kernel
def _run_separately(first: int, last: int, packet_addresses: IntArray, counts: IntArray) -> int:
    total = 0
    for plant in range(first, last):
        count = run_packets(packet_addresses[plant], 0, 1)
        raise_if_failed(count)
        counts[plant] = count
        total += count
    return total
