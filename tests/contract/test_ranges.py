"""A new plant at each reset, in every environment."""

import copy
import itertools
import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines
import fabgym
from fabgym import InputError
from fabgym.bench.running.digest import digest
from fabgym.control_wafers import ControlWafersScenario
from fabgym.core.draws import mixed_values
from fabgym.core.env import plant_seed
from fabgym.core.ranges import Range
from fabgym.plant import check_plant
from fabgym.run_to_run import RunToRunScenario
from tests.contract import short

BY_FAMILY = {
    "RunToRun": {"gain": {"factor": [0.5, 1.5]}, "noise": [2, 3]},
    "ControlWafers": {"demand": {"factor": [1.1, 1.3]}, "load_spread": [0.2, 0.3]},
    "Dispatch": {"release_factor": [0.5, 0.7], "breakdown_factor": [2, 3]},
    "Workcenter": {"arrival_rate": {"factor": [0.5, 1.2]}, "drift": {"factor": [0.5, 2]}},
    "Fab": {"peak_demand": [3, 4], "fab.stations.lithography.load_time": [5.0, 9.0]},
}
every_environment = pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)


def ranged(env_id, make=gym.make, **more):
    keywords = short.keywords(env_id)
    length = fabgym.toolkit.env_type(env_id).scenario_type.length_field
    own = next(ranges for word, ranges in BY_FAMILY.items() if word in env_id)
    least = keywords[length]
    ranges = {**own, length: {"least": least, "mean": 1.5 * least}}
    return make(env_id, **keywords, ranges=ranges, **more)


def episode(env, seed):
    env.action_space.seed(0)
    rows, truncated = [env.reset(seed=seed)], False
    while not truncated:
        rows.append(env.step(env.action_space.sample()))
        truncated = rows[-1][3]
    return rows


@every_environment
def test_ranges_that_draw_the_nominal_plant_change_nothing(env_id):
    plain = short.make(env_id)
    scenario = plain.unwrapped.scenario
    fields = [name for name in scenario.ranged_fields if "*" not in name]
    ranges = {name: {"choices": [getattr(scenario, name)]} for name in fields}
    drawn = short.make(env_id, ranges=ranges)
    assert data_equivalence(episode(drawn, 3), episode(plain, 3), exact=True)
    np.testing.assert_equal(drawn.unwrapped.metrics(), plain.unwrapped.metrics())


@every_environment
def test_each_seed_has_its_plant_and_length_and_the_codec_knows_neither(env_id):
    env = ranged(env_id)
    lengths, plants = set(), set()
    for seed in range(4):
        rows = episode(env, seed)
        assert all(row[0] in env.observation_space for row in rows)
        lengths.add(len(rows))
        plants.add(env.unwrapped.true_scenario().model_dump_json())
    assert len(lengths) > 1
    assert len(plants) == 4
    assert data_equivalence(episode(ranged(env_id), 3), rows, exact=True)
    assert digest(env.unwrapped.codec) == digest(short.make(env_id).unwrapped.codec)
    assert env.spec.max_episode_steps >= 10**9


@every_environment
def test_a_batch_a_copy_and_a_comparison_meet_the_single_environments_plants(env_id):
    batch, single = ranged(env_id, gym.make_vec, num_envs=3), ranged(env_id)
    batch.reset(seed=5)
    single.reset(seed=7)
    idle = np.zeros_like(batch.action_space.sample())
    batch.step(idle)
    costs, truncated = [single.step(idle[2])[-1]["cost"]], False
    twin = pickle.loads(pickle.dumps(copy.deepcopy(batch)))
    while not truncated:
        observation, _, _, truncated, info = single.step(idle[2])
        costs.append(info["cost"])
        for each in (batch, twin):
            seen, _, _, ended, _ = each.step(idle)
            assert (seen[2] == observation).all()
            assert ended[2] == truncated

    class Idle(fabgym.Policy):
        def choose(self, observations):
            return idle[: len(observations)]

    found = fabgym.evaluate(Idle, single, episodes=3, seed=5).episodes[2]
    assert (found.cost, found.steps) == (pytest.approx(np.mean(costs)), len(costs))


@pytest.mark.parametrize("name", ["RunToRun", "MiniFabDispatch"])
def test_the_check_of_a_plant_holds_under_ranges(name):
    env = ranged(f"fabgym/{name}-v0")
    check_plant(env.spec.id, **env.spec.kwargs)


