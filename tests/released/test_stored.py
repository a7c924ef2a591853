"""What a release left half done goes on today. Finished files are tested beside their readers."""

import json
import shutil
from pathlib import Path

import pytest

from baselines.dispatch.evolution import train_rule

SAMPLES = Path(__file__).parent.parent / "samples"


def test_an_agents_training_goes_on(cli):
    pytest.importorskip("stable_baselines3")
    shutil.copy(SAMPLES / "agent-1.checkpoint", "agent.checkpoint")
    options = "plants=4", "layers=[8]", "evaluation_episodes=2", "n_steps=16", "batch_size=32"
    command = ["train", "ControlWafers", "--out", "agent", "--steps", 640, "--set", "days=5"]
    for option in options:
        command += ["--option", option]
    assert cli(*command, "--json").json()["resumed_at"] == 300


def test_a_rules_training_goes_on(tmp_path):
    def train(name):
        told = []
        settings = {"scenario": {"days": 2}, "options": {"generations": 2, "population": 4}}
        found = train_rule("MiniFabDispatch", tmp_path / name, notify=told.append, **settings)
        return found.learning_curve["mean"], " ".join(told)

    shutil.copy(SAMPLES / "rule-1.checkpoint", tmp_path / "old.checkpoint")
    continued, told = train("old")
    assert "from generation 1" in told
    assert continued == pytest.approx(train("new")[0])


def test_a_results_folder_goes_on_and_keeps_its_episodes(cli):
    shutil.copytree(SAMPLES / "results-1-second-release", "old")
    journal = Path("old/episodes.jsonl")
    stored = journal.read_text()
    environments = "RunToRunModule", "ControlWafers", "MiniFabDispatch"
    options = "--policy", "random", "--episodes", 2, "--jobs", 1, "--out", "old", "--json"
    results = cli("bench", *environments, *options).json()["results"]
    assert journal.read_text().startswith(stored)
    episodes = [json.loads(line) for line in stored.splitlines()]
    for result in results:
        costs = [each["cost"] for each in episodes if each["env"] == result["env"]]
        assert result["cost"] == pytest.approx(sum(costs) / 2)
    assert len(results) == 3
