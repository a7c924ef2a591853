"""A chain whose calls are packed for compiled code, which spares Numba's dispatch at each step."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from fabgym.core.arrays import IntArray
from fabgym.core.compiler.chain import Call
from fabgym.core.compiler.chain import KernelChain as PythonChain
from fabgym.core.compiler.tuned.jit import kernel
from fabgym.core.compiler.tuned.native import PACKET_WORDS, pack_call, raise_if_failed, run_packets
from fabgym.core.compiler.tuned.threads import team_of

_addresses: dict[tuple[Callable[..., Any], bytes], int] = {}


class KernelChain(PythonChain):
    """Kernels that each plant meets in order, called by address. See the portable class."""

    def __init__(self, *calls: Call, span: int) -> None:
        super().__init__(*calls, span=span)
        self._packets: IntArray = np.empty((len(calls), PACKET_WORDS), np.int64)
        for packet, call in zip(self._packets, calls, strict=True):
            _pack(packet, _machine_code(call[0], call[1:]), call[1:])

    def run(self, first: int, last: int, threads: int = 1) -> int:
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
