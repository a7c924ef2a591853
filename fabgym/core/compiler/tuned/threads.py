"""Sharing a chain's range of plants among threads.

Waking a thread, or handing it the GIL, takes as long as a small batch's whole step. So helpers stay
in compiled code and watch a board for the next call. They give way to any other thread meanwhile,
and sleep after a few idle milliseconds. The caller does whatever they have not taken.
"""

import ctypes
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np

from fabgym.core.arrays import IntArray
from fabgym.core.compiler.tuned.jit import inline_routine, kernel
from fabgym.core.compiler.tuned.native import (
    atomic_add,
    atomic_read,
    call_address,
    raise_if_failed,
    run_packets,
)

_PATIENCE = 3000  # times that an idle helper gives way before it sleeps

# The words of the board. Those that different threads write are a row, two cache lines, apart.
_ROW = 16
_CALL, _PACKETS, _KERNELS, _SPAN, _THREADS, _GIVE_WAY = range(6)  # _CALL is odd while one is open
_WORKING, _TOTAL, _FAILURE = range(_ROW, _ROW + 3)
_START, _END, _TAKEN, _AWAKE = range(2 * _ROW, 2 * _ROW + 4)  # a row for each thread and its share
_BACK = 2**32  # _TAKEN counts spans from the front, and in these units from the back


class Team:
    """The calling thread and its helpers. Any number of threads may call it."""

    def __init__(self, threads: int) -> None:
        self._lock = threading.Lock()
        self._board: IntArray = np.zeros((2 + threads) * _ROW, np.int64)
        self._board[_THREADS], self._board[_GIVE_WAY] = threads, _address_of_yield()
        self._pool = ThreadPoolExecutor(threads - 1, thread_name_prefix="fabgym")
        self._seats = range(1, threads)
        # Here, since a fork would inherit the compiler's lock from a helper that held it.
        _help.compile((numba.typeof(self._board), numba.int64))

    def run(self, packets: IntArray, first: int, last: int, span: int) -> int | None:
        """The sum of the counts, or None if the team is busy with another thread's call."""
        if not self._lock.acquire(blocking=False):
            return None
        try:
            for seat in self._seats:
                if not self._board[_AWAKE + seat * _ROW]:
                    self._board[_AWAKE + seat * _ROW] = 1
                    self._pool.submit(_help, self._board, seat)
            return _lead(self._board, packets, first, last, span)
        finally:
            self._lock.release()


def team_of(threads: int) -> Team:
    # One for each process, since a forked child inherits a team but none of its threads.
    return _team(os.getpid(), threads)


@cache
def _team(process: int, threads: int) -> Team:
    return Team(threads)


def _address_of_yield() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@kernel
def _lead(board: IntArray, packets: IntArray, first: int, last: int, span: int) -> int:
    board[_PACKETS], board[_KERNELS], board[_SPAN] = packets.ctypes.data, len(packets), span
    board[_TOTAL] = board[_FAILURE] = 0
    threads, count = board[_THREADS], last - first
    for seat in range(threads):
        board[_TAKEN + seat * _ROW] = 0
        board[_START + seat * _ROW] = first + count * seat // threads
        board[_END + seat * _ROW] = first + count * (seat + 1) // threads
    atomic_add(board, _CALL, 1)
    _take_spans(board, 0)
    atomic_add(board, _CALL, 1)
    while atomic_read(board, _WORKING):
        call_address(board[_GIVE_WAY], ())
    raise_if_failed(board[_FAILURE])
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
    board[_AWAKE + seat * _ROW] = 0  # its future would say so only once it had the GIL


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
            count = run_packets(board[_PACKETS], board[_KERNELS], first, min(first + span, end))
            if count < 0:
                board[_FAILURE] = count
            elif count:
                atomic_add(board, _TOTAL, count)
