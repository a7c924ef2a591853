"""Any registered plant with short episodes, so that the tests meet their ends."""

from functools import cache

import gymnasium as gym

from fabgym.toolkit import env_type


def small(env_id):
    """Keywords that make a plant cheap, where its defaults are dear or hardly offer a choice."""
    fields = env_type(env_id).scenario_type.model_fields
    fab = {"fab": "intel"} if env_id.startswith("fabgym/Fab") else {}
    return fab | ({"warmup": 1} if "warmup" in fields and fields["warmup"].default else {})


@cache
def keywords(env_id):
    scenario = env_type(env_id).scenario_type.load(**small(env_id))
    chosen = small(env_id) | {scenario.length_field: 25 if scenario.episode_steps else 4}
    while not _ends_soon(gym.make(env_id, **chosen)):
        chosen[scenario.length_field] /= 2
    return chosen


def _ends_soon(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    return any(env.step(action)[3] for action in samples(env, 60))


def make(env_id, **more):
    env = gym.make(env_id, **keywords(env_id), **more)
    env.action_space.seed(0)
    return env


def make_vec(env_id, plants, **more):
    env = gym.make_vec(env_id, plants, **keywords(env_id), **more)
    env.action_space.seed(0)
    return env


def samples(env, count):
    return [env.action_space.sample() for _ in range(count)]
