"""What the frozen tasks promise."""

import hashlib
import json
import subprocess
import sys
import warnings
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from baselines.suite import METHODS, agent_file
from benchmarks.leaderboard.record import read_record, same, suite_record
from fabgym.core.seeds import SUITE_SEEDS, TUNING_SEEDS
from fabgym.tasks import SPLITS, TASKS, VERSION, smt2020_task
from fabgym.toolkit import read_archive

every_task = pytest.mark.parametrize("task", TASKS.values(), ids=list(TASKS))
every_split = pytest.mark.parametrize("split", SPLITS)


def test_the_tasks_are_frozen():
    text = json.dumps([*TASKS.values(), smt2020_task("")])
    found = hashlib.sha256(text.encode()).hexdigest()[:16]
    assert (VERSION, found) == (1, "524b473abfd4f5d9"), (
        "a changed task takes a new version of the suite"
    )


@every_task
@every_split
def test_the_plants_agents_and_references_are_those_of_the_leaderboard(task, split):
    found, recorded = suite_record(task, split), read_record()["environments"][task.env_id(split)]
    assert same(found["fingerprint"], recorded["fingerprint"])
    assert found["agents"] == recorded["agents"]
    assert found["reference"] == pytest.approx(recorded["reference"], rel=1e-3)


def test_no_seed_serves_twice():
    tasks = [*TASKS.values(), smt2020_task("")]
    blocks = sorted(
        (t.seed(split), t.seed(split) + t.episodes) for t in tasks for split in t.splits
    )
    assert all(end <= start for (_, end), (start, _) in pairwise(blocks))
    assert all(start in SUITE_SEEDS and end in SUITE_SEEDS for start, end in blocks)


def intervals(given):
    given = given.get("factor") if isinstance(given, dict) else given
    return np.reshape(given, (-1, 2))


@every_task
def test_every_shifted_plant_lies_outside_the_nominal_ranges(task):
    outside = []
    for key, given in task.shifted.items():
        if key == "fab":
            outside.append("foundry" not in given["choices"])
        else:
            ((low, high),), shifted = intervals(task.nominal[key]), intervals(given)
            outside.append(((shifted[:, 1] <= low) | (shifted[:, 0] >= high)).all())
    assert sum(outside) >= 2


@every_task
@every_split
def test_no_plant_is_overloaded_or_out_of_reach_and_none_has_a_known_end(task, split):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fabgym.FabgymWarning)
        scenario = gym.make(task.env_id(split)).unwrapped.scenario
    assert scenario.ranges[scenario.length_field].keys() == {"least", "mean"}
    assert scenario.nominal() == gym.make(task.env_id()).unwrapped.scenario.nominal()


def _top(task, split):
    """For a fab, the highest load that the ranges allow."""
    ranges = task.keywords(split)["ranges"].items()
    return {key: 2 * [float(np.max(given))] for key, given in ranges if isinstance(given, list)}


@pytest.mark.slow
@every_task
@every_split
def test_the_reference_keeps_up_at_the_highest_load(task, split):
    """On a plant that it cannot keep up with, a run four times as long costs about four times."""
    reference = baselines.recipe(task.reference, **task.parameters)
    scenario = gym.make(task.env_id(split)).unwrapped.scenario
    length, episodes = scenario.length_field, max(task.episodes // 30, 2)
    hardest = _top(task, split) if task.name in ("release", "mini-fab", "foundry") else {}
    costs = []
    for factor in (2, 8):
        steps = factor * scenario.ranges[length]["mean"]
        env = gym.make(
            task.env_id(split), ranges={**scenario.ranges, **hardest, length: [steps, steps]}
        )
        costs.append(
            fabgym.evaluate(reference, env, episodes=episodes, seed=TUNING_SEEDS.start).cost
        )
    print(task.name, split, costs)
    assert costs[1] < 2 * costs[0]


@every_task
@pytest.mark.parametrize("method", METHODS)
def test_each_agent_was_trained_on_the_nominal_ranges_as_its_plan_says(task, method):
    plan = METHODS[method][task.name]
    for seed in range(3):
        kind = "rule" if plan.algo == "cma-es" else "agent"
        header, _ = read_archive(agent_file(method, task.name, seed), kind, 2**28)
        recipe = header.get("recipe", header)
        assert (header.get("environment") or header["env"], recipe["seed"]) == (task.env_id(), seed)
        assert header["scenario"]["ranges"] == task.nominal
        settings = {**recipe, **recipe.get("settings", {}), **recipe.get("options", {})}
        assert settings.items() >= plan.options.items()
        if plan.residual_scale:
            assert header["baseline"]["parameters"].items() >= task.parameters.items()
            assert header["baseline"]["scale"] == plan.residual_scale


def test_the_agents_run_without_pytorch():
    program = """
import sys
import gymnasium as gym
from baselines.suite import METHODS, recipes
from fabgym.tasks import TASKS
for task in TASKS.values():
    env = gym.make(task.env_id())
    for method in METHODS:
        env.step(recipes(method, task.name)[0](env).act(env.reset(seed=0)[0]))
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
