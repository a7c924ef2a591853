import pytest

from fabgym.fab import RULES, OverloadWarning, load_fab, simulate


@pytest.fixture(scope="module")
def run():
    return simulate(load_fab("intel").with_load(5 / 6), 700, events=True)


def test_starts_follow_the_mix_exactly():
    with pytest.warns(OverloadWarning, match="WIP grew"):
        lots = simulate("intel", 70).lots
    assert [each.released for each in lots.values()] == [510, 300, 30]


def test_batches_keep_kempfs_rules(run):
    batches = run.events[run.events["station"] == "diffusion"].groupby("job")
    assert set(batches.size()) == {3}
    assert set(batches["step"].nunique()) == {1}
    held = {(job["step"].iloc[0], *sorted(job["product"])) for _, job in batches}
    assert all(batch.count("TW") <= 1 for batch in held)
    assert {batch[0] for batch in held if "Pa" in batch and "Pb" in batch} == {0}
    assert {(4, "Pa", "Pa", "TW"), (4, "Pb", "Pb", "TW")} <= held


def test_a_test_lot_takes_the_other_machine_on_its_second_visit(run):
    tests = run.events[run.events["product"] == "TW"]
    machines = tests.pivot(index="lot", columns="step", values="machine").dropna()
    assert len(machines) > 200
    assert (machines[0] != machines[4]).all()
    assert (machines[1] != machines[3]).all()


def test_setups_depend_on_what_changed(run):
    jobs = run.events[run.events["station"] == "lithography"]
    changed = (jobs[["product", "step"]] != jobs[["product", "step"]].shift()).iloc[1:]
    seen = set(zip(changed["product"], changed["step"], jobs["setup"].iloc[1:], strict=True))
    assert seen == {(False, False, 0), (True, False, 5), (False, True, 10), (True, True, 12)}


def test_four_lots_a_week_are_lost_per_84_started(run):
    lost, started = (
        sum(getattr(x, key) for x in run.lots.values()) for key in ("scrapped", "released")
    )
    assert 84 * lost / started == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("rule", RULES)
def test_no_rule_deadlocks_at_the_full_release(rule):
    with pytest.warns(OverloadWarning):
        lots = simulate("intel", 700, rule=rule).lots
    assert sum(each.finished for each in lots.values()) > 60 * 100
