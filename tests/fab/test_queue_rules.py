"""The rules of queueing networks, and the queue lengths that rules and agents see."""

import gymnasium as gym
import pytest

from fabgym import InputError
from fabgym.fab import rule, simulate

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")


def network(lots):
    """A visits x, y and x again, and B visits x. `lots` wait at those four steps, in this order."""
    steps = [("A", 0), ("A", 1), ("A", 2), ("B", 0)]
    a = [{"station": "x", "time": 1}, {"station": "y", "time": 50}, {"station": "x", "time": 2}]
    return {
        "time_unit": "day",
        "stations": {"x": {}, "y": {}},
        "products": {"A": {"route": a}, "B": {"route": [{"station": "x", "time": 4}]}},
        "initial": [
            {"product": product, "step": step, "count": count}
            for (product, step), count in zip(steps, lots, strict=True)
        ],
    }


def served(lots, chosen):
    events = simulate(network(lots), 45, rule=chosen, events=True).events
    return " ".join(f"{row.product}{row.step}" for row in events.itertuples())


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("lbfs", "B0 B0 B0 A2 A2 A2 A0 A0"),
        # Lots times rate begin at 2, 1.5 and 0.75. Ties go to the lot that was made first.
        ("max-weight", "A0 A2 A0 A2 B0 A2 B0 B0"),
        # With one lot at y, the first step's pressure is 1, and then -1.
        ("max-pressure", "A2 A0 A2 B0 A2 B0 B0 A0"),
    ],
)
def test_the_order_of_service_by_hand(name, order):
    assert served([2, 1, 3, 3], name) == order


@rule
def longest_queue(lot):
    others = 0.0
    for index in range(int(lot.queue_count)):
        if index != lot.queue_index:
            others += lot.queue_lengths[index]
    return others


def test_a_rule_reads_every_queue_length():
    assert served([1, 1, 2, 4], longest_queue) == "B0 B0 A2 B0 A0 A2 B0"
    with pytest.raises(
        InputError, match="holds 256 steps, and the lot types of this fab have 1322"
    ):
        simulate("foundry", 1, rule=longest_queue)
    with pytest.raises(InputError, match="holds 256 steps"):
        gym.make("fabgym/FabDispatch-v0", fab="foundry").unwrapped.run_rule(longest_queue, 0)


def test_the_keyword_appends_every_queue_length_to_the_observation():
    fab = network([2, 1, 3, 300])
    plain, _ = gym.make("fabgym/FabDispatch-v0", fab=fab).reset(seed=0)
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, queue_lengths=True)
    observation, _ = env.reset(seed=0)
    codec = env.unwrapped.codec
    assert observation in env.observation_space
    assert observation[:-4].tolist() == plain.tolist()
    assert codec.queues == [("A", 0), ("A", 1), ("A", 2), ("B", 0)]
    assert codec.queue_lengths(observation[None]).tolist() == [[2, 1, 3, 300]]
    assert codec.queue_lengths(env.step(0)[0][None]).tolist() == [[1, 2, 3, 300]]
