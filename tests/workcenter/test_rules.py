"""The three rules: their costs, their defaults on other plants, and attempts to game the score."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import baselines
import fabgym
from baselines.workcenter import POLICIES, Coupled, Separate
from baselines.workcenter.separate import default_dedication
from fabgym import InputError
from fabgym.core.drawn import plants_of
from fabgym.workcenter import WorkcenterScenario
from fabgym.workcenter.plants import WorkcenterPlants
from fabgym.workcenter.records import COST_PARTS

ID = "fabgym/Workcenter-v0"
RANGES = {
    "arrival_rate": {"factor": [0.9, 1.1]},
    **{name: {"factor": [0.8, 1.2]} for name in ("mix", "drift", "hazard")},
}
# From an independent simulator: the cost on the fixed plant, on the drawn one, and its parts there.
REFERENCE = {
    "practice": (4.058, 4.269, (0.856, 1.302, 0.933, 0.599, 0.076, 0.503)),
    "separate": (3.130, 3.250, (0.493, 1.039, 0.867, 0.157, 0.151, 0.543)),
    "coupled": (2.735, 2.834, (0.447, 0.874, 0.671, 0.158, 0.160, 0.525)),
}


def cost_parts(make_policy, episodes, **keywords):
    """(episodes, parts), from one batch and so sooner than `fabgym.evaluate` has them."""
    plants = plants_of(WorkcenterPlants, WorkcenterScenario.load(**keywords), episodes)
    for plant in range(episodes):
        plants.restart(plant, plant)
    policy, running = make_policy(plants.codec), np.ones(episodes, bool)
    while running.any():
        # A plant that has ended stands still, so its decision does not count.
        plants.actions[:] = policy.decide(plants.codec.decode(plants.observations))
        for first, last in np.flatnonzero(np.diff(running, prepend=0, append=0)).reshape(-1, 2):
            plants.advance(first, last)
        running = ~plants.reports["truncated"]
    metrics = plants.metrics()
    return np.column_stack([metrics[part] for part in COST_PARTS])


def costs(make_policy, episodes, **keywords):
    return cost_parts(make_policy, episodes, **keywords).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
def test_each_rule_costs_what_another_simulator_found(name):
    fixed, drawn, parts = REFERENCE[name]
    assert costs(POLICIES[name], 500).mean() == pytest.approx(fixed, rel=0.02)
    found = cost_parts(POLICIES[name], 2000, ranges=RANGES).mean(axis=0)
    assert found.sum() == pytest.approx(drawn, rel=0.02)
    assert found == pytest.approx(parts, rel=0.05)


@pytest.mark.parametrize(("tools", "products"), [(2, 3), (4, 6), (4, 15), (10, 8)])
def test_the_defaults_keep_their_order_on_plants_of_other_sizes(tools, products):
    size = {"tools": tools, "products": products, "slots": 1600 // tools}
    practice, separate, coupled = (costs(rule, 16, **size).mean() for rule in POLICIES.values())
    assert WorkcenterScenario.load(**size).bound().cost < coupled < separate < 0.9 * practice


@pytest.mark.parametrize("name", POLICIES)
def test_the_currency_and_the_unit_of_the_output_change_no_decision(name):
    usual, money, unit = WorkcenterScenario(), 1024, 8
    prices = [field for field, _ in usual if field.endswith("_cost") or field == "value"]
    other = {field: money * np.array(getattr(usual, field)) for field in prices}
    other["error_cost"] /= unit**2
    for field in ("drift", "noise", "service_spread", "thread_spread"):
        other[field] = unit * getattr(usual, field)
    expected = money * costs(POLICIES[name], 4, slots=200)
    assert costs(POLICIES[name], 4, slots=200, **other) == pytest.approx(expected)


class Starving(Coupled):
    """Never runs the last product, which is rare and loses the most in an excursion."""

    def decide(self, state):
        state.queues[:, -1] = 0
        return super().decide(state)


def test_starving_a_product_costs_far_more_than_it_saves():
    assert (costs(Starving, 16, slots=500) > costs(Coupled, 16, slots=500) + 1).all()


def neglecting(first_slot, slots):
    class Neglecting(Coupled):
        """Counts the slots, and for some of them drops control wafers and maintenance."""

        def __init__(self, env):
            super().__init__(env)
            self.careless = Coupled(env, wafer_lots=0, due_wear=1e9)
            self.slot, self.last_tool = 0, -1

        def decide(self, state):
            self.slot = self.slot + (state.deciding <= self.last_tool)
            self.last_tool = state.deciding
            now = (first_slot <= self.slot) & (self.slot < first_slot + slots)
            return np.where(now, self.careless.decide(state), super().decide(state))

    return Neglecting


def test_neglect_gains_nothing_when_the_end_is_hidden():
    ranges = {"slots": {"least": 100, "mean": 150}}
    careful = costs(Coupled, 200, ranges=ranges)
    for first_slot, slots in (100, 10), (140, 10), (140, 1000):  # at the earliest and the mean end
        saved = careful - costs(neglecting(first_slot, slots), 200, ranges=ranges)
        assert saved.mean() < 2 * stats.sem(saved)


def test_neglect_before_a_known_end_saves_less_than_one_maintenance():
    careful = costs(Coupled, 200, slots=150)
    for last_slots, most in (10, 8), (40, 0):
        careless = costs(neglecting(150 - last_slots, last_slots), 200, slots=150)
        saved = 150 * (careful - careless)
        assert saved.mean() + 2 * stats.sem(saved) < most


@pytest.mark.parametrize("name", POLICIES)
def test_each_rule_can_be_tuned_and_its_defaults_are_in_the_ranges(name):
    env = gym.make(ID, slots=10)
    policy = baselines.make(name, env)
    space = policy.search_space()
    assert all(ends.low <= getattr(policy, key) <= ends.high for key, ends in space.items())
    assert len(fabgym.optimise(policy, env, episodes=2, trials=3).trials) == 3


def test_tuning_finds_a_better_interval():
    wasteful = baselines.recipe("practice", maintenance_interval=10)
    space = {"maintenance_interval": fabgym.Tunable(10, 200, integer=True)}
    tuned = fabgym.optimise(wasteful, gym.make(ID, slots=150), space=space, episodes=2, trials=5)
    assert tuned.policy.maintenance_interval > 30


def test_products_of_like_value_share_a_tool():
    env = gym.make(ID, tools=3, products=4, mix=[1, 1, 3, 1], value=[40, 10, 20, 30])
    assert default_dedication(env.codec.model) == [[1, 2], [2], [3, 0]]


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"dedication": [[0], [1]]}, "each of the 4 tools"),
        ({"dedication": [[0], [1], [], [2]]}, "at least one"),
        ({"dedication": [[0], [1], [6], [2]]}, "tool 2"),
        ({"due_wear": 0}, "due_wear"),
        ({"busy_risk": float("nan")}, "busy_risk"),
    ],
)
def test_bad_parameters_are_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        Separate(gym.make(ID), **parameters)


def test_another_plant_is_refused():
    with pytest.raises(InputError, match="only Workcenter"):
        Coupled(gym.make("fabgym/RunToRun-v0"))
