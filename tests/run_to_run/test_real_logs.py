"""What a real log adds to a replay: flyers, limits, late results, maintenance and gains."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines.run_to_run import POLICIES, replay
from baselines.run_to_run.log_tuning import errors_of
from fabgym import InputError
from fabgym.run_to_run import read_history
from tests.run_to_run.logs import controlled, saved, simulate_log

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
GAINS = {"P00": -5.0, "P01": 2.0}


@pytest.fixture
def run(cli, tmp_path):
    def run(frame, *options):
        return cli("replay", saved(frame, tmp_path), *options)

    return run


def scores(document):
    return {each["policy"]: each for each in document["controllers"]}


def test_the_full_polishing_log(cli, reference_data):
    path = reference_data / "cmp-history-full.csv"
    outcome = cli("replay", path, "--json", "--policy", "product-ewma")
    found = scores(outcome.json())["product-ewma"]
    assert outcome.json()["outliers"] == [894, 897, 899, 1677]
    assert "894, 897, 899, 1677" in cli("replay", path, "--policy", "product-ewma").out
    figures = found["weight"], found["mse"], found["holdout_mse"]
    assert figures == pytest.approx((0.547, 11.841, 13.498), abs=5e-4)
    kept = cli("replay", path, "--json", "--policy", "product-ewma", "--keep-outliers").json()
    assert (kept["outliers"], kept["runs"]) == ([894, 897, 899, 1677], 1981)
    assert scores(kept)["none"]["mse"] > 30_000


def test_a_flyer_as_the_first_row_changes_no_figure(cli, reference_data, tmp_path):
    header, first, *rest = (reference_data / "cmp-history.csv").read_text().splitlines()
    flyer = "0," + first.partition(",")[2].rpartition(",")[0] + ",4200"
    (tmp_path / "log.csv").write_text("\n".join([header, flyer, first, *rest]))
    clean = cli("replay", reference_data / "cmp-history.csv", "--json").json()
    assert cli("replay", "log.csv", "--json").json() == {**clean, "outliers": [2]}
    assert clean["outliers"] == []
    assert scores(clean)["kalman"]["mse"] == pytest.approx(10.543, abs=5e-4)


@given(rows=st.sets(st.integers(0, 299), max_size=2), size=st.sampled_from([-1e6, -60, 60, 4e3]))
def test_flyers_anywhere_are_named_and_leave_no_trace(tmp_path_factory, rows, size):
    folder, frame = tmp_path_factory.mktemp("log"), simulate_log(300)
    clean = read_history(saved(frame.drop(index=list(rows)), folder))
    frame.loc[list(rows), "measurement"] += size
    history = read_history(saved(frame, folder))
    assert history.outliers == sorted(row + 2 for row in rows)
    assert history.residual.tolist() == clean.residual.tolist()


@pytest.mark.parametrize("runs", [2, 3, 5, 12])
@pytest.mark.parametrize("place", [0, -1])
def test_a_flyer_in_a_thread_that_seldom_runs(tmp_path, runs, place):
    frame = simulate_log(200, drift=[0], theta=[1], offsets=[100])
    frame.loc[50 : 49 + runs, "tool"] = "rare"
    row = range(50, 50 + runs)[place]
    frame.loc[row, "measurement"] = 4000
    assert read_history(saved(frame, tmp_path)).outliers == [row + 2]


@pytest.mark.parametrize("start", [4, 100, 196])
def test_a_lasting_step_is_no_flyer(tmp_path, start):
    frame = simulate_log(200, offsets=[100])
    frame.loc[start:, "measurement"] += 500
    assert read_history(saved(frame, tmp_path)).outliers == []


def test_a_rare_thread_that_meets_a_worn_tool_has_no_flyer(tmp_path):
    frame = simulate_log(600, drift=[0.3], offsets=[100], interval=100)
    frame.loc[[2, 5, 104, 107, 197, 203, 306], "product"] = "rare"  # 197 is just before maintenance
    assert read_history(saved(frame, tmp_path)).outliers == []


def test_a_coarse_gauge_has_only_its_true_flyer(tmp_path):
    frame = simulate_log(200, noise=[0.3], theta=[1], drift=[0]).round()
    frame.loc[70, "measurement"] = 999
    assert read_history(saved(frame, tmp_path)).outliers == [72]


def test_capability_and_moves_worked_by_hand(run):
    frame = pd.DataFrame({"time": range(5), "tool": "T", "product": "A", "lot": list("vwxyz")})
    frame = frame.assign(measurement=[10, 12, 9, 14, 11], recipe=[1, 1, 1, 2, 2])
    frame = frame.assign(target=[11, *[None] * 4], lower=7, upper=13.5)
    found = run(frame, "--gain", 2, "--weight", 0.5, "--json").json()
    errors = np.array([2, -2, 2, -2])  # of the residuals 2, -1, 2, -1 less 0, 1, 0, 1
    ewma, logged = scores(found)["product-ewma"], found["as_logged"]
    assert ewma["cpk"] == pytest.approx(2.5 / (3 * errors.std(ddof=1)))
    assert (ewma["share_out_of_spec"], ewma["mean_recipe_move"]) == (0, 0.5)
    assert logged["cpk"] == pytest.approx(2 / (3 * np.std([12, 9, 14, 11], ddof=1)))
    assert (logged["mse"], logged["share_out_of_spec"]) == (14 / 4, 1 / 4)
    assert logged["share_of_recipes_moved"] == pytest.approx(1 / 3)
    assert found["columns"]["ignored"] == ["lot"]
    assert {"target", "lower", "upper", "recipe"} <= set(found["columns"]["used"])
    flags = "--target", 11, "--lower", "a=7", "--upper", 13.5, "--gain", "A=2", "--weight", 0.5
    by_flags = run(frame.drop(columns=["target", "lower", "upper"]), *flags, "--json").json()
    assert by_flags["controllers"] == found["controllers"]


@pytest.mark.parametrize("with_recipe", [False, True])
def test_a_new_target_is_no_disturbance(tmp_path, with_recipe):
    frame = simulate_log(100)
    plain, raised = read_history(saved(frame, tmp_path)), 40.0 * (frame["time"] > 50)
    frame = frame.assign(target=100 + raised, measurement=frame["measurement"] + raised)
    frame = frame.assign(recipe=raised / 4) if with_recipe else frame
    history = read_history(saved(frame, tmp_path), gain=4 if with_recipe else None)
    assert history.residual == pytest.approx(plain.residual)


def late_log(runs=300):
    frame = simulate_log(
        runs, noise=[1, 2], theta=[0.5, 0.7], drift=[0.2, -0.1], interval=40, step=3
    )
    draw = np.random.default_rng(1)
    incoming = draw.normal(50, 3, runs)
    frame = frame.assign(incoming=incoming, measurement=frame["measurement"] + 0.8 * incoming)
    return frame.assign(measured_at=frame["time"] + draw.integers(0, 25, runs))


def test_late_results_against_a_naive_replay(tmp_path):
    frame, bases, estimates, waiting, errors = late_log(), {}, {}, [], []
    for run in frame.itertuples():
        for known, _, thread, residual in sorted(waiting):
            if known <= run.time:
                estimates[thread] = 0.4 * residual + 0.6 * estimates.get(thread, 0)
        waiting = [each for each in waiting if each[0] > run.time]
        thread, value = (run.tool, run.product), run.measurement - 0.8 * run.incoming
        if thread in bases:
            errors.append(value - bases[thread] - estimates.get(thread, 0))
            known = max(run.measured_at, run.time + 1)
            waiting.append((known, run.time, thread, value - bases[thread]))
        bases.setdefault(thread, value)
    history = read_history(saved(frame, tmp_path), incoming_gain=0.8)
    assert errors_of(history, "product-ewma", {}, 100) == pytest.approx(errors)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("guards", [{}, {"deadband": 0.3, "max_move": 4, "flyer_limit": 2}])
def test_the_compiled_replay_equals_that_of_a_subclass(tmp_path, policy, guards):
    class InPython(POLICIES[policy]):
        def estimate(self, run):
            return super().estimate(run)

    frame = late_log(150)
    frame.loc[::5, "measurement"] = np.nan
    history = read_history(saved(frame, tmp_path))
    compiled, plain = (errors_of(history, kind, guards, 80) for kind in (policy, InPython))
    assert compiled == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("policy", ["double-ewma", "kalman"])
def test_maintenance_is_put_to_use(tmp_path, policy):
    path = saved(simulate_log(1000, drift=[0.5], interval=40), tmp_path)
    told, untold = (read_history(path, ignore=each) for each in ([], ["maintenance"]))
    assert replay(told, policy).holdout_mse < 0.3 * replay(untold, policy).holdout_mse


def test_kalman_loses_little_when_results_come_out_of_order(tmp_path):
    frame, delays = simulate_log(3000, theta=[0.3]), np.random.default_rng(0).integers(0, 21, 3000)
    errors = [
        replay(
            read_history(saved(frame.assign(measured_at=frame["time"] + d), tmp_path)),
            "kalman",
            tune=False,
        ).mse
        for d in (delays, 10)
    ]
    assert errors[0] < errors[1]  # since some result is nearly always fresher than 10 runs


def test_a_maintenance_on_a_row_of_its_own_or_of_a_lost_run_still_counts(tmp_path):
    rows = ["1,T,A,5,", "2,T,A,6,no", "3,T,,,Yes", "4,T,A,7,", "5,T,A,8,", "6,T,A,,x", "7,T,A,9,0"]
    (tmp_path / "log.csv").write_text(
        "\n".join(["time,tool,product,measurement,maintenance", *rows])
    )
    assert read_history(tmp_path / "log.csv").timeline.wear.tolist() == [1, 1, 2, 1]


def test_the_incoming_gain_is_fitted_past_a_flyer_and_fed_forward(tmp_path):
    frame = late_log(1000)
    given = replay(read_history(saved(frame, tmp_path), incoming_gain=0.8), "jade", tune=False)
    frame.loc[500, "incoming"] = 9000
    history = read_history(saved(frame, tmp_path))
    assert history.log.fitted_incoming_gain.low < 0.8 < history.log.fitted_incoming_gain.high
    assert history.outliers == [502]
    assert replay(history, "jade", tune=False).mse == pytest.approx(given.mse, rel=0.02)


@pytest.mark.parametrize(("by", "dither"), [(("tool", "product"), 1.5), (("tool",), 8)])
def test_gains_are_fitted_where_the_recipes_vary_of_their_own_accord(tmp_path, by, dither):
    frame = controlled(simulate_log(2000), GAINS, by=by, dither=dither)
    log = read_history(saved(frame, tmp_path)).log
    assert log.gain == pytest.approx(list(GAINS.values()), rel=0.08)
    assert list(log.fitted_gains) == list(GAINS)


@pytest.mark.parametrize("by", [("tool", "product"), ("tool",), ("product",)])
def test_recipes_that_only_answer_the_measurements_tell_no_gain(tmp_path, by):
    frame = simulate_log(3000, noise=[1, 1], theta=[0.6, 0.6], drift=[0.02, 0.02])
    path = saved(controlled(frame, GAINS, by=by), tmp_path)
    try:
        fitted = read_history(path).log.gain
    except InputError as error:
        assert "cannot tell" in str(error)  # noqa: PT017
    else:  # another tool's errors move the recipe as a dither would
        assert by == ("product",)
        assert fitted == pytest.approx(list(GAINS.values()), rel=0.1)


def test_a_gain_for_each_product_by_flag_or_by_column(run):
    free = simulate_log(200)
    frame, options = controlled(free, GAINS), ("--json", "--weight", 0.4)
    expected = scores(run(free, *options).json())["jade"]["mse"]
    for outcome in (
        run(frame, *options, "--gain", 2, "--gain", "P00=-5"),
        run(frame.assign(gain=frame["product"].map(GAINS)), *options),
    ):
        assert scores(outcome.json())["jade"]["mse"] == pytest.approx(expected)


def test_a_long_log_is_tuned_on_its_start_and_scored_on_all(tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.run_to_run.log_tuning._LONG_LOG", 500)
    monkeypatch.setattr("baselines.run_to_run.log_tuning._SAMPLE", 200)
    history = read_history(saved(simulate_log(1000), tmp_path))
    with pytest.warns(UserWarning, match="first 200 scored runs"):
        found = replay(history, "product-ewma")
    assert found.parameters == replay(history.head(200), "product-ewma", holdout=0).parameters
    assert found.mse == replay(history, "product-ewma", **found.parameters).mse


def test_ties(run):
    found = run(simulate_log(600, offsets=[100]), "--json", "--weight", 0.4).json()
    together = {found["best"], *found["tied"]}
    assert {"tool-ewma", "product-ewma"} <= together  # one thread: the very same controller
    assert "none" not in together
    found = run(
        simulate_log(3000, offsets=[9] * 8), "--json", "--policy=tool-ewma", "--policy=product-ewma"
    ).json()
    assert (found["best"], found["tied"]) == ("tool-ewma", [])


def test_guards_in_a_replay(run):
    options = "--json", "--weight", 0.4, "--policy", "product-ewma"
    free, held, slow = (
        scores(run(simulate_log(400, drift=[0]), *options, *guard).json())["product-ewma"]
        for guard in ([], ["--deadband", 1], ["--max-move", 0.1])
    )
    assert (free["share_of_recipes_moved"], held["share_of_recipes_moved"] < 0.4) == (1, True)
    assert slow["mean_recipe_move"] <= 0.1 < free["mean_recipe_move"]


@pytest.mark.parametrize(("name", "start"), [("chart.png", b"\x89PNG"), ("chart.pdf", b"%PDF")])
def test_charts_are_written_and_overwrite_nothing(run, tmp_path, name, start):
    frame = late_log(80).assign(lower=100, upper=200).replace({"P00": r"$\bad$"})
    options = "--plot", name, "--weight", 0.4, "--policy", "jade"
    assert run(frame, *options).status == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert "--overwrite" in run(frame, *options).err


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"measured_at": 5}, [], "line 8, column 'measured_at'"),
        ({"maintenance": "soon"}, [], "--ignore maintenance"),
        ({"lower": -3, "upper": 3, "target": 100}, [], "either side of the target"),
        ({"recipe": 1, "gain": range(30)}, [], "one gain"),
        ({"recipe": 1}, [], "cannot tell"),
        ({"recipe": 1}, ["--gain", "P0=1"], "Did you mean"),
        ({}, ["--target", "high"], "PRODUCT=NUMBER"),
        ({}, ["--ignore", "tool"], "optional column"),
        ({}, ["--max-move", 0], "max_move"),
        ({}, ["--plot", "chart.txt"], ".png"),
        ({}, ["--twin", "log.csv", "--overwrite"], "the log itself"),
    ],
)
def test_bad_input_exits_2(run, change, options, message):
    outcome = run(simulate_log(30).assign(**change), *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
