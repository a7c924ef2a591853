"""Changed dynamics, agents or controllers cannot leave stale scores behind."""

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from benchmarks.leaderboard.__main__ import with_stale_agents
from benchmarks.leaderboard.plan import BOARDS
from benchmarks.leaderboard.record import PAGE, agent_hashes, fingerprint, read_record, same, seal
from fabgym.cli.policies import recipe_for
from fabgym.core.ids import full_id

CURE = "the leaderboard is stale: run `make leaderboard`"
RECORDED = read_record()["environments"]


@pytest.mark.parametrize("name", [board.env for board in BOARDS])
def test_trajectory_fingerprint(name):
    assert same(fingerprint(gym.make(full_id(name))), RECORDED[name]["fingerprint"]), CURE


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("RunToRun", {"theta": [0.3, 0.701]}),
        ("RunToRunHighMix", {"metrology_delay": 7}),
        ("ControlWafers", {"holding_cost": 1.001}),
        ("MiniFab", {"action_range": 3.1}),
        ("MiniFabDispatch", {"release_factor": 0.833}),
    ],
)
def test_a_small_change_of_a_plant_changes_its_fingerprint(name, change):
    changed = fingerprint(gym.make(f"fabgym/{name}-v0", **change))
    assert not same(changed, RECORDED[name]["fingerprint"])


def test_the_last_bits_do_not():
    class OtherMachine(gym.Wrapper):
        def step(self, action):
            observation, *rest = super().step(np.nextafter(action, 2))
            return np.nextafter(observation, np.float32(np.inf)), *rest

    for name in ("RunToRun", "ControlWafers", "MiniFab"):
        env = OtherMachine(gym.make(f"fabgym/{name}-v0"))
        assert same(fingerprint(env), RECORDED[name]["fingerprint"])


def test_the_page_was_written_with_this_record_and_these_agents():
    assert seal(read_record()) in PAGE.read_text(encoding="utf-8"), CURE
    for board in BOARDS:
        assert agent_hashes(board.env) == RECORDED[board.env]["agents"], CURE
        assert len(RECORDED[board.env]["agents"]) not in (1, 2)  # too few training seeds


def test_agents_do_not_outlive_their_plant():
    def record(cost, agent):
        return {"plant": {"fingerprint": {"cost": cost}, "agents": {"file": agent}}}

    assert with_stale_agents(record(1, "a"), record(2, "a")) == ["plant"]
    assert not with_stale_agents(record(1, "a"), record(2, "b"))
    assert not with_stale_agents(record(1, "a"), record(1, "a"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(board.env, marks=[pytest.mark.slow] * ("MiniFab" in board.env))
        for board in BOARDS
    ],
)
def test_each_classical_row_still_begins_as_recorded(name):
    # An agent's hash stands for it, since its rounding differs between machines.
    recorded = {p: c for p, c in RECORDED[name]["first_episode"].items() if p[:4] != "ppo:"}
    found = fabgym.compare({text: recipe_for(text) for text in recorded}, name, episodes=1)
    assert {text: found[text].cost for text in recorded} == pytest.approx(recorded, rel=1e-3), CURE
