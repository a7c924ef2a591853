"""The native Gymnasium vector environment: the same kernel over many plants."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fabgym.core.arrays import Array, BoolArray, FloatArray
from fabgym.core.copying import copy_results
from fabgym.core.env import METADATA, PlantEnv, check_no_options, episode_seed, reward_field
from fabgym.core.errors import InputError
from fabgym.core.plants import Plants
from fabgym.core.rendering import Renderer

MAX_PLANTS = 10_000_000
MAX_THREADS = 256


class PlantVectorEnv(VectorEnv):
    """Plant i, seeded s, equals the single environment seeded s + i.

    A truncated plant restarts on the next step, which ignores its action, or sooner through
    `reset(options={"reset_mask": mask})`. `threads` splits each step over that many cores.
    """

    single: ClassVar[type[PlantEnv]]
    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        reward: str = "scaled",
        render_mode: str | None = None,
        threads: int = 1,
        **keywords: Any,
    ) -> None:
        for name, count, most in (
            ("num_envs", num_envs, MAX_PLANTS),
            ("threads", threads, MAX_THREADS),
        ):
            if not isinstance(count, int | np.integer) or not 1 <= count <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {count!r}.")
        self.metadata = dict(self.metadata)
        self.num_envs = int(num_envs)
        self.scenario: Any = self.single.scenario_type.load(scenario, **keywords)
        self._plants: Plants = self.single.plants_type(self.scenario, self.num_envs)
        self.codec: Any = self._plants.codec
        self.single_observation_space = self.codec.observation_space
        self.single_action_space = self.codec.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode) if render_mode else None
        field, self._reward_sign = reward_field(reward)
        info_names = (self._plants.report.names or ())[:-2]
        self._fields = (*info_names, field, "truncated")
        self._mask_names = [f"_{name}" for name in info_names]
        self._plants.cores = min(int(threads), self.num_envs)
        self._generators: dict[int, np.random.Generator] = {}
        self._ended: BoolArray = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[FloatArray, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), dtype=bool)
        check_no_options(options)
        if seed is None:
            seeds: Sequence[int | None] = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = seed
        if len(seeds) != self.num_envs or mask.shape != (self.num_envs,):
            raise InputError(
                f"give one seed and one mask entry for each of {self.num_envs} plants."
            )
        for plant in np.flatnonzero(mask).tolist():
            self._restart(plant, seeds[plant])
        return self._plants.observations.copy(), {}

    def step(self, actions: Any) -> tuple[FloatArray, Array, Array, Array, dict[str, Any]]:
        if len(self._generators) < self.num_envs:
            raise ResetNeeded("Call reset() before step().")
        plants = self._plants
        plants.accept(actions, (self.num_envs,))
        running = ~self._ended
        if np.count_nonzero(self._ended):
            self._advance_some(running)
        else:
            plants.advance(0, self.num_envs)
        if self._renderer:
            self._renderer.record(plants)
        fields = [*map(plants.reports.__getitem__, self._fields)]
        copies = copy_results(plants.cores, plants.observations, fields)
        observations, *details, rewards, truncated = copies
        info = dict(zip(self._fields, details))  # noqa: B905
        info.update(dict.fromkeys(self._mask_names, running))
        if self._reward_sign < 0:
            np.negative(rewards, out=rewards)
        self._ended = truncated.copy()
        return observations, rewards, np.zeros(self.num_envs, dtype=bool), truncated, info

    def metrics(self) -> dict[str, FloatArray]:
        """An engineer's figures for each plant's episode so far."""
        return self._plants.metrics()

    def render(self) -> tuple[Any, ...] | None:
        if not self._renderer:
            return None
        return tuple(self._renderer.render(self._plants, plant) for plant in range(self.num_envs))

    def close_extras(self, **keywords: Any) -> None:
        if getattr(self, "_renderer", None) and self._renderer:
            self._renderer.close()

    def _restart(self, plant: int, seed: int | None) -> None:
        if seed is not None or plant not in self._generators:
            self._generators[plant], _ = seeding.np_random(None if seed is None else int(seed))
        self._plants.restart(plant, episode_seed(self._generators[plant]))
        self._ended[plant] = False
        if self._renderer:
            self._renderer.restart(self._plants, plant)

    def _advance_some(self, running: BoolArray) -> None:
        first = 0
        for plant in np.flatnonzero(~running).tolist():
            if first < plant:
                self._plants.advance(first, plant)
            self._restart(plant, None)
            first = plant + 1
        if first < self.num_envs:
            self._plants.advance(first, self.num_envs)
        self._plants.reports[~running] = 0
