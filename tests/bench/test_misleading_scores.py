"""What must not pass in silence: peeking, impossible costs, and policies made for other plants."""

import copy
import io
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from fabgym.bench import Recipe
from fabgym.bench.results.details import chosen_table, detail_tables, pairs_table
from fabgym.cli.output import progress_bar
from fabgym.core.scenario import LowerBound
from tests.bench.toy import Proportional, ToyEnv, ToyScenario, by_hand


class Bounded(ToyScenario):
    def bound(self):
        return LowerBound(self.noise[0] ** 2, "the noise")

    def remarks(self):
        return ["It is only a toy."] * (self.pull > 0.9)

    def notes(self, metrics):
        return ["it swung widely"] * (metrics["peak"] > 2)


class BoundedEnv(ToyEnv):
    scenario_type = Bounded


def foreseen(env, observation):
    """The action that cancels the next shock of `env`."""
    return -copy.deepcopy(env).step([0.0])[0]


class Twin:
    """Runs a plant of its own on the seed that it is given."""

    def seed(self, seed):
        self.model = ToyEnv()
        self.model.reset(seed=seed)

    def act(self, observation):
        action = foreseen(self.model, observation)
        self.model.step(action)
        return action


class BatchTwin(fabgym.Policy):
    def seed(self, seed):
        self.first = seed

    def start(self):
        self.twins = np.array([Twin() for _ in self.plants])
        for plant, twin in enumerate(self.twins):
            twin.seed(self.first + plant)

    def choose(self, observations):
        return np.array([twin.act(None) for twin in self.twins])


class Peeks:
    def __init__(self, env):
        self.env = env

    def act(self, observation):
        return foreseen(self.env, observation)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_policy_cannot_foresee_the_plant_by_its_seed(wrapped):
    twin = Twin()
    twin.seed(3)
    assert by_hand(ToyEnv(), twin.act, [3])[0] < 1e-12  # with the episode's own seed it would
    env = gym.wrappers.TimeLimit(ToyEnv(), 20) if wrapped else ToyEnv()
    for each in fabgym.compare([Twin, BatchTwin], env, episodes=6).values():
        assert each.costs.min() > 0.01


def test_a_policys_seed_fits_numpys_global_generator_and_differs_in_each_episode():
    seen = []

    class Notes(Twin):
        def seed(self, seed):
            np.random.seed(seed)  # noqa: NPY002
            seen.append(seed)
            super().seed(seed)

    fabgym.evaluate(Notes, ToyEnv(steps=1), episodes=20, seed=2 * 10**9)
    assert len(set(seen) - set(range(2 * 10**9, 2 * 10**9 + 20))) == 20


def test_a_cost_below_a_true_bound_is_flagged_and_one_that_attains_it_is_not():
    result = fabgym.compare([Peeks, Proportional], BoundedEnv(), episodes=5)
    assert "Peeks: its cost is below the lower bound of 0.01" in str(result)
    for seed in range(0, 400, 10):
        assert not fabgym.evaluate(Proportional, BoundedEnv(), episodes=10, seed=seed).notes
    assert not fabgym.evaluate(Peeks, ToyEnv(), episodes=5).notes  # whose bound is a yardstick


def test_a_doubt_stands_under_every_table(tmp_path, no_pictures):
    class Foreign(Proportional):
        caveats = ("was trained elsewhere",)

    policies = {"agent": Foreign, "idle": lambda observation: [0.0]}
    result = fabgym.compare(policies, BoundedEnv(pull=1.2), episodes=2, out=tmp_path)
    swept = fabgym.sweep(policies, BoundedEnv(), "pull", [0.5, 1.2], episodes=2)
    tables = result, *detail_tables(result), pairs_table(result), result.breakdown(), swept
    files = ("summary.csv", "summary.md", "summary.tex", "report.html")
    for text in (*map(str, tables), *((tmp_path / name).read_text() for name in files)):
        assert "was trained elsewhere" in text
        assert "it swung widely" in text
    assert "It is only a toy." in str(result)
    assert "At 1.2: It is only a toy." in str(swept)


