"""Clearing functions and the LDM, against published values and a second statement in PuLP."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import baselines
from baselines.release.clearing import Workstation
from baselines.release.dual_simplex import DualSimplex
from baselines.release.ldm import FlowModel, Ldm
from baselines.release.planning import THESIS, flow_model
from benchmarks._pulp_ldm import solve_in_pulp


def model_of(case, **keywords):
    return flow_model(gym.make("fabgym/MiniFab-v0", case=case, **keywords).unwrapped.codec)


def test_example_a1():
    slopes, intercepts = 0.4 * np.transpose(Workstation(2, 1, 5, 2.5, 2.5).tangents(720))
    assert slopes[[0, 1, 4, 9]] == pytest.approx([0.2, 0.15830, 0.03201, 0.00001], abs=5e-6)
    assert intercepts[[0, 1, 4, 9]] == pytest.approx([0, 0.00806, 0.14469, 0.39547], abs=5e-6)


def test_one_exponential_machine_holds_the_wip_of_mm1():
    assert Workstation(1, 1, 1.0, 1.0, 1.0).wip(0.8) == pytest.approx(0.8 / 0.2)


@pytest.mark.parametrize(
    ("case", "counts", "slope"), [("I", [8, 9, 10], 0.090475), ("II", [7, 8, 10], 0.103601)]
)
def test_lines_of_the_two_cases(case, counts, slope):
    assert [
        len(each.lines("clearing", 720, through_origin=False)) for each in THESIS[case]
    ] == counts
    diffusion = THESIS[case][0]
    assert diffusion.lines("clearing", 720, through_origin=True)[0] == pytest.approx(
        (slope, 0), abs=5e-7
    )
    assert diffusion.lines("mrp-c", 720, through_origin=True)[0] == pytest.approx((1 / 7, 0))


@given(
    st.integers(1, 400),
    st.integers(1, 12),
    st.floats(1e-3, 1e4),
    st.floats(0, 30),
    st.floats(0, 30),
    st.booleans(),
)
def test_lines_bound_any_clearing_function_from_above(machines, batch, te, ce2, ca2, origin):
    station, utilisation = Workstation(machines, batch, te, ce2, ca2), np.linspace(0, 0.999, 200)
    lines = np.array(station.lines("clearing", 720, through_origin=origin))
    assert (lines[:, :1] * station.wip(utilisation) + lines[:, 1:] >= utilisation - 1e-9).all()
    assert not origin or (lines[:, 1] >= 0).all()


@pytest.mark.parametrize(
    ("case", "name", "optimum", "wip"),
    [
        ("I", "mpc-open", 504597.2, [22.85, 1.85, 8.92]),
        ("I", "mrp-c-open", 105400.0, [5.75, 1.00, 0.88]),
        ("I", "mrp-open", 12600, [1, 0, 0]),
        ("II", "mpc-open", 597745.5, [11.50, 1.16, 10.69, 0.65, 3.93, 0.95]),
        ("II", "mrp-c-open", 222708.3, [3.5, 0.58, 0.46, 0.58, 3.5, 0.46]),
        ("II", "mrp-open", 50400, [1, 0, 0, 0, 1, 0]),
    ],
)
def test_open_loop_optima(case, name, optimum, wip):
    plan = baselines.make(name, gym.make("fabgym/MiniFab-v0", case=case)).plan
    assert plan.cost == pytest.approx(optimum, abs=0.05)
    assert plan.wip[299] == pytest.approx(wip, abs=0.0051)


@settings(max_examples=20)
@given(
    st.sampled_from(["clearing", "mrp-c", "mrp"]),
    st.lists(st.integers(0, 2), min_size=1, max_size=6),
    st.integers(0, 10**6),
)
def test_any_state_has_a_plan_and_all_three_solvers_agree(capacity, route, seed):
    """Also with many steps at one station, where PuLP lists the subsets that `Ldm` leaves out."""
    random, steps = np.random.default_rng(seed), len(route)
    model = dataclasses.replace(
        model_of("II"),
        station=np.array(route),
        product=np.zeros(steps, int),
        load=random.uniform(0.3, 1.5, steps),
        wip_cost=20 + 10.0 * np.arange(steps),
    )
    wip = random.choice([0.0, 0, 1, 4, 15, 60], (3, steps))
    net, demand = random.normal(0, 20, (3, 1)), random.uniform(0, 8, (3, 5, 1))
    ldm = Ldm(model, capacity, 5, repaired=True, most_extra=np.array([18.0]))
    states = ldm.given(wip, net, demand)
    solver = DualSimplex(ldm.program)
    for state in states[1:]:
        solver.learn(state)
    expected, _ = solve_in_pulp(
        model, capacity, wip[0].tolist(), net.item(0), demand[0, :, 0].tolist(), 18
    )
    assert ldm.plan(wip[0], net[0], demand[0]).cost == pytest.approx(expected, rel=1e-6, abs=1e-3)
    assert solver.solve(states)[0] @ ldm.program.cost == pytest.approx(expected, rel=1e-6, abs=1e-3)
    assert solver.fallbacks == 0


@pytest.mark.parametrize("count", [40, pytest.param(1500, marks=pytest.mark.slow)])
def test_the_quick_solver_finds_highs_optimum_from_wild_states(count):
    ldm, solver = baselines.make("mpc", gym.make("fabgym/MiniFab-v0")).planner()
    random = np.random.default_rng(0)
    wip = np.floor(random.exponential(1, (count, 6)) * random.choice([1, 5, 30], (count, 1)))
    demand = random.uniform(0, 6, (count, 12, 1)) ** random.integers(0, 2, (count, 1, 1))
    states = ldm.given(wip, random.normal(0, 30, (count, 1)), demand)
    before = solver.fallbacks
    costs = solver.solve(states) @ ldm.program.cost
    expected = [ldm.program.solve(state) @ ldm.program.cost for state in states]
    np.testing.assert_allclose(costs, expected, rtol=2e-6)
    assert solver.fallbacks - before <= count // 40


def test_threads_that_share_a_solver_get_the_plans_of_one_alone():
    ldm, solver = baselines.make("mpc", gym.make("fabgym/MiniFab-v0")).planner()
    random = np.random.default_rng(0)
    wip, net = random.poisson(5, (4, 50, 6)), random.normal(0, 9, (4, 50, 1))
    batches = ldm.given(wip, net, np.full((4, 50, 12, 1), 6))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal([*pool.map(solver.solve, batches)], [*map(solver.solve, batches)])


def test_a_failed_quick_solve_is_done_again_by_highs():
    ldm = Ldm(model_of("I"), "clearing", 4, repaired=True)
    state = ldm.given(np.array([[3.0, 0, 9]]), np.zeros((1, 1)), np.full((1, 4, 1), 12.0))
    solver = DualSimplex(ldm.program)
    solver._stock.tableaus.entries[0] += 0.5  # as if rounding had spoilt the first variable
    assert np.array_equal(solver.solve(state)[0], ldm.program.solve(state[0]))
    assert solver.fallbacks == 1


def test_two_products_share_a_station_by_their_work():
    """Ten hours a shift, for lots of one hour and of two. Backlog costs the same for both."""
    station = Workstation(machines=1, batch=1, te=1.0, ce2=1.0, ca2=1.0)
    zeros, ones = np.zeros(2, int), np.ones(2)
    model = FlowModel((station,), zeros, np.arange(2), np.array([1.0, 2.0]), ones, ones, 100, 10)
    plan = Ldm(model, "mrp", 1, repaired=True).plan(zeros, zeros, np.array([[4.0, 5.0]]))
    assert plan.release[0] == pytest.approx([4, 3])
    assert plan.cost == pytest.approx(2 * 100)


def test_measured_parameters_come_near_the_thesis_own():
    """Case I under another name is a fab like any other."""
    fab = gym.make("fabgym/MiniFab-v0", case="I").unwrapped.codec.fab
    assert (
        flow_model(gym.make("fabgym/FabRelease-v0", fab=fab).unwrapped.codec).workstations
        == THESIS["I"]
    )
    codec = gym.make("fabgym/FabRelease-v0", fab=fab.load(fab, name="mine")).unwrapped.codec
    for measured, printed in zip(flow_model(codec).workstations, THESIS["I"], strict=True):
        assert measured != printed
        assert measured[:3] == pytest.approx(printed[:3], rel=0.02)
        assert measured[3:5] == pytest.approx(printed[3:5], rel=0.2)
