"""The criss-cross and six-class presets, and the reproduction of Dai and Gluzman."""

import tomllib

import gymnasium as gym
import pytest

import fabgym
from baselines.papers import dai_gluzman
from baselines.papers.dai_gluzman import criss_cross
from baselines.reproduction import Computed, reproduce
from fabgym.fab import load_fab, simulate


@pytest.mark.parametrize("stations", range(2, 11))
def test_every_station_of_a_six_class_line_has_the_load_of_the_paper(stations):
    fab = load_fab(f"six-class-{stations}")
    assert list(fab.loads().values()) == pytest.approx([0.9] * stations)
    assert [len(product.route) for product in fab.products.values()] == [2 * stations, stations]


@pytest.mark.parametrize(
    ("regime", "loads"),
    {
        "il": (0.3, 0.2),
        "bl": (0.3, 0.3),
        "im": (0.6, 0.4),
        "bm": (0.6, 0.6),
        "ih": (0.9, 0.6),
        "bh": (0.9, 0.9),
    }.items(),
)
def test_the_loads_of_the_criss_cross_regimes(regime, loads):
    assert tuple(load_fab(f"criss-cross-{regime}").loads().values()) == pytest.approx(loads)


def test_under_fifo_the_criss_cross_network_is_two_mm1_queues():
    assert simulate("criss-cross-im", 500).wip == pytest.approx(0.6 / 0.4 + 0.4 / 0.6, rel=0.03)


def test_a_line_serves_what_if_and_the_environment():
    study = fabgym.what_if("six-class-2", rules=["lbfs"], days=120, warmup=10, replications=3)
    assert study["lbfs"].wip < 0.8 * study[0].wip
    env = gym.make("fabgym/FabDispatch-v0", fab="six-class-3", queue_lengths=True)
    assert env.reset(seed=0)[0] in env.observation_space
    assert len(env.unwrapped.codec.queues) == 9


@pytest.mark.parametrize(
    ("regime", "printed"), {"il": 0.671, "bl": 0.843, "im": 2.084, "bm": 2.829}.items()
)
def test_value_iteration_gives_the_printed_optimum(regime, printed):
    assert round(criss_cross.optimum(regime, preempts=True).cost, 3) == printed


def test_the_engine_runs_the_best_policy_at_its_exact_cost():
    best = criss_cross.optimum("bm", preempts=False, idles=False)
    run = simulate("criss-cross-bm", 1000, rule=criss_cross.as_rule(best))
    assert run.wip == pytest.approx(best.cost, rel=0.02)
    assert run.wip < 0.99 * simulate("criss-cross-bm", 1000).wip  # FIFO costs 3


def test_the_long_values_are_checked_only_on_request(monkeypatch):
    entries = tomllib.loads(dai_gluzman.PRINTED.read_text(encoding="utf-8"))["checks"]
    values = {entry["key"]: entry["printed"] for entry in entries if not entry.get("long")}
    monkeypatch.setattr(dai_gluzman, "compute", lambda: Computed(values))
    monkeypatch.setattr(criss_cross, "CAPS", {"ih": (10, 10), "bh": (10, 10)})
    usual, long = reproduce("dai-gluzman"), reproduce("dai-gluzman", long=True)
    added = [check for check in long.checks if check not in usual.checks]
    # Caps this tight lose many jobs, which is free.
    assert [(each.verdict, each.computed < each.printed) for each in added] == [
        ("mismatch", True)
    ] * 2


@pytest.mark.slow
def test_the_whole_paper_reproduces(cli):
    document = cli("reproduce", "dai-gluzman", "--json").json()
    assert [check["verdict"] for check in document["checks"]] == ["match"] * 7
    assert len(document["unsettled"]) == 2
    assert len(document["figures"]) == 1
