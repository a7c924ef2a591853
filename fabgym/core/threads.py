"""Sharing a kernel's range of plants among threads.

Waking a thread, or handing it the GIL, takes as long as a small batch's whole step. So helpers stay
in compiled code and watch a board for the next call. They give way to any other thread meanwhile,
and sleep after a few idle milliseconds. The caller does whatever they have not taken.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from fabgym.core.arrays import IntArray
from fabgym.core.jit import inline_routine, kernel
from fabgym.core.native import atomic_add, atomic_read, call_address, pack_call

_PATIENCE = 3000  # times that an idle helper gives way before it sleeps
_SPANS = 32  # in each thread's share, so that threads of unequal speed still end together

# The words of the board. Those that different threads write are a row, two cache lines, apart.
_ROW = 16
_CALL, _CALLER, _PACKET, _SPAN, _THREADS, _GIVE_WAY = range(6)  # _CALL is odd while one is open
_WORKING, _TOTAL = _ROW, _ROW + 1
_START, _END, _TAKEN = range(2 * _ROW, 2 * _ROW + 3)  # of a share; a row for each thread
_BACK = 2**32  # _TAKEN counts spans from the front, and in these units from the back


def share_out(
    threads: int, work: Callable[..., int | None], first: int, last: int, *arguments: Any
) -> int | None:
    """Call the kernel `work(first, last, *arguments)` in spans, and add any counts it returns."""
    if threads > 1 and last - first > 1 and not numba.config.DISABLE_JIT:
        team = _team(os.getpid(), threads)
        if team.lock.acquire(blocking=False):
            try:
                return team.run(work, first, last, arguments)
            finally:
                team.lock.release()
    return work(first, last, *arguments)


class _Team:
    def __init__(self, threads: int) -> None:
        self.lock = threading.Lock()
        self._board: IntArray = np.zeros((2 + threads) * _ROW, np.int64)
        self._board[_THREADS], self._board[_GIVE_WAY] = threads, _address_of_yield()
        self._pool = ThreadPoolExecutor(threads - 1, thread_name_prefix="fabgym")
        self._helpers: dict[int, Future[None]] = {}
        self._compiled: dict[tuple[Any, bytes], tuple[Callable[..., int], int]] = {}
        _help.compile((numba.typeof(self._board), numba.int64))  # type: ignore[attr-defined]

    def run(self, work: Any, first: int, last: int, arguments: tuple[Any, ...]) -> int:
        key = work, compute_fingerprint(arguments)
        if key not in self._compiled:
            self._compiled[key] = self._compile(work, arguments)
        for seat in range(1, self._board[_THREADS]):
            if seat not in self._helpers or self._helpers[seat].done():
                self._helpers[seat] = self._pool.submit(_help, self._board, seat)
        lead, address = self._compiled[key]
        total = lead(self._board, address, first, last, arguments)
        if total < 0:
            raise RuntimeError(f"{work.__name__} failed. One thread will show the error.")
        return total

    def _compile(self, work: Any, arguments: tuple[Any, ...]) -> tuple[Callable[..., int], int]:
        """`_lead` for these arguments, and the address of the kernel's machine code."""
        kinds, word = tuple(map(work.typeof_pyval, arguments)), numba.int64
        work.compile((word, word, *kinds))
        compiled = work.overloads[word, word, *kinds]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        signature = numba.typeof(self._board), word, word, word, numba.types.Tuple(kinds)
        return _lead.compile(signature), address  # type: ignore[attr-defined]


@cache
def _team(process: int, threads: int) -> _Team:
    # Keyed by process, since a forked child inherits a team but none of its threads.
    return _Team(threads)


def _address_of_yield() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@kernel
def _lead(board: IntArray, address: int, first: int, last: int, arguments: Any) -> int:
    board[_CALLER], board[_PACKET] = pack_call(address, arguments)
    threads, count = board[_THREADS], last - first
    board[_SPAN], board[_TOTAL] = count // (threads * _SPANS) + 1, 0
    for seat in range(threads):
        board[_TAKEN + seat * _ROW] = 0
        board[_START + seat * _ROW] = first + count * seat // threads
        board[_END + seat * _ROW] = first + count * (seat + 1) // threads
    atomic_add(board, _CALL, 1)
    _take_spans(board, 0)
    atomic_add(board, _CALL, 1)
    while atomic_read(board, _WORKING):
        call_address(board[_GIVE_WAY], ())
    return int(board[_TOTAL])


@kernel
def _help(board: IntArray, seat: int) -> None:
    served, idle = 0, 0
    while idle < _PATIENCE:
        call = atomic_read(board, _CALL)
        if call % 2 and call != served:
            atomic_add(board, _WORKING, 1)
            if atomic_read(board, _CALL) == call:  # else the leader has not waited for this thread
                _take_spans(board, seat)
            atomic_add(board, _WORKING, -1)
            served, idle = call, 0
        else:
            call_address(board[_GIVE_WAY], ())
            idle += 1


@inline_routine
def _take_spans(board: IntArray, seat: int) -> None:
    """Its own share from the front, then the others' from the back: plants seldom change cores."""
    span, threads = board[_SPAN], board[_THREADS]
    for turn in range(threads):
        row = (seat + turn) % threads * _ROW
        start, end = board[_START + row], board[_END + row]
        spans = -((start - end) // span)
        while True:
            back, front = divmod(atomic_add(board, _TAKEN + row, _BACK if turn else 1), _BACK)
            if front + back >= spans:
                break
            first = start + span * (spans - 1 - back if turn else front)
            count = call_address(board[_CALLER], (board[_PACKET], first, min(first + span, end)))
            if count:
                atomic_add(board, _TOTAL, count)