def test_the_run_to_run_tool_follows_the_drawn_gains():
    ranges = {"gain": {"factor": [0.5, 2]}, "intercept": [-3, 3]}
    env = gym.make("fabgym/RunToRun-v0", noise=0, drift=0, runs=30, ranges=ranges)
    for _, _, _, _, info in episode(env, 1)[1:]:
        true, product = env.unwrapped.true_scenario(), info["product"]
        expected = true.intercept[product] + true.gain[product] * info["recipe"]
        assert info["output"] == pytest.approx(expected)
    assert len(set(np.divide(true.gain, (1, 2, 3, 1.5, 2.5)))) == 5


def test_the_module_follows_the_drawn_gains():
    quiet = dict.fromkeys(("noise", "drift", "curvature", "gain_spread", "incoming_noise"), 0)
    quiet |= dict.fromkeys(("product_spread", "thread_spread", "maintenance_step"), 0)
    ranges = {"gain": {"factor": [0.5, 2]}}
    env = gym.make("fabgym/RunToRunModule-v0", runs=9, ranges=ranges, **quiet)
    info, true = episode(env, 1)[-1][-1], env.unwrapped.true_scenario()
    moved = np.array([info[f"recipe_{knob}"] for knob in range(4)]) - true.recipe
    assert [info["output_0"], info["output_1"]] == pytest.approx(true.target + true.gain @ moved)
    assert not np.allclose(true.gain, env.unwrapped.codec.model.gain)


@pytest.mark.parametrize(
    ("name", "keywords", "field"),
    [
        ("ControlWafers", {"deterministic": True, "ranges": {"demand": [50, 90]}}, "demand"),
        ("MiniFab", {"demand": "steady", "ranges": {"peak_demand": [2, 4]}}, "peak_demand"),
    ],
)
def test_the_demand_is_the_drawn_one(name, keywords, field):
    env = gym.make(f"fabgym/{name}-v0", **keywords)
    demand = np.mean([row[-1]["demand"] for row in episode(env, 2)[1:]])
    assert demand == pytest.approx(np.sum(getattr(env.unwrapped.true_scenario(), field)), abs=0.02)


def test_a_release_controller_reads_the_drawn_demand_in_lots():
    env = gym.make("fabgym/MiniFab-v0", demand="steady", ranges={"peak_demand": [2, 4]}).unwrapped
    state = env.codec.decode(env.reset(seed=0)[0][None])
    assert state.demand == pytest.approx(env.true_scenario().peak_demand)


def test_a_rule_meets_the_drawn_fab_inside_the_engine_and_step_by_step():
    ranges = {"release_factor": [0.4, 0.8], "days": {"least": 10, "mean": 20}}
    env = gym.make("fabgym/MiniFabDispatch-v0", ranges=ranges)
    policy = baselines.make("process-plus-setup", env)
    observation, truncated = env.reset(seed=4)[0], False
    while not truncated:
        observation, _, _, truncated, info = env.step(policy.act(observation))
    true = env.unwrapped.true_scenario()
    assert info["day"] == pytest.approx(true.days)
    assert env.unwrapped.metrics()["released"] == pytest.approx(
        12 * true.release_factor * true.days, abs=1
    )
    plain = gym.make("fabgym/MiniFabDispatch-v0", scenario=true).unwrapped
    for cost in (
        fabgym.evaluate(policy, env, episodes=1, seed=4).cost,
        env.unwrapped.run_rule("process-plus-setup", 4),
        plain.run_rule("process-plus-setup", 4),
    ):
        assert cost == pytest.approx(info["mean_cost"])


def test_look_ahead_and_loads_are_those_of_the_nominal_fab():
    def first_choice(ranges=None, **keywords):
        env = gym.make("fabgym/MiniFabDispatch-v0", features="load", ranges=ranges, **keywords)
        observation, _ = env.reset(seed=0)
        loads = env.unwrapped.codec.fields(observation[None])["load"]
        return env.unwrapped.look_ahead(60, seed=0, futures=4).mean(), loads[0, 0], env.unwrapped

    calm, overloaded = first_choice(release_factor=0.5), first_choice(release_factor=1.0)
    cost, load, env = first_choice({"release_factor": [1, 1]}, release_factor=0.5)
    assert overloaded[0] > 3 * calm[0]
    assert cost == pytest.approx(calm[0], rel=0.1)
    assert load == pytest.approx(env.codec.fab.loads()[env.choosing_station()], rel=1e-5)


