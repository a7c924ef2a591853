import gymnasium as gym
import pytest

from fabgym.fab import generate_fab

pytest.importorskip("pettingzoo")
from pettingzoo.test import api_test, seed_test

from fabgym.fab.dispatch.multi_agent import MultiAgentDispatch

KEYWORDS = {"fab": generate_fab(machines=40, layers=4), "days": 1, "warmup": 2}


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")  # its advice on names and on dicts
def test_it_passes_pettingzoos_own_tests():
    api_test(MultiAgentDispatch(**KEYWORDS), num_cycles=100)
    api_test(MultiAgentDispatch("MiniFabDispatch", days=2), num_cycles=100)
    seed_test(lambda: MultiAgentDispatch(**KEYWORDS), num_cycles=50)


def test_the_agents_take_the_single_agents_steps_in_turn():
    keywords = {**KEYWORDS, "stations": ["Litho*", "Etch*"]}
    single, many = gym.make("fabgym/FoundryDispatch-v0", **keywords), MultiAgentDispatch(**keywords)
    codec, total, returns = single.unwrapped.codec, 0.0, dict.fromkeys(many.possible_agents, 0.0)
    observation, _ = single.reset(seed=2)
    many.reset(seed=2)
    for agent in many.agent_iter():
        seen, reward, _, over, _ = many.last()
        returns[agent] += reward
        if not over:
            assert (seen["observation"] == observation).all()
            assert list(codec.fab.stations)[codec.decode(observation[None]).station[0]] == agent
            observation, reward, *_ = single.step(1)
            total += reward
        many.step(None if over else 1)
    assert total != 0
    assert returns == pytest.approx(dict.fromkeys(many.possible_agents, total))
