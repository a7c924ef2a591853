"""A version with other tasks, splits and score can stand beside version 1."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from fabgym import InputError, suite
from fabgym.core import ids
from fabgym.suite.scores import Estimate
from fabgym.suite.versions import SCORINGS, Scoring, reference_of
from fabgym.tasks import SUITES, TASKS, Split, Suite, Task

pytestmark = pytest.mark.filterwarnings("ignore:.*out of date")


class LaterTask(Task):
    version = 99


def log_ratio(costs, anchors, floors):
    """0 at the standard's cost, and 100 at the reference's."""
    standard, reference = anchors["standard"].mean(), anchors["reference"].mean()
    scores = 100 * np.log(standard / costs.mean(axis=1)) / np.log(standard / reference)
    return Estimate(np.repeat(scores[:, None], costs.shape[1], axis=1), limits=(-50, 200))


@pytest.fixture
def later(monkeypatch):
    task = LaterTask(*TASKS["run-to-run"])._replace(episodes=3, first_seed=340_000_000)
    splits = {**SUITES[1].splits, "validation": Split(shifted=False, seed_offset=1000)}
    version = Suite({task.name: task}, splits, SUITES[1].smt2020)
    anchors = {"standard": lambda task: baselines.recipe("product-ewma"), "reference": reference_of}
    monkeypatch.setitem(SUITES, 99, version)
    monkeypatch.setitem(SCORINGS, 99, Scoring(anchors, log_ratio, (), None, "A log ratio."))
    for env_id, (env, keywords) in version.environments().items():
        ids.register(env_id, gym.spec(f"fabgym/{env}").entry_point, **keywords)
    yield version
    for env_id in version.environments():
        del gym.registry[env_id]


def test_the_first_versions_ids_and_scores_stay(later, few_episodes):
    assert list(later.environments()) == [
        "fabgym-suite/run-to-run-v99",
        "fabgym-suite/run-to-run-shifted-v99",
    ]
    assert ids.full_id("run-to-run") == "fabgym-suite/run-to-run-v1"
    found = suite.run(["jade"], "run-to-run", quick=True)
    assert (found.version, found.splits, found.scores[0].score) == (1, ["nominal", "shifted"], 0)


def test_the_later_version_has_its_own_splits_anchors_and_limits(later, cli):
    command = "suite", "--version", 99, "--policy", "random", "--split", "validation"
    found = cli(*command, "--out", "out", "--jobs", 1, "--json").json()
    standard, reference, random = found["results"]
    assert (found["suite_version"], standard["score"]) == (99, 0)
    assert reference["score"] == pytest.approx(100)
    gain, span = (math.log(standard["cost"] / each["cost"]) for each in (random, reference))
    assert random["score"] == pytest.approx(100 * gain / span)
    assert [each["score"] for each in found["overall"]] == pytest.approx([0, 100, -50])
    stored = json.loads(Path("out/suite.json").read_text())
    assert "--version 99" in stored["command"]
    assert stored["tasks"][0]["first_seed"] == 340_001_000
    assert "standard's cost" in Path("out/summary.md").read_text()
    assert "A log ratio." in Path("out/report.html").read_text()


@pytest.mark.parametrize("version", [0, "1", True, [1]])
def test_an_unknown_version_is_refused(version):
    with pytest.raises(InputError, match="the suite has no version"):
        suite.run(version=version)
