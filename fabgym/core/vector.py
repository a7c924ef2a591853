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
from fabgym.core.drawn import plants_of
from fabgym.core.env import METADATA, PlantEnv, check_no_options, episode_seed, reward_field
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.core.plants import Plants
from fabgym.core.rendering import Renderer
from fabgym.core.spec import CompletedSpec

MAX_PLANTS = 10_000_000
MAX_THREADS = 256
_SAME_STEP = AutoresetMode.SAME_STEP


class PlantVectorEnv(VectorEnv):
    """Plant i, seeded s, equals the single environment seeded s + i.

    A truncated plant restarts on the next step, which ignores its action, or sooner through
    `reset(options={"reset_mask": mask})`. `autoreset_mode` and `max_episode_steps` mean what they
    do in Gymnasium's own batches. `threads` splits each step over that many cores.
    """

    single: ClassVar[type[PlantEnv]]
    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    spec: Any = CompletedSpec()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        reward: str = "scaled",
        render_mode: str | None = None,
        threads: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        for name, count, most in (
            ("num_envs", num_envs, MAX_PLANTS),
            ("threads", threads, MAX_THREADS),
        ):
            if not isinstance(count, int | np.integer) or not 1 <= count <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {count!r}.")
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):  # as in `gym.make`, -1 is no limit
            limit = checked_number("max_episode_steps", max_episode_steps, low=1, integer=True)
            self.max_episode_steps = limit
        self.num_envs = int(num_envs)
        self.scenario: Any = self.single.scenario_type.load(scenario, **keywords)
        self._plants: Plants = plants_of(self.single.plants_type, self.scenario, self.num_envs)
        self.codec: Any = self._plants.codec
        self.single_observation_space = self.codec.observation_space
        self.single_action_space = self.codec.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode) if render_mode else None
        field, self._reward_sign = reward_field(reward)
        self._info_names = (self._plants.report.names or ())[:-2]
        self._fields = (*self._info_names, field, "truncated")
        self._mask_names = [f"_{name}" for name in self._info_names]
        self._plants.cores = min(int(threads), self.num_envs)
        self._generators: dict[int, np.random.Generator] = {}
        self._ended: BoolArray = np.ones(self.num_envs, dtype=bool)
        self._steps = np.zeros(self.num_envs, dtype=np.int64)  # counted only under a limit
        self._started = False

    @property
    def np_random(self) -> np.random.Generator:
        """Seeds the plants that were given no seed. Setting it starts their sequences anew."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._generators.clear()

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
        self._started = self._started or not self._ended.any()
        zeros = [np.zeros(self.num_envs, self._plants.report[name]) for name in self._info_names]
        return self._plants.observations.copy(), self._info(zeros, mask.copy())

    def step(self, actions: Any) -> tuple[FloatArray, Array, Array, Array, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("Call reset() before step().")
        plants = self._plants
        plants.accept(actions, (self.num_envs,))
        if self.max_episode_steps:
            self._steps += 1
        if np.count_nonzero(self._ended):
            self._advance_some()
            info_mask = np.ones(self.num_envs, dtype=bool)
        else:
            plants.advance(0, self.num_envs)
            info_mask = ~self._ended  # all true, and quicker than np.ones
        if self._renderer:
            self._renderer.record(plants)
        fields = [*map(plants.reports.__getitem__, self._fields)]
        copies = copy_results(plants.cores, plants.observations, fields)
        observations, *details, rewards, truncated = copies
        if self._reward_sign < 0:
            np.negative(rewards, out=rewards)
        if self.max_episode_steps:
            truncated |= self._steps >= self.max_episode_steps
        info = self._info(details, info_mask)
        self._ended = truncated.copy()
        if self.autoreset_mode is _SAME_STEP and truncated.any():
            self._restart_at_once(observations, info)
        return observations, rewards, np.zeros(self.num_envs, dtype=bool), truncated, info

    def metrics(self) -> dict[str, FloatArray]:
        """An engineer's metrics of each plant's episode so far."""
        return self._plants.metrics()

    def render(self) -> tuple[Any, ...] | None:
        if not self._renderer:
            return None
        return tuple(self._renderer.render(self._plants, plant) for plant in range(self.num_envs))

    def close_extras(self, **keywords: Any) -> None:
        if getattr(self, "_renderer", None) and self._renderer:
            self._renderer.close()

    def _info(self, columns: Sequence[Array], mask: BoolArray) -> dict[str, Any]:
        info = dict(zip(self._info_names, columns))  # noqa: B905
        info.update(dict.fromkeys(self._mask_names, mask))
        return info

    def _restart(self, plant: int, seed: int | None) -> None:
        if seed is None and plant not in self._generators:
            seed = episode_seed(self.np_random)
        if seed is not None:
            self._generators[plant], _ = seeding.np_random(int(seed))
        self._plants.restart(plant, episode_seed(self._generators[plant]))
        self._ended[plant], self._steps[plant] = False, 0
        if self._renderer:
            self._renderer.restart(self._plants, plant)

    def _advance_some(self) -> None:
        """Restart the plants whose episodes have ended, and step the others."""
        ended = np.flatnonzero(self._ended)
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of plant {ended[0]} has ended, and autoreset is disabled. "
                "Call reset(options={'reset_mask': truncated}) before step()."
            )
        first = 0
        for plant in ended.tolist():
            if first < plant:
                self._plants.advance(first, plant)
            self._restart(plant, None)
            first = plant + 1
        if first < self.num_envs:
            self._plants.advance(first, self.num_envs)
        self._plants.reports[ended] = 0

    def _restart_at_once(self, observations: FloatArray, info: dict[str, Any]) -> None:
        """Move the results of the plants that have ended to `final_obs` and `final_info`."""
        ended = self._ended.copy()
        final = np.full(self.num_envs, None)
        for plant in np.flatnonzero(ended).tolist():
            final[plant] = observations[plant].copy()
            self._restart(plant, None)
            observations[plant] = self._plants.observations[plant]
        columns = [info[name].copy() for name in self._info_names]
        for name, column in zip(self._info_names, columns, strict=True):
            column[~ended] = info[name][ended] = 0
        info.update(final_obs=final, final_info=self._info(columns, ended))
        info.update(_final_obs=ended, _final_info=ended)


def _autoreset_mode(given: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        raise unknown("autoreset_mode", given, [mode.value for mode in AutoresetMode]) from None
