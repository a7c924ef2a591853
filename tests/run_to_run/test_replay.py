import random
from pathlib import Path

import numpy as np
import pytest

from tests.run_to_run.reference import POLICIES, play

SAMPLE = Path(__file__).parents[2] / "examples" / "data" / "tool-log.csv"
# Residuals 2, 1 (product B), 4 and 0: the first run of each thread only sets its base.
SMALL = """time,tool,product,measurement
1,T,A,10
2,T,B,20
3,T,A,12
4,T,B,21
5,T,A,14
6,T,A,10
"""


@pytest.fixture
def tune(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return cli("replay", "log.csv", "--json", *options)

    return run


def by_policy(outcome):
    return {each["policy"]: each for each in outcome.json()["controllers"]}


def test_a_log_worked_by_hand(tune):
    outcome = tune(SMALL, "--weight", 0.5, "--holdout", 0.5)
    found = by_policy(outcome)
    assert (outcome.json()["runs"], outcome.json()["scored_runs"]) == (6, 4)
    assert list(found) == ["none", *POLICIES]
    assert (found["none"]["weight"], found["none"]["mse"]) == (None, (4 + 1 + 16 + 0) / 4)
    assert found["tool-ewma"]["mse"] == (4 + 0 + 9 + 2.5**2) / 4
    assert found["product-ewma"]["mse"] == (4 + 1 + 9 + 2.5**2) / 4
    assert found["product-ewma"]["holdout_mse"] == (9 + 2.5**2) / 2


def test_the_polishing_log(cli, reference_data):
    path = reference_data / "cmp-history.csv"
    tuned, fixed = (by_policy(cli("tune", path, "--json", *o)) for o in ([], ["--weight", 0.4]))
    assert tuned["none"]["mse"] == pytest.approx(59.195, abs=5e-4)
    for policy, usual, weight, best in [
        ("tool-ewma", 20.094, 0.51, 19.880),
        ("product-ewma", 11.782, 0.59, 11.170),
    ]:
        assert fixed[policy]["mse"] == pytest.approx(usual, abs=5e-4)
        assert tuned[policy]["weight"] == pytest.approx(weight, abs=5e-3)
        assert tuned[policy]["mse"] == pytest.approx(best, abs=5e-4)


@pytest.mark.parametrize("policy", ["tool-ewma", "product-ewma", "jade"])
def test_replay_gives_the_error_that_the_controller_leaves_on_the_plant(tune, policy):
    plant = {"intercept": 0, "model_intercept": 0, "gain": -2, "model_gain": -2, "runs": 200}
    logged = play("RunToRun", "double-ewma", **plant)
    rows = [(tool, product, 0, 0) for tool in range(2) for product in range(5)]
    columns = (logged[key][:, 0] for key in ("tool", "product", "recipe", "output"))
    rows += zip(*columns, strict=True)
    text = "tool,product,recipe,measurement\n" + "\n".join(",".join(map(str, r)) for r in rows)
    found = by_policy(tune(text, "--gain", -2, "--weight", 0.4, "--policy", policy))
    assert found[policy]["mse"] == pytest.approx(play("RunToRun", policy, **plant)["cost"].mean())


def test_tuning_finds_the_least_error_and_does_not_see_the_holdout(tune):
    lines = SAMPLE.read_text().splitlines()
    found = by_policy(tune("\n".join(lines), "--gain", 2.5))
    for weight in np.arange(1, 6) / 5:
        fixed = by_policy(tune("\n".join(lines), "--gain", 2.5, "--weight", weight))
        assert all(found[policy]["mse"] <= fixed[policy]["mse"] for policy in POLICIES)
    lines[-20:] = [line.rpartition(",")[0] + f",{900 + k}" for k, line in enumerate(lines[-20:])]
    changed = by_policy(tune("\n".join(lines), "--gain", 2.5, "--keep-outliers"))
    for policy in POLICIES:
        assert changed[policy]["holdout_parameters"] == found[policy]["holdout_parameters"]
        assert changed[policy]["holdout_mse"] > 10 * found[policy]["holdout_mse"]


def test_order_and_column_names_do_not_matter(tune):
    _, *rows = SAMPLE.read_text().splitlines()
    random.Random(0).shuffle(rows)
    text = "\n".join(["Zeit;Kammer;Produkt;Dauer;Dicke", *(r.replace(",", ";") for r in rows)])
    names = "time=Zeit", "tool=Kammer", "product=Produkt", "recipe=Dauer", "measurement=Dicke"
    options = "--gain", 2.5, "--weight", 0.3
    renamed = tune(text.replace(".", ","), *options, *(f"--column={name}" for name in names))
    assert renamed.json() == tune(SAMPLE.read_text(), *options).json()


def test_rows_left_out_and_a_missing_time_are_said_aloud(tune):
    outcome = tune(SMALL.replace("time", "stamp") + "7,T,A,\n", "--weight", 0.5)
    assert by_policy(outcome)["none"]["mse"] == 21 / 4
    assert "no measurement" in outcome.err
    assert "--column time=" in outcome.err


@pytest.mark.parametrize("policy", ["double-ewma", "kalman"])
def test_a_steady_drift_is_followed_without_lag(tune, policy):
    text = "time,tool,product,measurement\n" + "".join(f"{k},T,A,{3 * k}\n" for k in range(200))
    assert by_policy(tune(text, "--policy", policy))[policy]["holdout_mse"] < 1e-3


def test_a_constant_log_has_no_error(tune):
    found = by_policy(tune("time,tool,product,measurement\n1,T,A,5\n2,T,A,5\n"))
    assert [each["mse"] for each in found.values()] == [0] * 6


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SMALL.replace("14", "high"), [], "line 6"),
        (SMALL.replace("14", "1e200"), [], "line 6"),
        (SMALL.replace("measurement", "rate"), [], "measurement"),
        (SMALL.replace("time", "recipe"), [], "--gain"),
        (SMALL[:47], [], "runs twice"),
        (SMALL, ["--weight", 2], "--weight"),
        (SMALL, ["--holdout", 1], "holdout"),
        (SMALL, ["--policy", "kalmann"], "Did you mean 'kalman'"),
        (SMALL, ["--policy", "mine.py:Mine"], "baselines.run_to_run.replay"),
    ],
)
def test_bad_input_exits_2(tune, text, options, message):
    outcome = tune(text, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_the_table_names_every_controller_under_either_name_of_the_command(cli):
    outcome = cli("tune", SAMPLE, "--gain", 2.5, "--weight", 0.4)
    assert outcome.out == cli("replay", SAMPLE, "--gain", 2.5, "--weight", 0.4).out
    assert all(policy in outcome.out for policy in ("none", *POLICIES))
