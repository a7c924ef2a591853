"""The workcenter against formulas, and against a second account of what a policy sees."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
import fabgym
from fabgym import InputError
from fabgym.plant import check_plant
from fabgym.run_to_run import theory
from fabgym.workcenter import CONTROL_WAFER, IDLE, MAINTENANCE, WorkcenterScenario, run_action
from fabgym.workcenter.floor import floor_parts
from fabgym.workcenter.records import COST_PARTS

ID = "fabgym/Workcenter-v0"
NEVER = 10**9
ONE_BUSY_TOOL = {
    "tools": 1,
    "products": 1,
    "arrival_rate": 2,
    "waiting_cost": 0,
    "leftover_cost": 0,
}


def state_of(env, observation):
    return env.unwrapped.codec.decode(observation[None])


def play(env, policy, seed=0):
    """The observation, reward and info of each step of an episode."""
    observation, truncated, steps = env.reset(seed=seed)[0], False, []
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy(observation))
        steps.append((observation, reward, info))
    return steps


def long_run(make_policy, steps, **keywords):
    """The metrics and the cost per slot of 32 plants after so many steps."""
    env = gym.make_vec(ID, 32, slots=NEVER, **keywords)
    policy, (observations, _) = make_policy(env), env.reset(seed=0)
    for _ in range(steps):
        observations, *_, info = env.step(policy.act(observations))
    return {**env.metrics(), "cost": info["mean_cost"]}


def assert_mean_is(metrics, metric, expected):
    """Within four standard errors, which must be small enough to tell."""
    values = metrics[metric]
    assert stats.sem(values) < 0.02 * expected
    assert np.mean(values) == pytest.approx(expected, abs=4 * stats.sem(values)), metric


class Periodic(fabgym.Controller):
    """A control wafer after 10 lots, maintenance after 45, and no measurement."""

    def decide(self, state):
        tool = state.tools[:, 0]
        due = [tool["wear"] >= 45, tool["unchecked"] >= 10, state.queues["lots"][:, 0] > 0]
        return np.select(due, [MAINTENANCE, CONTROL_WAFER, run_action(0, False)], IDLE)


def test_periodic_checks_and_maintenance_cost_what_renewal_theory_says():
    hazard, value, error_cost = 0.01, 10, 0.02
    cycle = dict.fromkeys(("excursion_cost", "off_target_cost", "wafer_cost", "service_cost"), 0.0)
    length, reached, clean = 0.0, 1.0, 1.0  # the chances to get this far, and to be clean then
    for wear in range(45):
        clean *= 1 - hazard * (1 + (wear / 50) ** 2)
        length += reached
        cycle["excursion_cost"] += reached * (1 - clean) * 0.5 * value
        cycle["off_target_cost"] += reached * error_cost * (1 + wear / 50)
        if wear % 10 == 9:
            cycle["wafer_cost"] += reached * 0.5
            cycle["service_cost"] += reached * (1 - clean) * 16
            length += reached * (1 + (1 - clean) * 8)
            reached, clean = reached * clean, 1.0
    cycle["service_cost"] += reached * 8
    length += reached * 6

    steady = {"drift": 0, "theta": 1, "service_spread": 0, "initial_wear": 1}
    found = long_run(Periodic, 10_000, **ONE_BUSY_TOOL, **steady, hazard=hazard)
    for part, cost in cycle.items():
        assert_mean_is(found, part, cost / length)
    assert_mean_is(found, "spoiled_value", cycle["excursion_cost"] / length)
    assert_mean_is(found, "cost", sum(cycle.values()) / length)


@pytest.mark.parametrize(
    ("weight", "drift", "theta", "noise"), [(0.7, 0.1, 0.7, 1.0), (0.25, -0.4, 0.2, 1.5)]
)
def test_without_wear_the_squared_error_is_that_of_ewma_theory(weight, drift, theta, noise):
    tool = {"drift": drift, "theta": theta, "noise": noise, "hazard": 0, "doubling_wear": None}
    policy = baselines.recipe("practice", maintenance_interval=NEVER, wafer_interval=NEVER)
    expected = theory.single_product(weight, 1.0, drift=drift, theta=theta, noise=noise)
    found = long_run(policy, 3000, **ONE_BUSY_TOOL, **tool, ewma_weight=weight, metrology_delay=1)
    assert_mean_is(found, "mse", expected)


class Ledger:
    """What a clerk would write down, who sees only arrivals, actions and repairs."""

    def __init__(self, scenario, state):
        self.scenario, self.slot, self.samples = scenario, 0, []
        self.wear = state.tools["wear"][0].copy()
        self.unchecked, self.free_at, self.down_until = np.zeros((3, scenario.tools), int)
        self.runs = np.zeros(scenario.tools, int)
        self.measured_run = np.zeros((scenario.tools, scenario.products), int)
        self.measured_wear = self.measured_run + self.wear[:, None]
        self.queues = [[0] * lots for lots in state.queues["lots"][0]]

    def allowed(self, tool):
        runs = [bool(queue) for queue in self.queues for _ in range(2)]
        return [True, self.unchecked[tool] > 0, self.wear[tool] > 0, *runs]

    def act(self, tool, action, repaired):
        self.free_at[tool] = self.slot + 1
        if action == IDLE or not self.allowed(tool)[action]:
            return
        if action in (CONTROL_WAFER, MAINTENANCE):
            self.unchecked[tool] = 0
            if action == MAINTENANCE or repaired:
                self.wear[tool] = 0
                self.free_at[tool] = self.down_until[tool] = self.slot + (9 if repaired else 6)
            return
        product, measured = divmod(action - 3, 2)
        self.queues[product].pop(0)
        for count in self.wear, self.unchecked, self.runs:
            count[tool] += 1
        if measured:
            due = self.slot + self.scenario.metrology_delay
            self.samples.append((due, tool, product, self.runs[tool], self.wear[tool]))

    def check(self, slot, state):
        skipped, self.slot = slot - self.slot, slot
        while self.samples and self.samples[0][0] <= slot:
            _, tool, product, run, wear = self.samples.pop(0)
            self.measured_run[tool, product], self.measured_wear[tool, product] = run, wear
        pending = np.zeros_like(self.measured_run)
        for _, tool, product, _, _ in self.samples:
            pending[tool, product] += 1
        tools, threads = state.tools[0], state.threads[0]
        assert state.deciding[0] == np.argmax(self.free_at <= slot)
        assert (tools["wear"] == self.wear).all()
        assert (tools["unchecked"] == self.unchecked).all()
        assert (tools["free_in"] == self.free_at - slot).all()
        assert (tools["down"] == (self.down_until > slot)).all()
        assert (threads["age"] == self.runs[:, None] - self.measured_run).all()
        assert (threads["wear"] == self.measured_wear).all()
        assert (threads["fresh"] == (threads["age"] < self.wear[:, None])).all()
        assert (threads["pending"] == pending).all()
        for queue, seen in zip(self.queues, state.queues[0], strict=True):
            arrived = seen["lots"] - len(queue)
            assert arrived == 0 or (arrived > 0 and skipped)
            queue += [slot if skipped == 1 else None] * arrived  # None: while all tools were down
            if not queue:
                assert seen["wait"] == 0
            elif queue[0] is not None:
                assert seen["wait"] == slot - queue[0]


@given(st.integers(1, 5), st.integers(1, 7), st.integers(1, 5), st.integers(0, 1000))
def test_the_state_and_the_masks_follow_from_the_actions(tools, products, delay, seed):
    env = gym.make(ID, tools=tools, products=products, metrology_delay=delay, hazard=0.1)
    env.action_space.seed(seed)
    state = state_of(env, env.reset(seed=seed)[0])
    ledger, repairs = Ledger(env.unwrapped.scenario, state), 0
    totals = env.unwrapped._plants._totals[0]
    for _ in range(80):
        tool, action = state.deciding[0], env.action_space.sample()
        assert env.unwrapped.action_masks().tolist() == ledger.allowed(tool)
        observation, *_, info = env.step(action)
        ledger.act(tool, action, totals["repairs"] > repairs)
        state, repairs = state_of(env, observation), totals["repairs"]
        ledger.check(int(info["slot"]), state)


def test_long_queues_and_waits_are_decoded_exactly():
    env = gym.make(ID, tools=1, products=1, arrival_rate=0.95, slots=5000)
    env.reset(seed=0)
    for _ in range(4999):
        queue = state_of(env, env.step(IDLE)[0]).queues[0, 0]
        assert queue.item() == env.unwrapped._plants._queues[["lots", "wait"]][0, 0].item()
    assert min(queue.item()) > 4500


def test_a_case_worked_by_hand():
    """No chance but the arrivals. The error grows by the drift until a measurement arrives."""
    exact = {"drift": 1, "noise": 0, "hazard": 0, "service_spread": 0, "initial_wear": 1}
    env = gym.make(ID, **ONE_BUSY_TOOL | {"arrival_rate": 50}, **exact, error_cost=1)
    env.reset(seed=0)
    run, measure = run_action(0, False), run_action(0, True)
    steps = [env.step(action) for action in (measure, run, run, run, MAINTENANCE, run)]
    # The levels are 2, 3, 4, 5 and then 1. The estimate is 1, and from slot 3 on it is 1.7.
    assert [step[4]["spent"] for step in steps] == pytest.approx([1.2, 4, 9, 3.3**2, 8, 0.7**2])
    assert [step[4]["slot"] for step in steps] == [1, 2, 3, 4, 10, 11]
    errors = [state_of(env, step[0]).threads["error"].item() for step in steps]
    assert errors == pytest.approx([0, 0, 1, 1, 1, 1])


def test_lots_arrive_as_poisson_numbers_and_pay_for_their_wait():
    env = gym.make(ID, tools=1, arrival_rate=3, slots=3000)
    steps = play(env, lambda _: IDLE)
    lots = env.unwrapped.codec.decode(np.array([step[0] for step in steps])).queues["lots"]
    arrivals = np.diff(lots, axis=0)
    assert stats.chisquare(arrivals.sum(axis=0), arrivals.sum() * env.scenario.shares())[1] > 0.001
    counts = np.bincount(np.minimum(arrivals.sum(axis=1), 7))
    chances = np.append(stats.poisson(3).pmf(range(7)), stats.poisson(3).sf(6))
    assert stats.chisquare(counts, len(arrivals) * chances)[1] > 0.001
    expected = 0.2 * lots[:-1].sum(axis=1)
    expected[-1] += 2 * lots[-2].sum()
    assert [step[2]["spent"] for step in steps[1:]] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["coupled", "random"])
def test_the_mean_over_steps_is_the_cost_per_slot(name):
    env = gym.make(ID, slots=100)
    infos = [info for *_, info in play(env, baselines.make(name, env).act)]
    spent = np.cumsum([info["spent"] for info in infos])
    means = np.cumsum([info["cost"] for info in infos]) / np.arange(1, len(infos) + 1)
    assert means == pytest.approx(spent / np.cumsum([info["elapsed_slots"] for info in infos]))
    assert means[-1] == pytest.approx(spent[-1] / 100)
    assert means[-1] == pytest.approx(sum(env.unwrapped.metrics()[part] for part in COST_PARTS))


def test_the_return_depends_on_the_cost_and_not_on_the_steps():
    env, found, lengths = gym.make(ID, slots=200), [], set()
    for name in ("practice", "separate", "coupled"):
        steps = play(env, baselines.make(name, env).act)
        money = sum(info["spent"] for *_, info in steps)
        found.append(sum(reward for _, reward, _ in steps) + 0.4 * money / 19.3)
        lengths.add(len(steps))
    assert len(lengths) > 1
    assert found == pytest.approx([found[0]] * 3)


def test_an_episode_ends_on_time_while_every_tool_is_down():
    env = gym.make(ID, tools=2, slots=3)
    observation, _, info = play(env, lambda _: MAINTENANCE)[-1]
    assert info["slot"] == 3
    assert env.unwrapped.action_masks().tolist() == [True] + [False] * 14
    for name in baselines.defaults(env):
        policy = baselines.make(name, env)
        assert policy.act(observation) == IDLE
        assert not np.any(getattr(policy, "clipped", 0))


def test_nothing_shows_an_excursion_until_a_control_wafer_finds_it():
    clean = gym.make(ID, hazard=1e-12)
    clean.reset(seed=0)
    dirty = copy.deepcopy(clean)
    dirty.unwrapped._plants._tools["excursion"] = True
    for action in np.random.default_rng(0).integers(3, 15, 200):
        np.testing.assert_equal(dirty.step(action), clean.step(action))
    assert dirty.unwrapped.metrics()["spoiled_value"] > 0
    assert dirty.step(CONTROL_WAFER)[4]["spent"] == pytest.approx(
        clean.step(CONTROL_WAFER)[4]["spent"] + 16
    )


def test_a_thread_has_an_offset_which_its_own_estimate_cancels():
    costs, spreads = [], []
    for spread in (0, 30):
        env = gym.make(ID, thread_spread=spread, slots=50)
        costs.append([info["cost"] for *_, info in play(env, baselines.make("practice", env).act)])
        spreads.append(env.unwrapped._plants._threads["estimate"][0].std(axis=1).mean())
    assert costs[0] == pytest.approx(costs[1])
    assert spreads[1] > 5 * spreads[0]


def test_the_kth_lot_of_a_tool_meets_the_same_noise_under_any_policy():
    env = gym.make(ID, **ONE_BUSY_TOOL | {"arrival_rate": 50}, hazard=0, slots=60)
    costs = []
    for pauses in ([], [IDLE, CONTROL_WAFER]):
        env.reset(seed=3)
        actions = [run_action(0, False), *pauses] * 20
        costs.append([env.step(action)[4]["spent"] for action in actions][:: len(pauses) + 1])
    assert costs[0] == pytest.approx(costs[1])


def test_each_tool_and_product_draws_its_own_value_and_the_plant_follows_it():
    ranges = {"drift": {"factor": [5, 15]}, "arrival_rate": {"factor": [0.2, 0.4]}}
    quiet = {"noise": 0, "products": 1, "error_cost": 1, "excursion_loss": 0, "waiting_cost": 0}
    env = gym.make(ID, **quiet, ranges=ranges)
    observation, _ = env.reset(seed=1)
    true = env.unwrapped.true_scenario()
    assert len(set(true.drift)) == 4
    assert 0.6 <= true.arrival_rate <= 1.2
    while not (env.unwrapped.action_masks()[3] and state_of(env, observation).deciding == 2):
        observation = env.step(IDLE)[0]
    assert env.step(run_action(0, False))[4]["spent"] == pytest.approx(true.drift[2] ** 2)


def test_the_floor_has_the_parts_that_a_separate_program_found():
    parts = floor_parts(WorkcenterScenario.load(hazard=0.0024))
    assert parts["noise"] == pytest.approx(0.12)
    assert parts["upkeep"] / 3 == pytest.approx(0.302, abs=0.001)


@pytest.mark.parametrize(("rate", "tools"), [(3, 4), (0.9, 1), (2.5, 2)])
def test_the_floors_queue_is_that_of_tools_that_never_stop(rate, tools):
    chances, mean = np.eye(400)[0], 0.0
    for _ in range(100):
        arrived = np.convolve(chances, stats.poisson(rate).pmf(range(40)))
        chances = np.append(arrived[: tools + 1].sum(), arrived[tools + 1 : tools + 400])
        mean += chances @ np.arange(400) / 100
    scenario = WorkcenterScenario.load(arrival_rate=rate, tools=tools, slots=100)
    assert floor_parts(scenario)["waiting"] == pytest.approx(0.2 * mean)


@pytest.mark.parametrize(
    "keywords",
    [
        {"hazard": 0, "doubling_wear": None},
        {"hazard": 1, "maintenance_cost": 0},
        {"noise": 0, "maintenance_cost": 0, "excursion_loss": 0, "error_cost": 0},
        {"tools": 1, "products": 1, "repair_slots": 0, "maintenance_slots": 1},
        {"tools": 9, "products": 20, "arrival_rate": 40},
    ],
)
def test_extreme_plants_keep_the_promises_and_have_a_floor(keywords):
    check_plant(ID, slots=5, **keywords)
    assert 0 <= WorkcenterScenario.load(**keywords).bound().cost < np.inf


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"mix": [1, 2]}, "2 entries, and there are 6 products"),
        ({"drift": []}, "0 entries, and there are 4 tools"),
        ({"hazard": [0, 0, 2, 0]}, "entry 3 must be"),
        ({"value": "dear"}, "value"),
        ({"tools": 1000, "products": 1000}, "limit"),
        ({"metrology_delay": 0}, "metrology_delay"),
        ({"ranges": {"wafer_cost": [0, 1]}}, "cannot be drawn"),
    ],
)
def test_a_bad_scenario_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **keywords)


def test_a_controllers_forbidden_decision_idles_and_is_counted():
    class Wrong(fabgym.Controller):
        def decide(self, state):
            return np.array([CONTROL_WAFER, 15, -1, MAINTENANCE])

    env = gym.make_vec(ID, 4)
    policy = Wrong(env)
    with pytest.warns(fabgym.ActionRangeWarning):
        assert policy.act(env.reset(seed=0)[0]).tolist() == [IDLE, IDLE, IDLE, MAINTENANCE]
    assert policy.clipped.tolist() == [1, 1, 1, 0]
