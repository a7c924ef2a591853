"""Steps in which the engine returns to Python before some plants are done."""

import gymnasium as gym
import numpy as np
import pytest

import fabgym


def line(*route, **station):
    steps = [{"station": name, "time": time} for name, time in route]
    return {
        "time_unit": "day",
        "stations": {name: station for name, _ in route},
        "products": {"A": {"route": steps}},
        "release": {"rate": 0.1},
    }


def releasing(fab, lots, threads):
    """A batch whose plants each release their own number of lots, every day."""
    keywords = {"demand": 0, "action_range": 1000, "quotas": False, "shift_length": 1}
    env = gym.make_vec("fabgym/FabRelease-v0", len(lots), fab=fab, threads=threads, **keywords)
    observations, _ = env.reset(seed=0)
    return env, env.codec.encode(lots[:, None], env.codec.decode(observations))[0]


@pytest.mark.parametrize("threads", [1, 2])
def test_plants_that_outgrow_their_tables_settle_each_shift_once(threads):
    lots = np.arange(24) % 3 * 300
    env, actions = releasing(line(("x", 0.32)), lots, threads)
    for day, finished in (1, 3), (2, 6), (3, 9):
        info = env.step(actions)[4]
        assert info["released"].tolist() == lots.tolist()
        assert info["wip"].tolist() == np.maximum(day * lots - finished, 0).tolist()
    assert env.metrics()["wip"].tolist() == np.maximum(2 * lots - 6, 0).tolist()


@pytest.mark.parametrize("threads", [1, 2])
def test_each_deadlocked_plant_warns_once_and_is_still_charged(threads):
    lots = np.where(np.arange(24) % 8, 0, 6)
    fab = line(("x", 0.01), ("y", 0.05), ("x", 0.01), buffer=1)
    env, actions = releasing(fab, lots, threads)
    with pytest.warns(fabgym.fab.DeadlockWarning) as caught:
        wip = [env.step(actions)[4]["wip"].tolist() for _ in range(2)]
    assert len(caught) == 3
    assert wip == [lots.tolist(), (2 * lots).tolist()]
    assert env.metrics()["deadlocked"].tolist() == (lots > 0).tolist()
