import numpy as np
import pytest

from baselines.rl.agent_file import AgentFile, Header, LearningCurve, Shape
from baselines.rl.network import Network


@pytest.fixture(scope="session")
def random_agent():
    """An agent file with random weights for an environment with continuous actions."""

    def build(env, baseline=None):
        shape, random = Shape.of(env.unwrapped.codec), np.random.default_rng(0)
        sizes = shape.observations + shape.actions * bool(baseline), 8, shape.actions
        weights = [random.normal(0, 0.2, sizes[i : i + 2]).astype(np.float32) for i in (0, 1)]
        return AgentFile(
            Header(environment="test", shape=shape, baseline=baseline, scenario={}, recipe={}),
            Network(weights, [np.zeros(size) for size in sizes[1:]], "tanh", "clip"),
            LearningCurve(np.array([0, 10]), np.array([2.0, 1.0])),
        )

    return build