@pytest.mark.parametrize("factor", [0.3, 0.7])
def test_look_ahead_can_continue_the_releases_of_a_drawn_fab(factor):
    """The fab holds a few lots. A burst would add a hundred, and a pause would empty it."""
    ranges = {"release_factor": [factor, factor]}
    env = gym.make("fabgym/MiniFabDispatch-v0", release_factor=0.5, ranges=ranges).unwrapped
    plain = gym.make("fabgym/MiniFabDispatch-v0", release_factor=0.5).unwrapped
    costs = []
    for each in (env, plain):
        each.reset(seed=0)
        while each.step(0)[-1]["day"] < 50:
            pass
        costs.append(each.look_ahead(15, seed=0, continues_releases=True).mean())
    assert costs[0] == pytest.approx(costs[1], rel=0.15)
    assert env.look_ahead(15, seed=0).mean() != pytest.approx(costs[1], rel=0.5)


def finish(env):
    """The last step's info and the lots released, under the fab's own rule."""
    truncated = False
    while not truncated:
        *_, truncated, info = env.step(0)
    return info, env.metrics()["released"]


def test_a_fork_goes_on_from_the_same_choice_in_a_fab_that_is_drawn_again():
    ranges = {
        "release_factor": [0.3, 0.8],
        "days": {"least": 1, "mean": 11},
        "fab.stations.lithography.machines": [1, 3],
    }
    env = gym.make("fabgym/MiniFabDispatch-v0", ranges=ranges).unwrapped
    seed = next(s for s in range(99) if env.reset(seed=s) and env.true_scenario().days > 12)
    info = {"day": 0}
    while info["day"] < 8:
        observation, *_, info = env.step(0)
    true, now, released = env.true_scenario(), info["day"], env.metrics()["released"]

    forks = [env.fork(k) for k in range(60)]
    drawn = [fork.true_scenario() for fork in forks]
    assert all((fork.observations()[0] == observation).all() for fork in forks)
    assert all(each.fab == true.fab for each in drawn)
    factors, left = np.array([(each.release_factor, each.days - now) for each in drawn]).T
    assert stats.kstest(factors, stats.uniform(0.3, 0.5).cdf).pvalue > 0.01
    assert stats.kstest(left, stats.expon(0, 10).cdf).pvalue > 0.01  # the end has no memory
    ends = [finish(fork) for fork in forks[:10]]
    for (last, lots), each in zip(ends, drawn, strict=False):
        assert last["day"] == pytest.approx(each.days)
        interval, left = 1 / (12 * each.release_factor), each.days - now
        first_release = 1 / (12 * true.release_factor)  # at the latest: it was planned already
        assert (left - first_release) / interval <= lots - released <= left / interval + 1
    assert finish(env.fork(3)) == ends[3]
    forks[0].reset(seed=seed)
    assert forks[0].true_scenario() == true
    assert finish(env)[0] == episode_under_own_rule(ranges, seed)


def episode_under_own_rule(ranges, seed):
    env = gym.make("fabgym/MiniFabDispatch-v0", ranges=ranges).unwrapped
    env.reset(seed=seed)
    return finish(env)[0]


@every_environment
def test_each_plant_of_a_threaded_batch_equals_one_built_from_its_true_scenario(env_id):
    batch = ranged(env_id, gym.make_vec, num_envs=140 if "RunToRun" in env_id else 20, threads=2)
    batch.reset(seed=0)
    batch.action_space.seed(0)
    actions = [batch.action_space.sample() for _ in range(3)]
    seen = [batch.step(action)[0] for action in actions][-1]
    for plant in (0, 1, batch.num_envs - 1):
        true = batch.scenario.drawn(plant_seed(plant))
        alone = batch.single.plants_type(true, 1, codec=batch.codec)
        alone.restart(0, plant_seed(plant))
        for action in actions:
            alone.accept(action[plant], ())
            alone.advance(0, 1)
        assert (alone.observations[0] == seen[plant]).all()


@every_environment
def test_a_seed_that_comes_again_gives_the_same_episode(env_id):
    env = ranged(env_id)
    first = episode(env, 1)
    assert data_equivalence(episode(env, 1), first, exact=True)


def test_a_longer_metrology_delay_in_one_plant_disturbs_no_other():
    keywords = {"ranges": {"metrology_delay": [2, 60], "runs": [20, 40]}, "metrology_delay": 2}
    batch = gym.make_vec("fabgym/RunToRunHighMix-v0", 4, **keywords)
    singles = gym.make_vec("fabgym/RunToRunHighMix-v0", 4, "sync", **keywords)
    for env in (batch, singles):
        env.reset(seed=0)
    for _ in range(300):
        assert (batch.step(np.zeros((4, 1)))[0] == singles.step(np.zeros((4, 1)))[0]).all()


