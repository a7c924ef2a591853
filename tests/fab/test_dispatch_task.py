"""The keywords that make dispatching a paper's task, and rules as policies."""

import json

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from fabgym.fab import NAMED_RULES, generate_fab, load_fab, rule, simulate
from fabgym.fab.engine import Engine
from tests.fab.test_dispatch import play

SMALL = generate_fab(machines=40, layers=4, products=2)


@rule(k=(0.0, 20.0))
def mine(lot, k=2.0):
    return lot.process_time + k * lot.setup_time + 0.01 * lot.due_in


def make(**keywords):
    return gym.make(
        "fabgym/FoundryDispatch-v0", **{"fab": SMALL, "days": 6, "warmup": 9} | keywords
    )


def own_rule(_):
    return 0


@pytest.mark.parametrize("chosen", [None, "edd", mine, {"Litho*": mine, "*": "learned"}])
def test_a_warm_episode_has_the_figures_of_simulate(chosen):
    env = make(rule=chosen, late_cost=0)
    run = simulate(SMALL, 15, warmup=9, seed=3, rule=chosen)
    for _ in range(2):  # the second starts from the cached state
        assert play(env, own_rule)[0].mean() == pytest.approx(run.wip, rel=1e-9)
        metrics = env.unwrapped.metrics()
        for name, lots in run.lots.items():
            for figure in ("cycle_time_days", "on_time", "tardiness_days", "x_factor", "wip"):
                expected = pytest.approx(getattr(lots, figure), rel=1e-9, nan_ok=True)
                assert metrics[f"{figure}[{name}]"] == expected
            assert metrics[f"finished[{name}]"] == lots.finished
        missed = sum(each.queue_limits_missed for each in run.stations.values())
        assert metrics["queue_limits_missed"] == missed


def test_a_warm_state_is_made_once_and_only_for_its_own_scenario(monkeypatch):
    starts, restart = [], Engine.restart
    changes = [{}, {"days": 3}, {"rule": "spt"}, {"breakdown_factor": 2}, {"warm_states": 2}]
    first, longer, *others, shared = (make(warmup=7.5, **change) for change in changes)
    monkeypatch.setattr(Engine, "restart", lambda *call: starts.append(1) or restart(*call))
    observation = first.reset(seed=0)[0]
    assert np.array_equal(longer.reset(seed=0)[0], observation)
    assert len(starts) == 1
    assert not any(np.array_equal(env.reset(seed=0)[0], observation) for env in others)
    starts.clear()
    assert len({shared.unwrapped.run_rule("fifo", seed) for seed in range(12)}) == 12
    assert len(starts) == 2


def test_a_warm_batch_equals_single_environments():
    keywords = {"fab": SMALL, "days": 1, "warmup": 3}
    batch = gym.make_vec("fabgym/FoundryDispatch-v0", 3, **keywords)
    single = make(**keywords)
    assert np.array_equal(batch.reset(seed=5)[0][2], single.reset(seed=7)[0])
    for _ in range(50):
        assert np.array_equal(batch.step(np.ones(3, int))[0][2], single.step(1)[0])


def test_weights_and_missed_limits_cost_what_they_say():
    limit = {"step": 1, "time": 1}
    fab = {
        "time_unit": "day",
        "stations": {"x": {}, "y": {}},
        "products": {
            "A": {"route": [{"station": "x", "time": 4}]},
            "B": {"route": [{"station": "x", "time": 1}]},
            "C": {
                "route": [
                    {"station": "y", "time": 1, "queue_limit": limit},
                    {"station": "x", "time": 2},
                ]
            },
        },
        "initial": [
            {"product": name, "due": due} for name, due in zip("ABC", (3, 2, 9), strict=True)
        ],
    }
    weights = {"wip_weights": {"*": 0.5, "A": 2}, "late_weights": {"B": 3}, "queue_limit_cost": 7}
    # A ends on day 4, B on day 5, and C, which starts 4 days after its limit's start, on day 7.
    env = make(fab=fab, days=10, warmup=0, late_cost=10, **weights)
    by_hand = (2 * 4 + 0.5 * 5 + 0.5 * 7 + 10 * (1 + 3 * 3) + 7) / 10
    assert play(env, own_rule)[0].mean() == pytest.approx(by_hand)
    assert env.unwrapped.run_rule("fifo", 0) == pytest.approx(by_hand)
    env = make(fab=fab, days=10, warmup=3.5, late_cost=10, **weights)
    by_hand = (2 * 0.5 + 0.5 * 1.5 + 0.5 * 3.5 + 10 * (0.5 + 3 * 1.5) + 7) / 10
    assert play(env, own_rule)[0].mean() == pytest.approx(by_hand)


@pytest.mark.parametrize("factor", [0, 2])
def test_the_breakdown_factor_scales_the_failure_rate(factor):
    fab = make(breakdown_factor=factor).unwrapped.codec.fab
    for name, station in fab.stations.items():
        usual = SMALL.stations[name].breakdowns[0].downtime
        assert sum(each.downtime for each in station.breakdowns) == pytest.approx(factor * usual)


