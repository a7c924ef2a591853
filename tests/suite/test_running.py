"""`fabgym suite` and `fabgym.suite.run`, on the real tasks with few episodes."""

import json
import os
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
import baselines.suite
from baselines.rl import Agent
from fabgym import InputError, suite
from fabgym.bench import Recipe
from fabgym.tasks import SPLITS, TASKS, VERSION
from tests.fab.small_smt2020 import write_folder

pytestmark = pytest.mark.usefixtures("few_episodes")

MINE = """
from baselines.control_wafers import FairShare
from wafer_settings import SAFETY

class Mine(FairShare):
    def __init__(self, env, extra=0.0):
        super().__init__(env, safety=SAFETY + extra)
"""


def by_hand(task, split, policy, seed):
    """An episode's cost and floor, from a plain step loop."""
    env = gym.make(TASKS[task].env_id(split))
    policy, costs = policy(env), []
    observation, truncated = env.reset(seed=seed)[0], False
    while not truncated:
        observation, _, _, truncated, info = env.step(policy.act(observation))
        costs.append(info["cost"])
    return np.mean(costs), np.mean(np.square(env.unwrapped.true_scenario().noise))


def test_the_score_is_that_of_a_plain_step_loop(cli):
    found = cli(
        "suite", "run-to-run", "--policy", "double-ewma", "--split", "shifted", "--json"
    ).json()
    task = TASKS["run-to-run"]
    (reference, floor), (cost, _) = (
        np.mean(
            [by_hand(task.name, "shifted", policy, task.seed("shifted") + k) for k in range(4)], 0
        )
        for policy in (
            baselines.recipe("kalman", **task.parameters),
            baselines.recipe("double-ewma"),
        )
    )
    own, theirs = found["results"]
    assert (own["policy"], own["score"], own["score_ci95"]) == ("reference", 0, [0, 0])
    assert [theirs[key] for key in ("task", "split", "policy")] == [
        "run-to-run",
        "shifted",
        "double-ewma",
    ]
    assert theirs["cost"] == pytest.approx(cost)
    assert theirs["score"] == pytest.approx(100 * (reference - cost) / (reference - floor))
    assert theirs["score_ci95"][0] < theirs["score"] < theirs["score_ci95"][1]
    assert (found["overall"], found["suite_version"]) == ([], VERSION)


def test_only_a_policy_on_all_tasks_has_an_overall_score(monkeypatch):
    def crashes(observation):
        raise RuntimeError("no idea")

    monkeypatch.setitem(
        TASKS, "mini-fab", TASKS["mini-fab"]._replace(reference="spt", parameters={})
    )
    mixed = dict.fromkeys(TASKS, "reference") | {"run-to-run": "jade", "module": crashes}
    mixed["mini-fab"] = "fifo"
    found = suite.run({"mixed": mixed, "some": "kalman"}, split="nominal", quick=True)
    scores = {each.task: each for each in found.scores if each.policy == "mixed"}
    assert (scores["module"].status, scores["module"].score) == ("failed", -100)
    assert scores["run-to-run"].score < -1000
    reference, overall = found.overall
    assert (reference.policy, reference.score, overall.policy) == ("reference", 0, "mixed")
    assert overall.score == pytest.approx((-100 - 100 + scores["mini-fab"].score) / 7)
    assert [e.task for e in found.scores if e.policy == "some"] == [
        "run-to-run",
        "high-mix",
        "module",
    ]
    assert "some does not enter control-wafers" in str(found)
    assert "no idea" in str(found)


def test_refusing_the_shifted_split_is_a_failure_there():
    def choosy(env):
        if "shifted" in env.spec.id:
            raise InputError("not this one.")
        return baselines.make("kalman", env)

    found = suite.run({"choosy": Recipe("choosy", choosy)}, "run-to-run")
    assert [e.status for e in found.scores if e.policy == "choosy"] == ["ok", "failed"]


def test_an_agent_that_trained_on_the_shifted_split_is_marked():
    def agent(env, trained_on):
        found = baselines.suite.recipes("ppo", "run-to-run")[0](env)
        header = found.file.header.model_copy(update={"environment": trained_on})
        return Agent(env, replace(found.file, header=header))

    ids = {split: TASKS["run-to-run"].env_id(split) for split in SPLITS}
    entries = {split: Recipe(split, agent, {"trained_on": ids[split]}) for split in SPLITS}
    _, fair, unfair = suite.run(entries, "run-to-run", split="shifted").scores
    assert "trained" not in " ".join(fair.notes)
    assert "do not count" in " ".join(unfair.notes)


