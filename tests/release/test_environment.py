"""The shift's rules, on lines small enough to work by hand, and on random ones."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fabgym
from benchmarks.release import shifts_of, simpy_episode
from fabgym.fab.release import Targets


def line(*times, unit="hour", products="A", **more):
    """Each step has a machine of its own and a fixed time."""
    route = [{"station": f"S{n}", "time": time} for n, time in enumerate(times)]
    return {
        "time_unit": unit,
        "stations": {step["station"]: {} for step in route},
        "products": {name: {"route": route} for name in products},
        **more,
    }


class Fab:
    """One plant, driven in lots."""

    def __init__(self, fab, **keywords):
        self.env = gym.make("fabgym/FabRelease-v0", fab=fab, **keywords).unwrapped
        self.observation = self.env.reset(seed=0)[0]

    @property
    def state(self):
        return self.env.codec.decode(self.observation[None])

    def shift(self, release, quota=None):
        actions, fitted = self.env.codec.encode(Targets(release, quota), self.state)
        assert fitted.all()
        self.observation, self.reward, _, self.truncated, info = self.env.step(actions[0])
        return info


def test_a_shift_worked_by_hand():
    # Lots leave at hours 7, 12 and 17, so after 11.5 hours two wait at or are in the last step.
    fab = Fab(line(2, 5), demand=[1, 2.5, 0], shift_length=11.5)
    info = fab.shift(3)
    assert (info["finished"], info["wip"], info["stock"], info["backlog"]) == (1, 2, 0, 0)
    assert info["cost"] == info["wip_cost"] == 2 * 30
    info = fab.shift(0)  # 3 lots made, and 3.5 demanded, of which 3 are whole
    assert (info["finished"], info["cost"]) == (2, 0)
    assert fab.state.net_stock.item() == pytest.approx(-0.5)
    assert not fab.truncated
    assert fab.shift(1)["cost"] == 40
    assert fab.truncated
    metrics = fab.env.metrics()
    assert metrics["flow_time"] == pytest.approx((7 + 12 + 17 + 7) / 4)
    assert (metrics["wip[S1]"], metrics["stock_cost"]) == pytest.approx((2 / 3, 40 / 3))


def test_backlog_and_its_variance():
    fab = Fab(line(1), demand=2, shifts=3)
    assert [fab.shift(0)["backlog_cost"] for _ in range(3)] == [20_000, 40_000, 60_000]
    metrics = fab.env.metrics()
    assert (metrics["backlog"], metrics["service_level"]) == (4, 0)
    assert metrics["backlog_variance"] == pytest.approx(np.var([2, 4, 6]))


def test_fractions_of_a_lot_carry_over():
    fab = Fab(line(1), demand=0.1)
    shifts = [fab.shift(0.4) for _ in range(10)]
    assert [info["released"] for info in shifts] == [0, 0, 1, 0, 1, 0, 0, 1, 0, 1]
    assert shifts[-1]["stock"] == 4 - 1  # ten times 0.1 is a whole lot


def test_quota_carries_over_and_can_be_lifted_for_a_shift():
    fab = Fab(line(0.1), demand=2, quotas=True)
    finished = [fab.shift(release, quota)["finished"] for release, quota in [(8, 1.5), (0, 0.5)]]
    assert finished == [1, 1]  # also without a release to wake the machine
    assert fab.shift(0, 0.5)["finished"] == 0
    assert fab.shift(0, np.inf)["finished"] == 6
    assert fab.shift(3, 0.5)["finished"] == 1


def test_release_only_control_has_no_quota_at_all():
    initial = [{"product": "A", "count": 500}]
    for quotas in (True, False):
        fab = Fab(line(0.01, initial=initial), demand=1, quotas=quotas)
        assert fab.shift(0)["finished"] == 500


@pytest.mark.parametrize(("demand", "total"), [("step", 6600), ("ramp", 5706), ("sine", 3406.64)])
def test_the_thesis_demands(demand, total):
    env = gym.make("fabgym/MiniFab-v0", case="I", demand=demand).unwrapped
    observation, _ = env.reset(seed=0)
    expected = env.codec.demand(630)[:, 0]
    assert expected[:600].sum() == pytest.approx(total, abs=0.005)
    assert 600 * env.scenario.mean_demand() == pytest.approx([total], abs=0.005)
    for shift in range(600):
        seen = env.codec.decode(observation[None]).demand[0, 0]
        np.testing.assert_allclose(seen, expected[shift : shift + 30], atol=1e-5)
        observation, *_, info = env.step(np.zeros(4))
        assert info["demand"] == expected[shift]


def test_default_observation_and_reward_by_formula():
    env = gym.make("fabgym/MiniFab-v0", demand=[6] * 8 + [3], shifts=9).unwrapped
    env.reset(seed=0)
    # Releases 6 + 6 (0.5 + 2 / 32) = 9.375 lots. Nothing may start but 1.5 lots at the last step.
    observation, reward, *_, info = env.step([0.5, -1, -1, -1, -1, -1, 1.5 / 24 - 1])
    demand = np.array([6] * 7 + [3] * 23)
    expected = [
        *np.arcsinh(np.array([10, 0, 0, 0, 1, 0]) / 6),
        np.arcsinh(-6 / 24),
        *(demand / 6 - 1),
        0.375,
        *[-1] * 5,
        1.5 / 24 - 1,
        *(np.arcsinh((11 - 6 - demand[:shifts].sum()) / 12) for shifts in (5, 10, 20)),
    ]
    np.testing.assert_allclose(observation, expected, atol=1e-6)
    assert info["cost"] == 10 * 20 + 60 + 6 * 10_000
    assert reward == pytest.approx((4000 - info["cost"]) / 100_000)


def test_the_time_unit_changes_nothing():
    hours, minutes = Fab(line(2, 5), demand=2), Fab(line(120, 300, unit="minute"), demand=2)
    for release in (3, 0, 4.5):
        assert hours.shift(release) == minutes.shift(release)
        assert np.array_equal(hours.observation, minutes.observation)


def test_long_routes_keep_the_spaces_small():
    fab = line(1, products="AB", release={"rate": 0.002, "mix": {"A": 3, "B": 1}})
    fab["stations"]["S0"]["machines"] = 5
    for product in fab["products"].values():
        product["route"] = product["route"] * 450
    fab = Fab(fab)
    assert fab.env.observation_space.shape == (2 * (16 + 1 + 30 + 1 + 3),)
    assert fab.env.action_space.shape == (2,)
    assert fab.env.codec.period == 5
    np.testing.assert_allclose(fab.state.demand[0, :, 0], [0.018, 0.006], atol=1e-6)
    for release in ([1, 0], [0, 0], [1, 2]):
        fab.shift(release)
    # After 36 hours the first lot is at step 36 of 450, in the second of 16 groups.
    assert fab.state.wip[0, [0, 1, 16]].tolist() == [1, 1, 2]
    assert fab.env.codec.stock_cost.tolist() == [80, 80]


def test_a_period_of_several_shifts_shows_its_mean_demand():
    fab = Fab(line(100), demand=[0, 0.1, 0, 0.05, 0.02], shifts=9)
    fab.shift(0)
    np.testing.assert_allclose(fab.state.demand[0, 0, :3], [0.05, 0.035, 0.02], atol=1e-6)


def test_smt2020(reference_data):
    env = gym.make("fabgym/FabRelease-v0", fab=reference_data / "smt2020-hvlm", shifts=4).unwrapped
    assert (env.observation_space.shape, env.action_space.shape) == ((102,), (2,))
    wip = env.codec.decode(env.reset(seed=0)[0][None]).wip.sum()
    for _ in range(4):
        *_, info = env.step(np.zeros(2))
        wip += info["released"] - info["finished"]
        assert info["released"] == pytest.approx(info["demand"], abs=2)
    assert wip == info["wip"] > 2000


@given(st.floats(1, 1000), st.floats(0, 1), st.floats(0, 1))
def test_encoding_a_decision_and_reading_it_back(reach, release, quota):
    codec = gym.make("fabgym/MiniFab-v0", demand=6, action_range=reach).unwrapped.codec
    state = codec.decode(np.zeros((3, 47)))
    most = 6 + 6 * reach
    decision = Targets(
        np.array([release * most, most + 0.01, 0]), np.full((3, 6), 16 * reach * quota)
    )
    actions, fitted = codec.encode(decision, state)
    assert fitted.tolist() == [True, False, True]
    assert all(codec.action_space.contains(action) for action in actions)
    issued = codec.targets(actions, state)
    np.testing.assert_allclose(issued.release[:, 0], [release * most, most, 0], atol=2e-6 * reach)
    np.testing.assert_allclose(issued.quota, decision.quota, atol=2e-6 * reach)


def test_a_users_controller_is_told_when_its_release_does_not_fit():
    class Flood(fabgym.Controller):
        def decide(self, state):
            return Targets(release=100)

    env = gym.make("fabgym/MiniFab-v0")
    with pytest.warns(fabgym.ActionRangeWarning, match="action_range"):
        action = Flood(env).act(env.reset(seed=0)[0])
    assert env.step(action)[4]["released"] == 18


def test_a_decision_of_nan_is_refused():
    fab = Fab(line(1), demand=1)
    actions, _ = fab.env.codec.encode(Targets(np.nan), fab.state)
    with pytest.raises(fabgym.InputError, match="NaN"):
        fab.env.step(actions[0])


def test_lots_are_conserved_under_any_action():
    env = gym.make_vec("fabgym/MiniFab-v0", 8, demand="sine")
    env.action_space.seed(0)
    env.reset(seed=0)
    wip, net = 2, 0
    for _ in range(200):
        observations, *_, info = env.step(env.action_space.sample())
        wip, net = (
            wip + info["released"] - info["finished"],
            net + info["finished"] - info["demand"],
        )
        state = env.codec.decode(observations)
        assert np.array_equal(state.product_wip[:, 0], wip)
        assert np.array_equal(info["stock"] - info["backlog"], np.ceil(net - 1e-9))
        np.testing.assert_allclose(state.net_stock[:, 0], net, atol=1e-3)


def test_an_overloaded_fab_is_named():
    with pytest.warns(fabgym.FabgymWarning, match="S1 to 125%"):
        Fab(line(1, 5), demand=3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Fab("intel")


def test_rendering():
    env = gym.make("fabgym/MiniFab-v0", case="intel", render_mode="ansi")
    env.reset(seed=0)
    assert "TW: WIP along the route 0 0 0 0 0 0, stock 0" in env.render()


@pytest.mark.parametrize("episodes", [20, pytest.param(400, marks=pytest.mark.slow)])
def test_agrees_with_the_simpy_model(episodes):
    theirs = np.array([simpy_episode(seed) for seed in range(episodes)])
    metrics = shifts_of(2 * episodes, 600)().metrics()
    ours = np.column_stack([metrics["wip"], metrics["flow_time"]])
    error = np.hypot(*(each.std(axis=0) / len(each) ** 0.5 for each in (ours, theirs)))
    print(ours.mean(axis=0), theirs.mean(axis=0), error)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 3 * error).all()
