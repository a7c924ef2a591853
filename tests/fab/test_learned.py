"""Training by CMA-ES, its file, and the rule that it gave."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from baselines.dispatch.evolution import train_rule
from fabgym.core.archive import write_archive
from fabgym.fab import generate_fab, load_fab, read_smt2020, simulate
from fabgym.fab.rules import Scorer, as_rule, scorer
from fabgym.toolkit import workers

SAMPLES = Path(__file__).parent.parent / "samples"
SMALL = {"fab": generate_fab(machines=40, layers=4, products=2), "days": 8, "warmup": 2}
SHORT = {"generations": 4, "population": 4}


def weights(out, options=SHORT, **keywords):
    training = train_rule("FoundryDispatch", out, scenario=SMALL, options=options, **keywords)
    return training.rule.parameters["weights"]


def test_training_finds_what_the_untrained_rule_misses(tmp_path):
    """Lots wait for one machine, so the shortest first is best. We start from the opposite."""
    products = {f"P{time}": {"route": [{"station": "x", "time": time}]} for time in (1, 2, 4, 8)}
    fab = {
        "time_unit": "hour",
        "stations": {"x": {}},
        "products": products,
        "release": {"rate": 0.23},
    }
    start, longest = tmp_path / "start.npz", np.zeros(len(scorer.parameters["weights"]))
    longest[6] = -1
    fabgym.fab.rules.save_rule(start, scorer.with_parameters(weights=longest), {}, overwrite=False)
    scenario, options = {"fab": fab, "days": 100}, {"start": start}
    train_rule("FabDispatch", tmp_path / "rule.npz", scenario=scenario, options=options)
    best, before, after = (
        simulate(fab, 2000, rule=each).wip for each in ("spt", start, tmp_path / "rule.npz")
    )
    assert before > 1.5 * best
    assert after < 1.1 * best


def test_an_interrupted_run_and_one_on_two_processes_give_the_same_rule(tmp_path):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    undisturbed, notes = weights(tmp_path / "a.npz"), []
    with pytest.raises(KeyboardInterrupt):
        weights(tmp_path / "b.npz", progress=interrupt)
    with pytest.raises(fabgym.InputError, match="other settings"):
        weights(tmp_path / "b.npz", seed=1)
    with workers(2) as executor:
        assert weights(tmp_path / "b.npz", executor=executor, notify=notes.append) == undisturbed
    assert "from generation 2" in notes[0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npz", "b.npz"]
    with pytest.raises(fabgym.InputError, match="exists"):
        weights(tmp_path / "a.npz")


def test_the_command_writes_a_file_that_simulate_and_bench_take(cli, tmp_path):
    out, short = str(tmp_path / "agent.npz"), ["--option", "generations=2", "--jobs", "1"]
    outcome = cli("train", "MiniFabDispatch", "--algo", "cma-es", "--out", out, *short, "--json")
    assert len(json.loads(outcome.out)["learning_curve"]["mean"]) == 2
    assert np.load(out, allow_pickle=False)["rule_weights"].ndim == 1
    assert cli("simulate", "II", "--days", "5", "--rule", out).status == 0
    assert cli("bench", "FabDispatch", "--policy", out, "--episodes", "1").status == 0
    refused = cli("train", "RunToRun", "--algo", "cma-es", "--out", out + "2")
    assert (refused.status, "no dispatching" in refused.err) == (2, True)


def test_the_first_format_opens_and_other_files_are_refused(tmp_path):
    assert simulate("II", 5, rule=SAMPLES / "rule-1.npz").wip > 0
    arrays = {"rule_weights": np.ones(3)}
    write_archive(tmp_path / "short.npz", "rule", {}, arrays, overwrite=False)
    (tmp_path / "text.npz").write_text("no archive")
    for file, message in (
        (tmp_path / "short.npz", "a weight for each feature"),
        (tmp_path / "text.npz", "not a fabgym rule"),
        (tmp_path / "absent.npz", "Check the name"),
        (SAMPLES / "agent-1.npz", "holds no dispatching rule"),
    ):
        with pytest.raises(fabgym.InputError, match=message):
            as_rule(file)


@pytest.mark.parametrize("name", ["learned", "learned-2"])
def test_the_learned_rule_is_free_of_units(name):
    def scaled(value, key=""):
        """The same fab with every time 64 times as large, which floats scale exactly."""
        if isinstance(value, dict):
            return {name: scaled(each, name) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [scaled(each) for each in value]
        times = ("mean", "low", "high", "time", "every", "first", "lead_time", "due")
        return 64 * value if key in times and value is not None else value

    fab = SMALL["fab"]
    slow = load_fab(scaled(fab.model_dump(exclude_unset=True)))
    expected = simulate(fab, 10, rule=name).wip
    assert simulate(slow, 640, rule=name).wip == pytest.approx(expected, rel=1e-9)


def test_the_learned_rule_leads_on_the_foundry():
    env = gym.make("fabgym/FoundryDispatch-v0", warmup=30, days=120).unwrapped
    costs = {name: env.run_rule(name, 0) for name in ("learned", "composite", "atcs", "fifo")}
    assert min(costs, key=costs.get) == "learned"


@pytest.mark.slow
@pytest.mark.parametrize(("model", "gain"), [(1, 0.09), (3, 0.08)])
def test_the_learned_rule_cuts_the_wip_of_smt2020(reference_data, model, gain):
    folder = reference_data / "smt2020"
    if model == 1:
        fab = load_fab(folder / "HVLM_Model.asd")
    else:
        workbook = folder / "SMT_2020_Model_Data_-_HVLM_E.xlsx"
        fab = read_smt2020(folder / "HVLM_E_Model.asd", orders=workbook)
    runs = {
        name: simulate(fab, 730, warmup=365, replications=2, rule=name)
        for name in ("learned", "fifo", "critical-ratio")
    }
    assert runs["learned"].wip < (1 - gain) * min(runs["fifo"].wip, runs["critical-ratio"].wip)
    assert runs["learned"].all_lots.on_time > 0.99


LINE = {"fab": "six-class-2", "days": 5}


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_a_rule_over_all_queues_is_stored_and_refuses_another_fab(tmp_path):
    out, options = tmp_path / "rule.npz", SHORT | {"scorer": "queues"}
    trained = train_rule("FabDispatch", out, scenario=LINE, options=options).rule
    assert len(trained.parameters["weights"]) == 20 + 6 * 7
    assert simulate("six-class-2", 5, rule=out).wip > 0
    with pytest.raises(fabgym.InputError, match="trained on a fab with 6 steps"):
        simulate("six-class-3", 5, rule=out)
    for scenario, more, message in (
        (LINE, {"fabs": "six-class-3"}, "same number of steps"),
        ({"fab": "six-class-3"}, {"start": out}, "same number of steps"),
        ({"fab": "foundry"}, {}, "every pair of steps"),
        (LINE, {"scorer": "deep"}, "unknown scorer"),
        (LINE, {"start": "fifo"}, "start: fifo is no trained rule"),
    ):
        with pytest.raises(fabgym.InputError, match=message):
            train_rule("FabDispatch", tmp_path / "b.npz", scenario=scenario, options=options | more)


def test_a_queue_weight_belongs_to_the_step_and_the_queue_that_its_name_says():
    """Steps 0 and 2 of criss-cross are A and B at station 1. A yields to B if step 1 is long."""
    untrained = Scorer.named("queues", 3)
    zeros = dict.fromkeys(untrained.features, 0.0)
    chosen = untrained.with_weights(zeros | {"step_0_by_queue_1": 1.0}).rule
    for at_second_station, first in (0, "A"), (4, "B"):
        lots = [
            {"product": "A"},
            {"product": "B"},
            *[{"product": "A", "step": 1}] * at_second_station,
        ]
        fab = fabgym.fab.Fab.load(load_fab("criss-cross-il"), initial=lots)
        events = simulate(fab, 0.1, rule=chosen, events=True).events
        assert events[events["station"] == "S1"]["product"].iloc[0] == first


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_the_second_format_opens_and_a_damaged_one_is_refused(tmp_path):
    assert simulate("six-class-2", 5, rule=SAMPLES / "rule-2.npz").wip > 0
    for header in {"scorer": "deep"}, {"scorer": [1]}, {"scorer": "queues", "steps": 10**9}:
        path, arrays = tmp_path / "rule.npz", {"rule_weights": np.ones(28)}
        write_archive(path, "rule", {"format_version": 2, **header}, arrays, overwrite=True)
        with pytest.raises(fabgym.InputError, match="a weight for each feature"):
            as_rule(path)


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_a_saved_rule_keeps_its_urgency(tmp_path):
    fab, chosen = (
        generate_fab(machines=40, layers=4, limit_factor=1),
        as_rule("learned-2:urgency=4"),
    )
    fabgym.fab.rules.save_rule(tmp_path / "rule.npz", chosen, {}, overwrite=False)
    wip = [
        simulate(fab, 20, rule=each).wip for each in (chosen, tmp_path / "rule.npz", "learned-2")
    ]
    assert wip[0] == wip[1] != wip[2]


def test_learned_2_keeps_limits_that_learned_misses_and_leads_fifo():
    env = gym.make("fabgym/FoundryDispatch-v0", fab="foundry-limits", warmup=30, days=60).unwrapped
    costs, missed = {}, {}
    for name in "fifo", "learned", "learned-2":
        costs[name], missed[name] = env.run_rule(name, 0), env.metrics()["queue_limits_missed"]
    assert missed["learned-2"] < missed["learned"] / 3
    assert costs["learned-2"] < 0.95 * costs["fifo"]


def test_learned_2_has_less_wip_than_lbfs_on_a_line():
    wip = [simulate("six-class-3", 1500, rule=name).wip for name in ("learned-2", "lbfs")]
    assert wip[0] < wip[1]
