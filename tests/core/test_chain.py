import copy
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fabgym.core.compiler import KernelChain, kernel
from fabgym.core.compiler.chain import KernelChain as PortableChain
from fabgym.core.compiler.tuned.native import atomic_add, atomic_read


@kernel
def add(first, last, values, amount):
    for plant in range(first, last):
        values[plant] += amount


@kernel
def triple_and_count_odd(first, last, values):
    odd = 0
    for plant in range(first, last):
        values[plant] *= 3
        odd += values[plant] % 2
    return odd


@kernel
def refuse(first, last, plant):
    if first <= plant < last:
        raise ValueError("not this plant")


@kernel
def meet(first, last, arrived, threads):
    """Counts 1 if `threads` calls are here at once, before its patience runs out."""
    atomic_add(arrived, 0, 1)
    for _ in range(10**9):
        if atomic_read(arrived, 0) >= threads:
            return 1
    return 0


def work_together(threads):
    # A helper may leave just before a call, if the caller is kept off its core for long.
    chains = (KernelChain((meet, np.zeros(1, np.int64), threads), span=1) for _ in range(20))
    return any(chain.run(0, threads, threads) == threads for chain in chains)


def check(first, last, span, threads, kind=KernelChain):
    values, expected = np.arange(300), np.arange(300)
    chain = kind((add, values, 5), (triple_and_count_odd, values), span=span)
    expected[first:last] = 3 * (expected[first:last] + 5)
    assert chain.run(first, last, threads) == (expected[first:last] % 2).sum()
    assert values.tolist() == expected.tolist()


@pytest.mark.parametrize("kind", [KernelChain, PortableChain])
@pytest.mark.parametrize("threads", [1, 2, 5])
@given(st.integers(0, 20), st.integers(0, 280), st.integers(1, 40))
def test_each_plant_meets_each_kernel_once_and_in_order(kind, threads, first, count, span):
    check(first, first + count, span, threads, kind)


def test_no_span_is_lost_or_repeated_in_many_quick_calls():
    values = np.zeros(37, np.int64)
    chain = KernelChain((add, values, 1), span=1)
    for call in range(1, 50_001):
        chain.run(0, 37, 3)
        assert values[0] == values[20] == values[36] == call
    assert (values == 50_000).all()


def test_threads_work_at_the_same_time():
    assert work_together(3)


def test_several_threads_may_call_at_once():
    with ThreadPoolExecutor(4) as pool:
        [*pool.map(lambda first: check(first % 50, 300, 1, 2), range(400))]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("plant", [0, 99])
def test_an_error_in_a_kernel_reaches_the_caller_and_leaves_the_team_usable(threads, plant):
    with pytest.raises(ValueError, match="not this plant"):
        KernelChain((refuse, plant), span=4).run(0, 100, threads)
    check(0, 100, 4, threads)


@pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="needs thread clocks")
def test_idle_helpers_go_to_sleep_and_wake_again():
    check(0, 300, 1, 2)
    helpers = [each for each in threading.enumerate() if each.name.startswith("fabgym")]
    clocks = [time.pthread_getcpuclockid(each.ident) for each in helpers]
    assert clocks
    used, deadline = [], time.monotonic() + 60
    while len(used) < 2 or used[-1] != used[-2]:
        assert time.monotonic() < deadline, "a helper keeps its core"
        time.sleep(0.1)
        used.append([*map(time.clock_gettime_ns, clocks)])
    assert work_together(2)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_helpers_of_its_own():
    assert work_together(2)
    if not (child := os.fork()):
        try:
            os._exit(0 if work_together(2) else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_a_chain_refuses_to_be_copied():
    with pytest.raises(TypeError, match="addresses"):
        copy.deepcopy(KernelChain((refuse, 0), span=1))
