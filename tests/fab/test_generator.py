import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fabgym
from fabgym.fab import generate_fab, load_fab, simulate


def test_the_foundry_is_the_default_fab_and_has_every_feature():
    fab = load_fab("foundry")
    assert fab == generate_fab() != generate_fab(1)
    stations = fab.stations.values()
    steps = [step for product in fab.products.values() for step in product.route]
    assert 250 < sum(station.machines for station in stations) < 350
    assert all(station.breakdowns and station.maintenance for station in stations)
    assert any(station.batch for station in stations)
    for feature in ("setup", "queue_limit", "rework", "same_machine_as"):
        assert any(getattr(step, feature) for step in steps), feature
    assert {order.priority for order in fab.orders.values()} == {0, 1}


def test_the_foundry_does_not_change():
    """Scores on it are published. Another fab needs another name."""
    fab = load_fab("foundry")
    assert (len(fab.stations), sum(len(each.route) for each in fab.products.values())) == (30, 661)
    assert sum(fab.raw_process_time(name) for name in fab.products) == pytest.approx(37647.812)
    assert sum(fab.loads().values()) == pytest.approx(24.426006)


@pytest.mark.parametrize("seed", range(3))
def test_a_generated_fab_has_a_steady_state_under_fifo(seed):
    fab = generate_fab(seed)
    run = simulate(fab, 600, warmup=100)
    early, late = (half.mean() for half in np.array_split(run.wip_history[34:, 1], 2))
    assert late == pytest.approx(early, rel=0.05)
    released = sum(fab.release_rates().values()) * fab.day
    assert run.all_lots.throughput_per_day == pytest.approx(released, rel=0.01)
    busiest = max(each.utilisation for name, each in run.stations.items() if "Litho" in name)
    assert busiest == pytest.approx(0.96, abs=0.02)


@settings(max_examples=25, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    machines=st.integers(20, 1500),
    load=st.floats(0.3, 0.99),
    products=st.integers(1, 5),
    layers=st.integers(2, 12),
    hot_lots=st.sampled_from([0, 0.1]),
)
def test_size_and_load_are_as_asked(seed, machines, load, products, layers, hot_lots):
    more = {"products": products, "layers": layers, "hot_lots": hot_lots}
    fab = generate_fab(seed, machines=machines, load=load, **more)
    count = sum(station.machines for station in fab.stations.values())
    assert abs(count - machines) <= len(fab.stations)
    assert 0.7 * load < max(fab.loads().values()) < 1.01 * load
    assert len(fab.products) == more["products"]


def test_a_bad_size_is_refused():
    with pytest.raises(fabgym.InputError, match="machines must be a whole number at least 20"):
        generate_fab(machines=5)
