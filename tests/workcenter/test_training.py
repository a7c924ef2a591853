"""`fabgym train` on the workcenter gives a network that scores each action with shared weights."""

import gymnasium as gym
import numpy as np
import pytest

from baselines.rl import load_agent
from baselines.rl.hyperparameters import default_hyperparameters

pytest.importorskip("stable_baselines3")

ID = "fabgym/Workcenter-v0"


def test_the_agents_file_holds_one_small_network_and_can_be_scored(cli):
    short = "--set", "slots=10"
    assert cli("train", "Workcenter", *short, "--steps", 256, "--out", "a.npz").status == 0
    network = load_agent("a.npz", gym.make(ID, slots=10)).file.network
    assert (network.output, network.inputs, network.unscored_features) == ("candidates", 32, 128)
    scored = cli("bench", "Workcenter", *short, "--policy", "a.npz", "--episodes", 2, "--json")
    assert np.isfinite(scored.json()["results"][0]["cost"])


def test_the_exported_network_chooses_as_the_model_does():
    from baselines.rl.algorithms import build, export
    from baselines.rl.vec_env import NativeVecEnv

    env = gym.make_vec(ID, 32)
    chosen = default_hyperparameters(env.scenario.training_defaults, "ppo")
    model = build("ppo", chosen, NativeVecEnv(env), env.codec, seed=0)
    network, (observations, _) = export(model, "relu"), env.reset(seed=0)
    for _ in range(10):
        masks = env.action_masks()
        expected, _ = model.predict(observations, deterministic=True, action_masks=masks)
        assert (network.act(observations, masks) == expected).all()
        observations = env.step(np.maximum(expected, 4))[0]