def test_a_results_folder_repeats_its_run_from_its_own_files(cli, tmp_path, monkeypatch):
    work = tmp_path / "my work"
    (work / "agents").mkdir(parents=True)
    (work / "mine.py").write_text(MINE)
    (work / "wafer_settings.py").write_text("SAFETY = 1.0")
    for seed in (0, 1):
        for task in ("control-wafers", "run-to-run"):
            shutil.copy(baselines.suite.agent_file("ppo", task, seed), work / "agents")
    policies = (
        "--policy",
        "my work/mine.py:Mine:extra=0.1",
        "--policy",
        "my work/agents/{task}-*.npz",
    )
    command = "suite", "control-wafers", "run-to-run", *policies, "--quick", "--split", "nominal"
    first = cli(*command, "--out", "run", "--json").json()
    assert first["not_entered"] == {
        policies[1]: {"run-to-run": "Mine is written for a ControlWafersCodec."}
    }
    assert [len(each["members"]) for each in first["results"]] == [0, 2, 0, 0, 2]

    shutil.rmtree(work)
    monkeypatch.delitem(sys.modules, "wafer_settings")
    monkeypatch.chdir("run")
    stored = json.loads(Path("suite.json").read_text())
    assert (stored["format_version"], stored["suite_version"]) == (1, VERSION)
    assert stored["results"] == first["results"]
    again = cli(*shlex.split(stored["command"])[1:], "--json").json()
    assert [e["score"] for e in again["results"]] == [e["score"] for e in first["results"]]

    episodes = pd.read_csv("episodes.csv").query("task == 'control-wafers'")
    costs = episodes.groupby("policy")["cost"].mean()
    scores = 100 * (costs["reference"] - costs) / (costs["reference"] - episodes["floor"].mean())
    assert scores[policies[3]] == pytest.approx(first["results"][-1]["score"])
    described = stored["tasks"][0]
    env = gym.make(described["env"], **described["keywords"])
    assert env.unwrapped.scenario == gym.make(TASKS["run-to-run"].env_id()).unwrapped.scenario


def test_an_interrupted_run_goes_on_and_gives_the_same_scores(tmp_path, capsys):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    arguments = {"policies": ["jade"], "tasks": "run-to-run"}
    with pytest.raises(KeyboardInterrupt):
        suite.run(**arguments, out=tmp_path, progress=interrupt)
    resumed = suite.run(**arguments, out=tmp_path)
    assert "episodes were reused" in capsys.readouterr().err
    assert resumed.scores == suite.run(**arguments).scores
    with pytest.raises(InputError, match="different experiment"):
        suite.run(**arguments, quick=True, out=tmp_path)


@pytest.mark.slow
def test_a_cluster_gives_the_same_scores(cli):
    distributed = pytest.importorskip("distributed")
    command = (
        "suite",
        "control-wafers",
        "foundry",
        "--policy",
        "learned",
        "--split",
        "shifted",
        "--quick",
        "--json",
    )
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory="dask",
    ) as cluster:
        there = cli(*command, "--scheduler", cluster.scheduler_address, "--out", "there").json()
    assert there["results"] == cli(*command, "--out", "here").json()["results"]


def test_smt2020_stands_outside_the_overall_score(tmp_path):
    folder = write_folder(tmp_path)
    found = suite.run(["fifo", "learned"], "smt2020", smt2020=folder)
    assert {(each.task, each.split) for each in found.scores} == {("smt2020", "nominal")}
    assert len(found.scores[-1].members) == 3
    assert found.overall == []


def test_the_stored_sample_is_continued(cli):
    shutil.copytree(Path(__file__).parents[1] / "samples" / "suite-1", "old")
    stored = json.loads(Path("old/suite.json").read_text())
    found = cli(*shlex.split(stored["command"])[1:], "--out", "old", "--json").json()
    for new, old in zip(found["results"], stored["results"], strict=True):
        assert new.keys() >= old.keys()
        assert new["score"] == pytest.approx(old["score"], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["relese"], "Did you mean 'release'"),
        (["--split", "test"], "nominal"),
        (["smt2020"], "--smt2020"),
        (["release", "--policy", "kalman"], "enters no task"),
        (["run-to-run", "release", "--policy", "echelon:lead=3"], "lead_time"),
        (["--policy", "agents/{task}-*.npz"], "no file matches"),
        (["--policy", "none.py:Mine"], "no file"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(cli, arguments, cause):
    found = cli("suite", *arguments)
    assert (found.status, found.out, os.listdir()) == (2, "", [])
    assert cause in found.err


@pytest.mark.parametrize(
    ("policies", "cause"),
    [({"reference": "jade"}, "another name"), ({"mine": {"wafers": "lp"}}, "control-wafers")],
)
def test_bad_entries_are_named(policies, cause):
    with pytest.raises(InputError, match=cause):
        suite.run(policies)


def test_every_split_is_a_table():
    found = suite.run({"<b>": "jade"}, "run-to-run")
    assert [found.table(split).rows[0][0] for split in SPLITS] == ["run-to-run"] * 2
    assert "<b>" not in found._repr_html_()
    assert list(found.to_pandas()["split"]) == ["nominal"] * 2 + ["shifted"] * 2
