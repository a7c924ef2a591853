"""The floor that every controller should clear."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces

from fabgym import Policy
from fabgym.toolkit import Array, FloatArray, checked_number


class RandomPolicy(Policy):
    """Uniform over the action space, or over the candidates of a dispatching decision."""

    def __init__(self, env: Any, *, seed: int = 0) -> None:
        super().__init__(env)
        self._salt = int(checked_number("seed", seed, low=0, integer=True))
        self._space = deepcopy(self.codec.action_space)
        self._unit_box = self._space == spaces.Box(-1, 1, self._space.shape or (1,))
        self.seed(0)

    def seed(self, seed: int) -> None:
        self._seed = seed
        self._generators: list[np.random.Generator] = []

    def choose(self, observations: FloatArray) -> Array:
        for plant in range(len(self._generators), len(observations)):
            # The spawn key keeps these draws apart from those of a plant with the same seed.
            entropy = np.random.SeedSequence(self._seed + plant, spawn_key=(self._salt,))
            self._generators.append(np.random.default_rng(entropy))
        generators = self._generators[: len(observations)]
        masks = self.codec.action_masks(observations)
        if masks is None and not self._unit_box:
            samples = map(self._sample, generators)
            nested = self._space.shape is None
            return np.fromiter(samples, object) if nested else np.array(list(samples))
        shape = self._space.shape if masks is None else masks.shape[1:]
        draws = np.array([generator.random(shape) for generator in generators])
        if masks is None:
            return (2 * draws - 1).astype(np.float32)
        return np.argmax(draws * masks, axis=1)

    def _sample(self, generator: np.random.Generator) -> Any:
        self._space.seed(int(generator.integers(2**31)))
        return self._space.sample()
