"""A new plant at each reset, in every environment."""

import copy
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
    with pytest.raises(InputError, match="reveal"):
        env.fork(0)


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
