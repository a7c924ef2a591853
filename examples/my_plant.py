"""A plant of your own: dose an etch bath, whose strength each lot uses up.

python examples/my_plant.py
fabgym train examples/my_plant.py:Bath --steps 20000 --out bath.npz
"""

import numpy as np
from gymnasium import spaces
from pydantic import Field

import fabgym
from fabgym import plant

MAX_DOSE = 4.0  # the dose at action 1; at -1 it is 0


class BathScenario(plant.Scenario):
    lots: int = Field(100, ge=1, description="Lots in an episode.")
    use: float = Field(1.5, description="The mean loss of strength with each lot.")
    noise: float = Field(0.3, ge=0, description="The standard deviation of that loss.")

    def bound(self):
        return plant.LowerBound(self.noise**2, "the loss that nobody can foresee")


class BathCodec(plant.Codec):
    family = "bath"

    def __init__(self, scenario):
        self.use = scenario.use  # all that a controller may know
        self.observation_space = spaces.Box(-10, 10, (1,), np.float32)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)

    def decode(self, observations):
        return observations[:, 0]  # the strength's deviation from its target

    def encode(self, doses, state):
        actions = 2 * doses / MAX_DOSE - 1
        return actions.clip(-1, 1)[:, None], np.abs(actions) <= 1


class Baths(plant.Plants):
    def __init__(self, scenario, size):
        super().__init__(scenario, BathCodec(scenario), size)
        self.lots, self.generators = np.zeros(size, int), [None] * size

    def restart(self, bath, seed):
        self.generators[bath] = np.random.default_rng(seed)
        self.observations[bath] = self.lots[bath] = 0

    def step(self, bath):
        dose = MAX_DOSE * (self.actions[bath, 0] + 1) / 2
        loss = self.generators[bath].normal(self.scenario.use, self.scenario.noise)
        self.observations[bath] = np.clip(self.observations[bath] + dose - loss, -10, 10)
        self.lots[bath] += 1
        cost = self.observations[bath, 0] ** 2
        self.reports[bath] = cost, -0.1 * np.log1p(cost), self.lots[bath] >= self.scenario.lots


class BathEnv(plant.PlantEnv):
    """Dose an etch bath before each lot, to hold its strength on target."""

    scenario_type, plants_type = BathScenario, Baths


class Refill(fabgym.Controller):
    def decide(self, deviation):
        return self.codec.use - deviation


plant.register("example/Bath-v0", BathEnv)

if __name__ == "__main__":
    plant.check_plant("Bath")
    print(fabgym.evaluate(Refill, "Bath", episodes=20))
