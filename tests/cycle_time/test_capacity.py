from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fabgym import InputError
from fabgym.cycle_time import Capacity, fab_capacity, jackson_cycle_times

TIE = (9 / 38, 13 / 38, 8 / 19)


def as_set(mixes):
    return {tuple(mix) for mix in (np.array(mixes) + 1.1e-8).round(7).tolist()}


def test_the_regions_of_the_example(example_file):
    a, b, c = (4 / 27, 0, 23 / 27), (1 / 6, 5 / 6, 0), (13 / 30, 17 / 30, 0)
    expected = {
        "one": ([(0, 0, 1), a, TIE, b, (0, 1, 0)], 0.3577),
        "two": ([TIE, c, b], 0.1123),
        "three": ([a, (1, 0, 0), c, TIE], 0.53),
    }
    regions = fab_capacity(example_file).regions()
    assert [region.bottleneck for region in regions] == list(expected)
    for region, (vertices, share) in zip(regions, expected.values(), strict=True):
        assert as_set(region.vertices) == as_set(vertices)
        x, y = region.vertices[:, :2].T  # the shoelace formula needs them in order
        assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) == pytest.approx(share, abs=5e-5)
        assert len(region.edges) == len(vertices)


@pytest.mark.parametrize(
    ("mix", "load", "bottleneck", "capacity", "times"),
    [
        ((1 / 3, 1 / 3, 1 / 3), 0.8, "3", 1.68, (8.7509, 6.7039, 4.6259)),
        ((0.1, 0.5, 0.4), 0.75, "1", 1.6667, (5.3077, 5.7692, 3.7692)),
        ((0.1, 0.5, 0.4), 0.85, "1", 1.6667, (7.1212, 8.6364, 5.6061)),
        ((0.25, 0.65, 0.1), 0.8, "2", 1.5789, (7.6799, 7.5358, 4.8365)),
        (TIE, 0.8, "1", 1.9, (9.9405, 8.8690, 5.9524)),
    ],
)
def test_the_exact_values_of_the_example(example, mix, load, bottleneck, capacity, times):
    assert example.bottleneck(mix) == bottleneck
    assert example.rate(mix) == pytest.approx(capacity, abs=5e-5)
    assert_allclose(jackson_cycle_times(example, load * example.rate(mix), mix), times, atol=5e-5)


def test_the_bottleneck_shifts_where_the_papers_path_crosses_the_borders(example):
    shares = [share + step for share in (1 / 5, 19 / 53) for step in (-1e-6, 1e-6)]
    found = [example.bottleneck([a, 0.75 * (1 - a), 0.25 * (1 - a)]) for a in shares]
    assert found == ["1", "2", "2", "3"]


def test_parallel_machines_follow_the_m_m_2_formula():
    assert jackson_cycle_times(Capacity([[1.5 / 2]], machines=2), 1.0, [1]) == pytest.approx(
        1.5 / (1 - 0.75**2)
    )
    assert jackson_cycle_times(Capacity([[1 / 5000]], machines=5000), 2000, [1]) == pytest.approx(1)
    with pytest.raises(InputError, match="below the capacity"):
        jackson_cycle_times(Capacity([[1]]), 1.0, [1])


def naive_regions(workload, limit):
    """Make products - 1 inequalities tight at a time, and keep the feasible solutions."""
    count, found = len(workload), {}
    for station, own in enumerate(workload.T):
        sides = np.vstack([-np.eye(count), workload.T - own, limit])
        vertices = []
        for tight in combinations(sides, count - 1):
            system = np.vstack([*tight, np.ones(count)])
            if abs(np.linalg.det(system)) > 1e-9:
                mix = np.linalg.solve(system, np.eye(count)[-1])
                vertices += [mix] * bool(np.all(sides @ mix < 1e-9))
        if vertices and np.linalg.matrix_rank(vertices, 1e-7) == count:
            found.setdefault(frozenset(as_set(vertices)), str(station + 1))
    return {name: set(vertices) for vertices, name in found.items()}


@given(st.integers(2, 5), st.integers(1, 5), st.integers(0, 10**6))
def test_regions_equal_a_naive_enumeration(products, stations, seed):
    # Small whole numbers, so that ties and repeated stations are common.
    workload = np.random.default_rng(seed).integers(0, 4, (products, stations)).astype(float)
    workload[workload.sum(axis=1) == 0, 0] = 1
    capacity = Capacity(workload, products="ABCDE"[:products], limits=["A <= 0.75"])
    found = {region.bottleneck: as_set(region.vertices) for region in capacity.regions()}
    assert found == naive_regions(workload, np.eye(products)[0] - 0.75)


def test_samples_are_even_and_keep_the_limits():
    capacity = Capacity(np.ones((3, 1)), products="ABC", limits="A >= 0.5")
    mixes = capacity.sample(4000, np.random.default_rng(0))
    assert capacity.allows(mixes).all()
    assert_allclose(mixes.mean(axis=0), [2 / 3, 1 / 6, 1 / 6], atol=0.01)
    assert np.mean(mixes[:, 0] > 0.75) == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("A <= 0.6", [1, 0, 0, 0.6]),
        ("1/4 < A + A-2", [-1, -1, 0, -0.25]),
        ("A + 2*A-2 >= 3 7nm - 0.1", [-1, -2, 3, 0.1]),
        ("7nm \u2264 5e-1", [0, 0, 1, 0.5]),
    ],
)
def test_limits(text, row):
    options = {"workload": np.ones((3, 1)), "products": ["A", "A-2", "7nm"]}
    capacity = Capacity(**options, limits=[text])
    assert capacity.limit_rows.tolist() == [row]
    assert Capacity(**options, limits=capacity.limits).limit_rows.tolist() == [row]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (["logic = 0.5"], "needs one <= or >="),
        (["2 logc + dram <= 0.5"], "Did you mean 'logic'"),
        (["1 <= 2"], "names no product"),
        (["logic >= 0.6", "dram >= 0.6"], "leave no room"),
        (["logic >= 0.5", "logic <= 0.5"], "leave no room"),
        (["logic + dram <= 0.5"], "leave no room"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(InputError, match=message):
        Capacity(np.ones((2, 1)), products=["logic", "dram"], limits=limits).regions()


@pytest.mark.parametrize("workload", [[1, 2], [[0], [1]], [[-1, 2]], [[np.nan]], [["x"]], [[]]])
def test_bad_workloads(workload):
    with pytest.raises(InputError, match="workload"):
        Capacity(workload)
