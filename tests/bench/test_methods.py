"""A list of policies is one method, and any metric has intervals."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import baselines
import fabgym
from fabgym.bench import Comparison, Evaluation, Recipe
from fabgym.bench.results.episode import Episode
from fabgym.bench.results.method import method_of
from fabgym.bench.results.plots import trajectories_figure
from fabgym.core.text_table import TextTable
from tests.bench.toy import Proportional, ToyEnv

SEEDS = [Recipe("p", Proportional, {"gain": gain}) for gain in (0.2, 0.5, 0.8)]


def method(costs):
    rows = [[Episode(s, c, 1, 0, {"x": c}) for s, c in enumerate(row)] for row in costs.tolist()]
    return method_of("method", [Evaluation("", "", episodes) for episodes in rows])


def test_a_list_is_the_mean_of_its_members(tmp_path, no_pictures):
    apart = fabgym.compare(SEEDS, ToyEnv(), episodes=6)
    for reused in (0, 18):
        result = fabgym.compare({"all": SEEDS, "one": SEEDS[2]}, ToyEnv(), episodes=6, out=tmp_path)
        assert result["all"].reused == reused
    assert list(result) == ["one", "all"]
    assert result["all"].costs == pytest.approx(np.mean([e.costs for e in apart.values()], axis=0))
    assert result.to_pandas(episodes=True).groupby("policy").size().to_dict() == {
        "all": 18,
        "one": 6,
    }
    assert "all: the mean of 3 members" in str(result)
    swept = fabgym.sweep({"all": SEEDS}, ToyEnv(), "pull", [0.8], episodes=6)
    assert swept.comparisons[0]["all"].ci95 == result["all"].ci95
    broken = fabgym.compare({"all": [*SEEDS, lambda observation: 1 / 0]}, ToyEnv(), episodes=2)
    assert (broken["all"].status, broken["all"].error[:7]) == ("failed", "all[3]:")
    with pytest.raises(fabgym.InputError, match="empty list"):
        fabgym.compare({"none": []}, ToyEnv())


def test_without_noise_in_the_episodes_the_interval_is_students_over_the_members():
    levels = np.array([1.0, 2.0, 4.0])
    expected = stats.t.interval(0.95, 2, levels.mean(), stats.sem(levels))
    found = method(np.repeat(levels[:, None], 5, axis=1))
    assert found.ci95 == pytest.approx(expected) == found.interval("x")
    assert found.minus(method(np.zeros((1, 5)))).ci95 == pytest.approx(expected)


@pytest.mark.parametrize("training", [0, 0.3, 3])
def test_intervals_over_members_and_episodes_keep_their_rate(training):
    draw, hits = np.random.default_rng(7).normal, []
    for _ in range(400):
        shared = draw(size=20)
        one, other = (
            method(training * draw(size=(3, 1)) + shared + draw(size=(3, 20))) for _ in "ab"
        )
        hits.append([low < 0 < high for low, high in (one.ci95, one.minus(other).ci95)])
    cost, difference = np.mean(hits, axis=0)
    assert 0.92 < cost < 0.995
    assert difference > 0.92


def test_a_short_run_that_is_best_does_not_reorder_the_long_ones():
    costs = {"early": [5, 5, 9, 9], "late": [6, 6, 6, 6], "short": [1, 1], "same": [6 + 1e-15] * 4}
    episodes = {n: [Episode(s, c, 1, 0, {}) for s, c in enumerate(row)] for n, row in costs.items()}
    result = Comparison("", {}, [Evaluation("", name, each) for name, each in episodes.items()])
    assert list(result) == ["short", "late", "same", "early"]
    assert result.difference("same", "late").within_noise


def test_any_metric_goes_into_the_tables_with_its_pairs(cli, no_pictures):
    command = "bench", "RunToRun", "--set", "runs=20", "--episodes", 5, "--out", "out"
    command += "--policy", "jade", "--policy", "random", "--metric", "mean_output"
    best, other = cli(*command, "--json").json()["results"]
    difference = other["metrics"]["mean_output"] - best["metrics"]["mean_output"]
    assert other["paired_metrics"]["mean_output"]["difference"] == pytest.approx(difference)
    assert "minus jade [95%]" in cli(*command).out
    assert r"mean\_output & random & 5 &" in Path("out/summary.tex").read_text()
    assert "Did you mean 'mean_output'" in cli(*command, "--metric", "mean_outpt").err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile(tmp_path):
    result = fabgym.compare({"a_b & 50% [x]": SEEDS, "#1 ~^\\": SEEDS[0]}, ToyEnv(), episodes=9)
    scores = fabgym.suite.run({"a_b & 50%": "jade"}, "run-to-run", split="nominal", quick=True)
    tables = result.table(), result.metric_table(), result.breakdown(), scores.table()
    body = "".join(table.to_latex() for table in tables)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, input=b"")
    assert done.returncode == 0


def test_a_wide_table_is_split_by_columns():
    table = TextTable("t", ["name", "aaaa", "bbbb", "cccc"], [["x", "1", "2", "3"]], ["note"])
    first, second = table.split(18)
    assert (first.title, first.rows, first.notes) == ("t", [["x", "1", "2"]], ())
    assert (second.title, second.rows, second.notes) == ("", [["x", "3"]], ["note"])


def test_figures_have_units_and_days_and_leave_out_a_far_bound():
    result = fabgym.compare([baselines.recipe("random")], "MiniFabDispatch", episodes=3)
    (axes,) = result.plot().axes
    assert axes.get_xlabel() == "mean cost per step (lots)\nout of view: reference 5.868"
    assert axes.get_xlim()[0] > 10
    (axes,) = trajectories_figure({"random": result.best.trace}, result.labels).axes
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[-1]) == ("day", pytest.approx(70))
    wide = fabgym.compare(
        {"near": Proportional, "far": lambda _: [0.5]}, ToyEnv(), episodes=3
    ).plot()
    assert "logarithmic scale" in wide.axes[0].get_xlabel()
    assert wide._repr_png_().startswith(b"\x89PNG")
