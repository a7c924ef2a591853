"""A plant small enough to follow by hand: level' = pull * level + action + noise, cost level^2."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from gymnasium import spaces

from fabgym import Analysis, Controller, Tunable
from fabgym.core.codec import Codec
from fabgym.core.env import PlantEnv
from fabgym.core.plants import Plants, report_type
from fabgym.core.scenario import Bound, Scenario
from fabgym.core.vector import PlantVectorEnv


class ToyScenario(Scenario):
    pull: float = 0.8
    noise: tuple[float, ...] = (0.1,)
    steps: int = 30
    ragged: bool = False  # episodes of different lengths

    def bound(self):
        return Bound(self.noise[0] ** 2, "the noise")


class ToyCodec(Codec):
    family = "toy"

    def __init__(self, pull):
        self.pull = pull
        self.observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float32)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)

    def decode(self, observations):
        return observations

    def encode(self, decision, state):
        return decision, ~(np.abs(decision[:, 0]) > 1)


class ToyPlants(Plants):
    report: ClassVar = report_type()

    def __init__(self, scenario, size):
        super().__init__(scenario, ToyCodec(scenario.pull), size)
        self.level, self.peak, self.left = np.zeros(size), np.zeros(size), np.zeros(size, int)
        self.generators = [None] * size

    def restart(self, plant, seed):
        self.generators[plant] = np.random.default_rng(seed)
        self.level[plant] = self.peak[plant] = self.observations[plant] = 0
        self.left[plant] = self.scenario.steps + self.scenario.ragged * (seed % 17)

    def bind_step(self):
        return SimpleNamespace(run=self._move)

    def _move(self, first, last, threads):
        for plant in range(first, last):
            shock = self.scenario.noise[0] * self.generators[plant].normal()
            level = self.scenario.pull * self.level[plant] + self.actions[plant, 0] + shock
            self.level[plant] = self.observations[plant] = level
            self.peak[plant] = max(self.peak[plant], abs(level))
            self.left[plant] -= 1
            self.reports[plant] = level**2, -(level**2), self.left[plant] <= 0

    def metrics(self):
        rare = np.where(self.level > 0, self.level, np.nan)
        return {"peak": self.peak.copy(), "final[above]": rare}

    def describe(self, plant):
        return ""

    def draw(self, figure, plant, trail):
        pass


class ToyEnv(PlantEnv):
    scenario_type = ToyScenario
    plants_type = ToyPlants


class ToyVectorEnv(PlantVectorEnv):
    single = ToyEnv


class Proportional(Controller):
    """Best at gain = pull, which is its default."""

    def __init__(self, env, *, gain=None, bias=0.0):
        super().__init__(env)
        self.gain = self.codec.pull if gain is None else gain
        self.bias = bias

    def decide(self, state):
        return self.bias - self.gain * state

    def search_space(self):
        return {"gain": Tunable(0, 1.5), "bias": Tunable(-0.3, 0.5)}

    def analyse(self, scenario):
        pole = scenario.pull - self.gain
        if abs(pole) >= 1:
            return Analysis(warning="unstable")
        return Analysis(scenario.noise[0] ** 2 / (1 - pole**2))


def by_hand(env, act, seeds, reset=lambda: None):
    """The plain Gymnasium loop that every result must equal."""
    costs = []
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        reset()
        paid, ended = [], False
        while not ended:
            observation, _, _, ended, info = env.step(act(observation))
            paid.append(info["cost"])
        costs.append(sum(paid) / len(paid))
    return costs