def test_a_controller_under_another_action_box_is_doubted():
    rescaled = gym.wrappers.RescaleAction(ToyEnv(), np.float32(-5), np.float32(5))
    assert (
        "the wrappers expect Box(-5.0"
        in fabgym.evaluate(Proportional, rescaled, episodes=1).notes[0]
    )


def test_one_episode_has_no_interval():
    policies = [Proportional, Recipe("weak", Proportional, {"gain": 0.1})]
    result = fabgym.compare(policies, ToyEnv(), episodes=1)
    assert "(no interval)" in str(result)
    assert "(noise)" not in str(result) + str(pairs_table(result))
    assert "within the noise" not in str(result)
    assert [record["within_noise"] for record in result.records()] == [None, None]
    assert str(fabgym.sweep(policies, ToyEnv(), "pull", [0.5], episodes=1)).count("*") == 1


def test_a_mean_over_only_some_episodes_says_so_and_its_column_stays():
    class Sometimes(ToyEnv):
        def metrics(self):
            return {"rare": super().metrics()["final[above]"], "never": np.nan}

    result = fabgym.compare({"idle": lambda observation: [0.0]}, Sometimes(), episodes=8)
    count = sum(np.isfinite(episode.metrics["rare"]) for episode in result["idle"].episodes)
    (table,) = detail_tables(result)
    assert (table.header[-1], table.rows[0][-1]) == ("never", "-")
    assert f"idle: only {count} of 8 episodes have a value for rare." in table.notes


def test_automatic_values_are_shown():
    policies = [Proportional, Recipe("given", Proportional, {"gain": 0.1})]
    result = fabgym.compare(policies, ToyEnv(pull=0.25), episodes=2)
    assert (result["Proportional"].chosen, result["given:gain=0.1"].chosen) == ({"gain": 0.25}, {})
    assert chosen_table(result).rows == [["Proportional", "gain=0.25"]]


def test_a_metric_is_paired_on_the_episodes_in_which_both_policies_have_it():
    result = fabgym.compare({"idle": lambda _: [0.0], "p": Proportional}, ToyEnv(), episodes=30)
    frame = result.to_pandas(episodes=True).pivot(index="seed", columns="policy")["final[above]"]
    differences = (frame["p"] - frame["idle"]).dropna()
    paired = result["p"].minus(result["idle"], "final[above]")
    assert (paired.episodes, paired.mean) == (len(differences), pytest.approx(differences.mean()))
    rows = result.breakdown("final", reference="idle").rows
    assert [row[:2] for row in rows] == [["above", "idle"], ["above", "p"]]
    assert f"({differences.mean():+.3g} ±" in rows[1][2]


@pytest.mark.parametrize("encoding", ["cp949", "cp1252", "ascii"])
def test_output_survives_any_encoding(cli, monkeypatch, no_pictures, encoding):
    Path("식각.py").write_text("def hold(observation): return [0.0]\n")
    written = io.BytesIO()
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, encoding, write_through=True))
    outcome = cli("bench", "RunToRun", "--set", "runs=5", "--policy", "식각.py:hold")
    assert outcome.status == 0
    name = "식각" if encoding == "cp949" else r"\uc2dd\uac01"
    assert f"{name}.py:hold" in written.getvalue().decode(encoding)


def test_a_pipe_gets_lines_of_progress_while_the_work_goes_on(capsys, monkeypatch):
    seconds = 0
    monkeypatch.setattr("fabgym.cli.output.monotonic", lambda: seconds)
    with progress_bar("fitting") as update:
        for seconds in range(31):
            update(seconds, 1000)
        lines = capsys.readouterr().err.splitlines()
    assert lines == ["fitting 0% 0:00:00", "fitting 1% 0:00:15", "fitting 3% 0:00:30"]