def test_separate_fabs_that_outgrow_their_tables_go_on():
    keywords = {"ranges": {"peak_demand": [5, 6]}, "demand": "steady", "quotas": False}
    batch = gym.make_vec("fabgym/MiniFab-v0", 2, **keywords)
    held = batch.codec.decode(batch.reset(seed=0)[0]).product_wip[:, 0]
    for _ in range(40):
        info = batch.step(np.ones(batch.action_space.shape))[-1]
        held = held + info["released"] - info["finished"]
        assert (info["wip"] == held).all()
    assert held.min() > 300


def test_a_value_that_a_users_scenario_converts_reaches_the_plant():
    class Scenario(RunToRunScenario):
        def with_drawn(self, values):
            return super().with_drawn({"runs": 2 * values["runs"]})

    class Env(fabgym.toolkit.env_type("fabgym/RunToRun-v0")):
        scenario_type = Scenario

    assert len(episode(Env(ranges={"runs": [4, 4]}), 0)) == 1 + 8


def timed_fab(time):
    route = [{"station": "etch", "time": time}]
    return {
        "time_unit": "hour",
        "stations": {"etch": {}},
        "products": {"A": {"route": route}, "B": {"route": route}},
        "release": {"rate": 0.1},
    }


@pytest.mark.parametrize(
    ("low", "high"),
    [
        ([0.5, 0.8], [0.7, 1.0]),
        ([0.5, 0.7001], [0.7, 1.0]),
        ([[0.7, 0.8], [0.1, 0.2]], [[0.9, 1.0], [0.3, 0.4]]),
        ({"choices": [0.1, 0.8, 0.2]}, {"choices": [0.9, 0.9, 0.3, 0.9]}),
    ],
)
def test_ranges_that_fit_only_end_by_end_are_refused_when_the_environment_is_made(low, high):
    fab, key = (
        timed_fab({"distribution": "uniform", "low": 0.5, "high": 1.0}),
        "fab.products.A.route.0.time",
    )
    ranges = {f"{key}.low": low, "days": [3, 4], f"{key}.high": high}
    with pytest.raises(InputError, match=r"(?s)refused.*time.*narrow the ranges"):
        gym.make("fabgym/FabDispatch-v0", fab=fab, ranges=ranges)
    gym.make("fabgym/FabDispatch-v0", fab=fab, ranges={**ranges, f"{key}.high": [0.81, 1.0]})


def test_entries_of_a_list_that_may_cross_are_refused():
    class Scenario(RunToRunScenario):
        def with_drawn(self, values):
            if values["drift"][0] > values["drift"][1]:
                raise InputError("drift must rise.")
            return super().with_drawn(values)

    class Env(fabgym.toolkit.env_type("fabgym/RunToRun-v0")):
        scenario_type = Scenario

    Env(ranges={"drift": {"factor": [1, 1.99]}})
    with pytest.raises(InputError, match="must rise"):
        Env(ranges={"drift": {"factor": [1, 2.01]}})


@given(st.lists(st.integers(1, 5), min_size=2, max_size=5))
def test_any_two_choices_are_tried_together(counts):
    ranges = {str(k): Range({"choices": list(range(count))}) for k, count in enumerate(counts)}
    tried = list(mixed_values(ranges))
    for one, other in itertools.combinations(ranges, 2):
        met = {(values[one], values[other]) for values in tried}
        assert len(met) == counts[int(one)] * counts[int(other)]


def test_the_bound_is_the_mean_over_the_drawn_plants():
    env = gym.make("fabgym/RunToRun-v0", runs=5, ranges={"noise": [2, 3]})
    variances = []
    for seed in range(6):
        env.reset(seed=seed)
        variances.append(env.unwrapped.true_scenario().noise ** 2)
    found = fabgym.evaluate(baselines.recipe("product-ewma"), env, episodes=6)
    assert found.bound.cost == pytest.approx(np.mean(variances))
    assert found.analysis.cost is None


def test_a_plant_that_has_ended_cannot_fail_its_batch():
    class Strict(fabgym.Policy):
        def start(self):
            self.last = np.zeros((len(self.plants), 24))

        def choose(self, observations):
            stale, self.last = (observations == self.last).all(axis=1), observations
            return np.where(stale, np.nan, 0)[:, None]

    env = gym.make("fabgym/RunToRun-v0", ranges={"runs": [5, 50]})
    assert fabgym.evaluate(Strict, env, episodes=20).status == "ok"


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="GiB"):
        gym.make_vec("fabgym-suite/foundry-v1", 100_000)


