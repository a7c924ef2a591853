import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import baselines
import fabgym
from fabgym.fab import generate_fab
from tests.fab.random_fabs import random_fabs

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")

UNIFORM = {"distribution": "uniform", "low": 2, "high": 10}
GAMMA = {"distribution": "gamma", "mean": 6, "scv": 0.25}
EXPONENTIAL = {"distribution": "exponential", "mean": 5, "low": 1}
LAWS = [
    (UNIFORM, stats.uniform(2, 8)),
    (GAMMA, stats.gamma(4, scale=1.5)),
    (EXPONENTIAL, stats.expon(1, 4)),
]


def make(fab, **keywords):
    return gym.make("fabgym/FabDispatch-v0", fab=fab, **keywords).unwrapped


def future(env, steps=150):
    """The days and costs of the next choices."""
    course, over = [], False
    while not over and len(course) < steps:
        *_, over, info = env.step(0)
        course.append((info["day"], info["mean_cost"]))
    return np.array(course)


def hiding(what, law):
    """A fab in which a lot leaves at a time of this law. An agent is asked on day 4."""
    station, step, fab = {}, {"station": "x", "time": 0}, {}
    route, lots = [step], [{"product": "A"}]
    if what == "process":
        step["time"] = law
    elif what == "batch":
        station["batch"], step["time"] = {"min": 1, "max": 2}, law
    elif what == "setup":
        step |= {"setup": "s", "setup_time": law}
    elif what == "operated setup":
        step |= {"setup": "s", "setup_time": law}
        fab["crew"] = {"people": {"operates": ["x"]}}
    elif what in ("repair", "technician"):
        station["breakdowns"] = [{"first": 0, "between": 1e6, "repair": law}]
        if what == "technician":
            fab["crew"] = {"people": {"maintains": ["x"]}}
    elif what in ("failure", "wear"):
        clock, step["time"] = "busy" if what == "wear" else "calendar", 900
        station["breakdowns"] = [{"between": law, "repair": 1e6, "clock": clock, "scrap": True}]
    else:
        route.append(step)
        fab["transport"] = {"time": law, "vehicles": 1 if what == "vehicle" else None}
    asking = {name: {"route": [{"station": "ask", "time": 0}]} for name in "BC"}
    return fab | {
        "time_unit": "day",
        "stations": {"x": station, "ask": {"transport": False}},
        "products": {"A": {"route": route}, **asking},
        "orders": {name: {"product": name, "every": 1e6, "first": 4} for name in "BC"},
        "initial": lots,
    }


def leaving_day(env):
    return 100 * future(env)[-1, 1]  # the one lot is all of the cost, over 100 days


HIDDEN = ["process", "batch", "setup", "repair", "technician", "failure", "wear", "move", "vehicle"]


@pytest.mark.parametrize(
    ("what", "law", "theory"),
    [(what, *LAWS[n % 3]) for n, what in enumerate([*HIDDEN, "operated setup"])],
)
def test_a_fork_tells_nothing_about_the_true_future(what, law, theory):
    """A fork's time follows the law given that 4 days have passed, and ignores the true time."""
    env, pairs = make(hiding(what, law), days=100), []
    for seed in range(120):
        env.reset(seed=seed)
        if env.codec.decode(env.observations()).wip[0] == 3:  # the lot has not left yet
            pairs.append([leaving_day(env.fork(seed)), leaving_day(env.fork(7)), leaving_day(env)])
    forked, forked_alike, true = np.array(pairs).T
    assert true.std() > 1
    assert forked_alike == pytest.approx(forked_alike[0], rel=1e-9)
    assert abs(np.corrcoef(forked, true)[0, 1]) < 3.5 / np.sqrt(len(true))
    assert stats.kstest(1 - theory.sf(forked) / theory.sf(4), "uniform").pvalue > 1e-3


def assert_forks_forget_the_future(env, steps):
    """Two forks share their past and differ in their future, so their forks must be equal."""
    env.reset(seed=1)
    if len(future(env, steps)) < steps:
        return
    one, other = (env.fork(seed).fork(5) for seed in (2, 3))
    assert np.array_equal(one.observations(), env.observations())
    assert future(one, 40) == pytest.approx(future(other, 40), rel=1e-7)


@settings(max_examples=60, deadline=None)
@given(random_fabs(), st.integers(1, 30))
def test_forks_of_two_futures_are_equal_in_random_fabs(description, steps):
    assert_forks_forget_the_future(make(description, days=0.5), steps)


def test_the_same_holds_in_a_generated_fab_and_forking_leaves_the_original_alone():
    fab = generate_fab(machines=80, layers=5)
    env, untouched = make(fab), make(fab)
    assert_forks_forget_the_future(env, 3000)
    untouched.reset(seed=1)
    future(untouched, 3000)
    forked = future(env.fork(1))
    assert np.array_equal(true := future(env), future(untouched))
    assert not np.allclose(forked, true)


def test_the_same_holds_on_smt2020(reference_data):
    assert_forks_forget_the_future(make(reference_data / "smt2020" / "HVLM_Model.asd"), 5000)


def test_looking_ahead_prices_each_candidate():
    times = {"A": 4, "B": 1, "C": 2}
    fab = {
        "time_unit": "day",
        "stations": {"x": {}},
        "products": {name: {"route": [{"station": "x", "time": t}]} for name, t in times.items()},
        "initial": [{"product": name} for name in times],
    }
    env = make(fab, days=10)
    observation, _ = env.reset(seed=0)
    first = env.codec.decode(observation[None]).process_time[0, :3].round()
    costs = env.look_ahead(8, seed=0, futures=2, rule="spt")
    by_hand = {4: 4 + 5 + 7, 1: 1 + 3 + 7, 2: 2 + 3 + 7}
    assert costs == pytest.approx(np.array([[by_hand[time] / 8] * 2 for time in first]))
    rollout = baselines.recipe("rollout", rule="fifo", days=8)
    assert fabgym.evaluate(rollout, env, episodes=1).costs == pytest.approx([(1 + 3 + 7) / 10])
