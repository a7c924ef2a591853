import gymnasium as gym
import pytest

from baselines.rl import shipped_agent, shipped_seeds
from baselines.rl.recipes import SHIPPED, SHIPPED_SEEDS, default_recipe
from baselines.rl.trial import trial_cost
from fabgym import FabgymWarning, InputError


@pytest.mark.parametrize("env_id", SHIPPED)
def test_each_seed_was_trained_by_todays_recipe(env_id):
    env = gym.make(env_id)
    assert shipped_seeds(env) == list(SHIPPED_SEEDS)
    recipe = default_recipe(env_id, env.unwrapped.codec.family, "ppo")
    for seed in SHIPPED_SEEDS:
        agent = shipped_agent(env, seed)
        assert (agent.environment, agent.recipe["seed"]) == (env_id, seed)
        assert recipe.described().items() <= agent.recipe.items()
    assert shipped_agent(env).recipe["seed"] == SHIPPED_SEEDS[0]


@pytest.mark.parametrize("env_id", SHIPPED)
def test_an_agent_still_scores_what_it_did_when_it_was_trained(env_id):
    """If this fails the plant has changed: run `python -m baselines.rl`."""
    agent = shipped_agent(gym.make(env_id))
    cost = trial_cost(agent, gym.make_vec(env_id, agent.recipe["evaluation_episodes"]))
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
        shipped_agent(gym.make("fabgym/FabDispatch-v0", fab="intel"))


@pytest.mark.parametrize("env_id", SHIPPED)
@pytest.mark.parametrize("steps", [300, 2000, 100_000])
def test_a_short_run_still_has_several_updates(env_id, steps):
    family = gym.make(env_id).unwrapped.codec.family
    recipe = default_recipe(env_id, family, "ppo").sized(steps, None)
    rollout = recipe.plants * recipe.settings["n_steps"]
    assert steps >= 4 * rollout
    assert rollout % recipe.settings["batch_size"] == 0
