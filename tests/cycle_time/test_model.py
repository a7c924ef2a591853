"""Predictions, their inverse, the model file, the pictures and the commands."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import InputError
from fabgym.core.figures import save_figure
from fabgym.cycle_time import Capacity, fab_capacity, fit, jackson_cycle_times, load_model

SAMPLES = Path(__file__).parents[1] / "samples"
MIX = [0.1, 0.5, 0.4]


def test_a_rate_and_a_utilisation_agree(model):
    prediction = model.predict({"A": 0.1, "B": 0.5, "C": 0.4}, rate=1.25)
    assert (prediction.bottleneck, prediction.utilisation) == ("1", pytest.approx(0.75))
    assert list(prediction.cycle_time_days.values()) == pytest.approx(
        [5.3077, 5.7692, 3.7692], 0.025
    )
    assert model.predict(MIX, 0.75).cycle_time_days == pytest.approx(prediction.cycle_time_days)


def test_there_is_no_jump_at_a_border(model):
    left, right = model.predict_many(
        [[0.2 - 1e-7, 0.6 + 1e-7, 0.2], [0.2 + 1e-7, 0.6 - 1e-7, 0.2]], 0.8
    )[0]
    assert left == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("mix", "load", "message"),
    [
        ([0.2, 0.3, 0.4], 0.8, "sums to 0.9"),
        ([20, 30, 50], 0.8, "sums to 100"),
        ([0.5, 0.5], 0.8, "one share for each of A, B, C"),
        ([1.2, -0.2, 0], 0.8, "share of -0.2"),
        ([np.nan, 0.5, 0.5], 0.8, "share of A"),
        (MIX, 0.9, "outside the fitted range, 0.75 to 0.85"),
        (MIX, np.nan, "utilisation must be"),
    ],
)
def test_bad_questions(model, mix, load, message):
    for predict in model.predict, model.predict_many:
        with pytest.raises(InputError, match=message):
            predict(mix, load)


def test_the_highest_rate_within_a_limit(model):
    found = model.highest_rate(MIX, 7)
    assert 7 - 1e-6 < max(found.cycle_time_days.values()) <= 7
    assert model.highest_rate(MIX, {"A": 7}).rate > found.rate
    assert model.highest_rate(MIX, 100).utilisation == 0.85
    with pytest.raises(InputError, match=r"B takes 5\.\d+ days at best"):
        model.highest_rate(MIX, 5)


def test_the_highest_rate_where_more_load_is_first_faster(noisy):
    def formula(rate, mix):
        return np.array([1 / rate + 1 / (1 - rate)])

    source = noisy(Capacity([[1]]), formula, noise=0, batches=True)
    model = fit(source, utilisation=(0.1, 0.9))
    assert model.highest_rate([1], 6.25).rate == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_a_saved_model_predicts_the_same(example, noisy, tmp_path, method):
    model = fit(noisy(example, day=24), method=method, limits="A <= 0.2", check=False)
    model.save(tmp_path / "model.json")
    for twin in load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert twin.predict(MIX, 0.83) == model.predict(MIX, 0.83)
        assert (twin.report, twin.capacity.limits) == (model.report, model.capacity.limits)
    assert model.predict(MIX, 0.85).cycle_time_days["B"] == pytest.approx(8.6364 / 24, rel=0.06)
    with pytest.raises(InputError, match="exists"):
        model.save(tmp_path / "model.json")


@pytest.mark.parametrize(("method", "days"), [("pooled", 5.31776), ("paper", 5.29888)])
def test_files_of_format_1_keep_their_answers(method, days):
    model = load_model(SAMPLES / f"cycle-time-{method}-1.json")
    assert model.predict([0.3, 0.7], 0.8).cycle_time_days["A"] == pytest.approx(days, rel=1e-4)


def test_a_file_of_format_1_still_describes_its_fab(example_file):
    model, capacity = load_model(SAMPLES / "cycle-time-jackson-1.json"), fab_capacity(example_file)
    assert (model.rule, model.products) == (None, capacity.products)
    assert model.capacity.workload == pytest.approx(capacity.workload, rel=1e-12)
    prediction = model.predict(MIX, 0.8)
    exact = jackson_cycle_times(capacity, prediction.rate, MIX)
    assert list(prediction.cycle_time_days.values()) == pytest.approx(exact, rel=0.05)


def test_a_fit_shows_its_progress_through_a_pipe(cli, example_file):
    options = "--budget", 40, "--lots", 1000, "--jobs", 1, "--rule", "edd", "--out", "model.json"
    outcome = cli("cycle-time", "fit", example_file, *options)
    assert len([line for line in outcome.err.splitlines() if line.startswith("simulating")]) > 1
    assert "under edd" in outcome.out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade fabgym"),
        ({"kind": "agent"}, "not a cycle-time model"),
        ({"products": ["A"]}, "damaged"),
        ({"utilisation": [0.9, 0.8]}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    content = json.loads((SAMPLES / "cycle-time-pooled-1.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(content | change))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.json")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=150)
@given(st.data(), st.sampled_from(["pooled", "paper"]))
def test_a_damaged_file_gives_a_model_or_a_message(tmp_path_factory, data, method):
    content = json.loads((SAMPLES / f"cycle-time-{method}-1.json").read_text())
    part = content[
        data.draw(st.sampled_from(["surface", "surface", "workload", "limits", "report"]))
    ]
    while True:
        key = data.draw(st.sampled_from(list(part if isinstance(part, dict) else range(len(part)))))
        if not (part[key] and isinstance(part[key], dict | list) and data.draw(st.integers(0, 5))):
            break
        part = part[key]
    part[key] = data.draw(
        st.sampled_from([None, 0, -1, 1e300, 1e-300, 0.5, "x", [], [[]], [1], {}])
    )
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(content))
    try:
        model = load_model(path)
        model.report.statements()
        fine = np.isfinite(model.predict_many(model.capacity.centre(), 0.8)).all()
    except InputError as error:
        fine = str(path) in str(error)
    assert fine


@pytest.mark.parametrize("products", [1, 2, 3, 4])
def test_pictures_show_names_as_typed(noisy, tmp_path, products):
    names = ["$x^$", "_b", "c", "d"][:products]
    capacity = Capacity(np.eye(products) + 0.3, products=names, stations=names)
    figure = fit(noisy(capacity, noise=0), budget=40, check=False).plot()
    save_figure(figure, tmp_path / "model.svg")
    legend = [
        text.get_text()
        for axes in figure.axes
        if axes.get_legend()
        for text in axes.get_legend().texts
    ]
    assert sum("%" in text for text in legend) == products


def test_fit_then_predict(cli, example_file):
    command = "cycle-time", "fit", example_file, "--out", "m.json", "--lots", 3000, "--jobs", 1
    fitted = cli(*command, "--budget", 60, "--json", "--plot", "m.png")
    assert "precision was NOT reached" in fitted.err
    assert (fitted.json()["runs"], fitted.json()["precision_reached"]) == (60, False)
    assert Path("m.png").stat().st_size
    assert "exists" in cli(*command).err

    def predict(*options):
        return cli("cycle-time", "predict", "m.json", *options)

    answer = predict("--mix", "0.1,0.5,0.4", "--utilisation", 0.75, "--json").json()
    assert answer["bottleneck"] == "one"
    assert answer["cycle_time_days"] == pytest.approx({"A": 5.31, "B": 5.77, "C": 3.77}, rel=0.15)
    assert "Bottleneck: one" in predict("--mix", "A=1/10, B=0.5, C=0.4", "--lots-per-day", 1.3).out
    assert predict("--mix", "1,0,0", "--max-days", "A=99", "--json").json()["top_of_range"]
    for options, message in [
        (("--mix", "0.2,0.3,0.4", "--rate", 1.3), "sums to 0.9"),
        (("--mix", "1,0,0", "--rate", 1.3), "a rate of 0.7 to 0.79333"),
        (("--mix", "a=1", "--rate", 1.3), "Did you mean 'A'"),
        (("--mix", "half,0,0", "--rate", 1.3), "not a number"),
        (("--mix", "1,0,0"), "give one of"),
        (("--rate", 1.3), "give --mix"),
    ]:
        outcome = predict(*options)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_serial_model(cli, example_file):
    distributed = pytest.importorskip("distributed")

    def surface(*options):
        fixed = "--out", "m.json", "--overwrite", "--lots", 2000, "--budget", 40
        assert cli("cycle-time", "fit", example_file, *fixed, *options).status == 0
        return json.loads(Path("m.json").read_text())["surface"]

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        on_cluster = surface("--scheduler", cluster.scheduler_address)
    assert surface("--jobs", 1) == surface("--jobs", 2) == on_cluster
