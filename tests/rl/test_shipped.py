from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from baselines.rl import shipped_agent, shipped_seeds
from baselines.rl.curve import trial
from baselines.rl.hyperparameters import default_hyperparameters
from baselines.rl.shipped import SHIPPED, SHIPPED_SEEDS
from fabgym import FabgymWarning, InputError


@pytest.mark.parametrize("env_id", SHIPPED)
def test_each_seed_was_trained_by_todays_recipe(env_id):
    env = gym.make(env_id)
    assert shipped_seeds(env) == list(SHIPPED_SEEDS)
    recipe = default_hyperparameters(env.scenario.training_defaults, "ppo")
    for seed in SHIPPED_SEEDS:
        agent = shipped_agent(env, seed)
        assert (agent.environment, agent.recipe["seed"]) == (env_id, seed)
        assert recipe.described().items() <= agent.recipe.items()
    assert shipped_agent(env).recipe["seed"] == SHIPPED_SEEDS[0]


@pytest.mark.parametrize("env_id", SHIPPED)
def test_an_agent_still_scores_what_it_did_when_it_was_trained(env_id):
    """If this fails the plant has changed: run `python -m baselines.rl`."""
    agent = shipped_agent(gym.make(env_id))
    cost, _ = trial(agent, gym.make_vec(env_id, agent.recipe["evaluation_episodes"]))
    # Another processor may round one action differently, after which the episode differs.
    assert cost == pytest.approx(agent.learning_curve.cost[-1], rel=0.02)


def test_none_fits_a_plant_of_another_size():
    env = gym.make("fabgym/ControlWafers-v0", demand=[5, 6])
    assert shipped_seeds(env) == []
    with pytest.raises(InputError, match="no shipped agent fits"):
        shipped_agent(env)
    with pytest.raises(InputError, match=r"one of \[0, 1, 2\]"):
        shipped_agent(gym.make("fabgym/ControlWafers-v0"), 7)


def test_an_agent_from_another_environment_says_so():
    with pytest.warns(FabgymWarning, match="trained on fabgym/MiniFabDispatch-v0"):
        agent = shipped_agent(gym.make("fabgym/FabDispatch-v0"))
    assert "differs in fab" in agent.caveats[0]


@pytest.mark.parametrize("env_id", SHIPPED)
def test_an_agent_has_no_caveat_on_its_own_plant_however_long_the_episode(env_id):
    """The files lack every field that was added after they were written."""
    length = gym.make(env_id).scenario.length_field
    for env in gym.make(env_id), gym.make_vec(env_id, 2, "sync", **{length: 7}):
        assert shipped_agent(env).caveats == ()


def test_an_agent_names_the_fields_and_the_wrappers_that_differ_from_its_training():
    def caveats(env):
        return " ".join(shipped_agent(env).caveats)

    plant = partial(gym.make, "fabgym/RunToRun-v0")
    assert "another scenario, which differs in drift, noise." in caveats(plant(noise=2, drift=0))
    assert "actions in" in caveats(wrappers.RescaleAction(plant(), np.float32(0), np.float32(1)))
    assert "other bounds" in caveats(wrappers.NormalizeObservation(plant()))
    assert caveats(wrappers.ClipAction(wrappers.RecordEpisodeStatistics(plant()))) == ""


@pytest.mark.parametrize("env_id", SHIPPED)
@pytest.mark.parametrize("steps", [300, 2000, 100_000])
def test_a_short_run_still_has_several_updates(env_id, steps):
    stated = gym.make(env_id).scenario.training_defaults
    recipe = default_hyperparameters(stated, "ppo").sized(steps)
    rollout = recipe.plants * recipe.settings["n_steps"]
    assert steps >= 4 * rollout
    assert rollout % recipe.settings["batch_size"] == 0
