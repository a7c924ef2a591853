import copy
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fabgym.core.compiler import KernelChain, SeparateChains, kernel
from fabgym.core.compiler.chain import KernelChain as PortableChain
from fabgym.core.compiler.chain import SeparateChains as PortableSeparateChains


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


def work_together(threads):
    """Each share waits until all have begun."""
    barrier = threading.Barrier(threads, timeout=30)

    def meet(first, last):
        barrier.wait()
        return 1

    return PortableChain((meet,), span=1).run(0, threads, threads) == threads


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


@pytest.mark.parametrize(
    ("kind", "separate"), [(KernelChain, SeparateChains), (PortableChain, PortableSeparateChains)]
)
@pytest.mark.parametrize("threads", [1, 3])
def test_separate_chains_run_each_plant_on_its_own_arrays(kind, separate, threads):
    values = [np.array([plant]) for plant in range(6)]
    chains = separate(
        [kind((add, each, 1), (triple_and_count_odd, each), span=1) for each in values]
    )
    chains.replace(4, kind((add, values[4], 100), span=1))
    whole = kind(chains.call(), span=1)
    assert whole.run(1, 6, threads) == 1
    assert np.concatenate(values).tolist() == [0, 6, 9, 12, 104, 18]
    assert chains.counts.tolist() == [0, 0, 1, 0, 0, 0]
    chains.replace(5, kind((refuse, 0), span=1))
    with pytest.raises(ValueError, match="not this plant"):
        whole.run(0, 6, threads)


def test_threads_work_at_the_same_time():
    assert work_together(3)


def test_several_threads_may_call_at_once():
    with ThreadPoolExecutor(4) as pool:
        [*pool.map(lambda first: check(first % 50, 300, 1, 2), range(400))]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("plant", [0, 99])
def test_an_error_in_a_kernel_reaches_the_caller_and_leaves_the_pool_usable(threads, plant):
    with pytest.raises(ValueError, match="not this plant"):
        KernelChain((refuse, plant), span=4).run(0, 100, threads)
    check(0, 100, 4, threads)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_threads_of_its_own():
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