def test_draws_have_the_stated_distributions():
    scenario = RunToRunScenario.load(
        ranges={
            "runs": {"least": 1000, "mean": 3000},
            "drift": [[-2, -1], [1, 2]],
            "flyer_size": {"choices": [1, 2, 4]},
        }
    )
    plants = [scenario.drawn(seed) for seed in range(1500)]
    assert stats.kstest([each.runs for each in plants], stats.expon(1000, 2000).cdf).pvalue > 0.01
    drifts = np.array([each.drift for each in plants])
    assert stats.kstest(np.abs(drifts).ravel(), stats.uniform(1, 1).cdf).pvalue > 0.01
    assert stats.binomtest(int((drifts > 0).sum()), drifts.size).pvalue > 0.01
    assert abs(np.corrcoef(drifts.T)[0, 1]) < 0.08
    _, counts = np.unique([each.flyer_size for each in plants], return_counts=True)
    assert len(counts) == 3
    assert stats.chisquare(counts).pvalue > 0.01


@given(st.integers(1, 50), st.integers(0, 3), st.integers(0, 2**63 - 1))
def test_a_draw_stays_in_its_range_whatever_else_is_drawn(low, width, seed):
    ranges = {"days": [low, low + width]}
    alone = ControlWafersScenario.load(ranges=ranges).drawn(seed)
    among = ControlWafersScenario.load(ranges={"load_spread": [0, 1], **ranges}).drawn(seed)
    assert alone.days == among.days
    assert low <= alone.days <= low + width
    assert alone.ranges is None


def test_default_lists_that_are_repeated_draw_a_value_for_each_tool():
    assert len(set(RunToRunScenario.load(tools=5, ranges={"drift": [0, 1]}).drawn(0).drift)) == 5


@pytest.mark.parametrize(
    ("name", "ranges", "cause"),
    [
        ("RunToRun", {"drfit": [0, 1]}, "drift"),
        ("RunToRun", {"model_gain": [1, 2]}, "cannot be drawn"),
        ("RunToRun", {"drift": [1, 0]}, "high end"),
        ("RunToRun", {"drift": [0, math.nan]}, "high end"),
        ("RunToRun", {"drift": 0.1}, r"write \[low, high\]"),
        ("RunToRun", {"drift": []}, r"write \[low, high\]"),
        ("RunToRun", {"drift": {"low": 0, "high": 1}}, r"write \[low, high\]"),
        ("RunToRun", {"drift": {"choices": []}}, "at least one"),
        ("RunToRun", {"runs": {"least": 9, "mean": 9}}, "above 9"),
        ("RunToRun", {"runs": [1.2, 1.8]}, "no whole number"),
        ("RunToRun", {"theta": [0.5, 1.1]}, "refused.*theta"),
        ("RunToRun", {"theta": [[0, 1], [0, 1], [-1, 0]]}, "refused.*theta"),
        ("ControlWafers", {"demand": {"choices": [[1, 2]]}}, "same size"),
        ("RunToRunHighMix", {"gain": {"choices": [[1, 2]]}}, "same size"),
        ("MiniFab", {"peak_demand": {"factor": [1, 2]}}, "a number to scale"),
        ("MiniFab", {"peak_demand": [1, 13]}, "twice the nominal"),
        ("MiniFab", {"fab.stations.litho.machines": [1, 2]}, "lithography"),
        ("FabDispatch", {"fab": {"choices": ["II", "intel"]}}, "lot types"),
    ],
)
@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_bad_ranges_are_refused_when_the_environment_is_made(name, ranges, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(f"fabgym/{name}-v0", ranges=ranges)


def test_ranges_come_from_a_file_a_spec_and_the_command_line(cli, tmp_path):
    (tmp_path / "s.toml").write_text("runs = 20\n[ranges]\ndrift = [0.0, 0.3]\n")
    env = gym.make("fabgym/RunToRun-v0", runs=20, ranges={"drift": (0, 0.3)})
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(episode(again, 0), episode(env, 0), exact=True)
    cost = fabgym.evaluate(baselines.recipe("jade"), env, episodes=2).cost
    for given_as in (["scenario=s.toml"], ["runs=20", "--set", "ranges={drift=[0,0.3]}"]):
        found = cli(
            "bench", "RunToRun", "--policy", "jade", "--episodes", 2, "--json", "--set", *given_as
        )
        assert json.loads(found.out)["results"][0]["cost"] == cost