def test_a_pattern_names_the_agents_stations():
    env = make(stations="Etch*")
    names = list(SMALL.stations)
    seen = set(env.unwrapped.codec.decode(play(env, own_rule)[1]).station)
    own = simulate(SMALL, 15, warmup=9, seed=3)  # the other stations keep to their own rule
    assert env.unwrapped.metrics()["wip"] == pytest.approx(own.wip, rel=1e-9)
    assert {names[each] for each in seen} == {name for name in names if name.startswith("Etch")}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"wip_weights": {"P9": 2}}, "wip_weights: unknown lot type 'P9'"),
        ({"late_weights": {"P1": 2}, "late_cost": 0}, "late_cost, which is 0"),
        ({"features": ["next_wrok"]}, "Did you mean 'next_work'"),
        ({"rule": "atc", "candidates": 9}, "candidates=10"),
        ({"rule": "atc:j=1"}, "unknown parameter of atc"),
        ({"rule": "my.py:mine"}, "runs no file of code"),
        ({"rule": {"Lito*": "spt"}}, "rule: unknown station 'Lito"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(fabgym.InputError, match=message):
        make(**keywords)


def test_a_rule_scores_as_in_simulate_here_and_on_other_processes():
    env = make(warmup=0, late_cost=0)
    policies = {"mine": mine, "atcs": baselines.recipe("atcs", k1=5)}
    costs = [fabgym.compare(policies, env, episodes=2, jobs=jobs) for jobs in (1, 2)]
    for name, chosen in ("mine", mine), ("atcs", "atcs:k1=5"):
        seeds = [episode.seed for episode in costs[0][name].episodes]
        expected = [simulate(SMALL, 6, seed=seed, rule=chosen).wip for seed in seeds]
        assert list(costs[0][name].costs) == list(costs[1][name].costs) == pytest.approx(expected)


@pytest.mark.slow
def test_a_rule_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    env = make(rule={"Litho*": mine})
    with distributed.Client(**local) as client:
        there = fabgym.evaluate(mine, env, episodes=2, executor=client)
    assert list(there.costs) == list(fabgym.evaluate(mine, env, episodes=2).costs)


def test_a_rules_parameters_can_be_optimised():
    found = fabgym.optimise(mine.with_parameters(k=0), make(), trials=6, episodes=2)
    assert 0 <= found.parameters["k"] <= 20


@pytest.mark.parametrize("name", ["wspt", "process-plus-setup", "winq"])
def test_a_rule_that_reads_no_lot_acts_as_it_runs_inside(name):
    """It takes the head of a lane, and the mini-fab has so few lanes that all are on offer."""
    env = gym.make("fabgym/MiniFabDispatch-v0", days=20, candidates=32)
    costs, _ = play(env, baselines.make(name, env).act)
    assert costs.mean() == pytest.approx(env.unwrapped.run_rule(name, 3), rel=1e-9)


def test_such_a_rule_refuses_another_environments_observation():
    env, other = make(), make()
    env.reset(seed=0)
    with pytest.raises(fabgym.InputError, match="the environment that it was made from"):
        baselines.make("atc", env).act(other.reset(seed=1)[0])


def test_every_named_rule_is_a_policy_with_its_parameters():
    env = make()
    assert set(NAMED_RULES) < set(baselines.names(env))
    assert baselines.parameters("atcs", env).keys() == {"k1", "k2"}


def test_a_short_cold_run_is_called_a_transient_and_keeps_its_columns(cli):
    def bench(*settings):
        flags = [word for each in ("fab=foundry", *settings) for word in ("--set", each)]
        flags += "--policy", "fifo", "--episodes", "1", "--details"
        outcome = cli("bench", "FabDispatch", *flags)
        assert outcome.status == 0, outcome.err
        return " ".join(outcome.out.split())

    cold = bench("days=2")
    assert "transient" in cold
    assert "Cycle times count 0 finished lots" in cold
    assert "cycle_time_days" in cold.replace("cycle time days", "cycle_time_days")
    assert "largest setup" in cold
    assert "transient" not in bench("days=10", "warmup=30")


def test_the_commands_take_a_rule_from_a_file(cli, tmp_path):
    (tmp_path / "my.py").write_text(
        "from fabgym.fab import rule\n\n@rule\ndef mine(lot, k=1.0):\n    return k * lot.due\n"
    )
    file = tmp_path / "my.py"

    def wip(text):
        outcome = cli("simulate", "II", "--days", "20", "--rule", text, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)["wip"]

    station = next(iter(load_fab("II").stations))
    assert wip(f"{file}:mine") == wip("edd") == wip(f"{station}={file}:mine;*=edd")
    assert wip(f"{file}:mine:k=0") == wip("fifo") != wip("edd")
    assert "Did you mean 'mine'" in cli("simulate", "II", "--rule", f"{file}:mind").err
    outcome = cli("bench", "FabDispatch", "--policy", f"{file}:mine", "--policy", "edd", "--json")
    assert outcome.status == 0, outcome.err
