"""The reproduction holds, and its checks can fail."""

import tomllib

import pytest

from baselines.papers import tolboom
from baselines.papers.tolboom import ept, examples, experiments
from baselines.reproduction import judge, reproduce
from fabgym.fab import Fab, load_fab

ENTRIES = tomllib.loads(tolboom.PRINTED.read_text(encoding="utf-8"))["checks"]


def mismatches(values):
    checks = {
        e["key"]: judge("tolboom", e, values[e["key"]]) for e in ENTRIES if e["key"] in values
    }
    assert checks
    return {key for key, check in checks.items() if check.verdict == "mismatch"}


def test_another_sequencing_rule_is_a_mismatch(monkeypatch):
    assert not mismatches(examples.worked_examples())
    rank_lots = examples.rank_lots
    monkeypatch.setattr(
        examples, "rank_lots", lambda _, *at, **lots: rank_lots("least-slack", *at, **lots)
    )
    assert "slack" in mismatches(examples.worked_examples())


def test_another_linearisation_is_a_mismatch(monkeypatch):
    monkeypatch.setattr("baselines.release.clearing.TANGENT_ERROR", 0.05)
    assert mismatches(examples.worked_examples()) == {"lines"}


def test_a_plant_that_loads_in_no_time_is_a_mismatch():
    def wrong(fab):
        return mismatches({f"I.simulated.{key}": row for key, row in ept.simulated(fab, 0).items()})

    fab = load_fab("I")
    assert not wrong(fab)
    stations = {name: {**dict(each), "load_time": 0} for name, each in fab.stations.items()}
    assert "I.simulated.te" in wrong(Fab.load(fab, stations=stations))


@pytest.mark.parametrize(
    ("computed", "verdict"), [(22.3, "unsettled"), (15, "mismatch"), (30, "mismatch")]
)
def test_a_figure_half_as_large_again_is_no_match(computed, verdict):
    [entry] = [entry for entry in ENTRIES if entry["key"] == "1-b.flow_time_excess"]
    assert judge("tolboom", entry, computed).verdict == verdict


@pytest.mark.slow
def test_an_mpc_without_clearing_functions_is_a_mismatch(monkeypatch):
    monkeypatch.setattr(experiments.OpenLoopMpc, "capacity", "mrp")
    keys = [(case, name) for case in experiments.CASES for name in experiments.EXPERIMENTS]
    wrong = mismatches(
        experiments.statements({key: experiments.run_experiment(*key) for key in keys})
    )
    assert {"II.1-b.less_backlog", "I.lasting_backlog", "1-a.buffers"} <= wrong


@pytest.mark.slow
def test_the_whole_thesis():
    reproduction = reproduce("tolboom")
    assert not [check for check in reproduction.checks if check.verdict == "mismatch"]
    assert len(reproduction.unsettled) == 3
    assert all(draw().axes for draw in reproduction.figures.values())
