"""The single Gymnasium environment: a batch of one plant."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from fabgym.core.arrays import FloatArray
from fabgym.core.drawn import plants_of
from fabgym.core.errors import InputError, unknown
from fabgym.core.plants import Plants
from fabgym.core.rendering import RENDER_MODES, Renderer
from fabgym.core.scenario import Scenario
from fabgym.core.spec import CompletedSpec

REWARDS = ("scaled", "cost")
METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 10}


def episode_seed(generator: np.random.Generator) -> int:
    """The seed of a plant's streams for its next episode."""
    return int(generator.integers(2**63))


def plant_seed(seed: int) -> int:
    """The seed of a plant's streams in the episode that `reset(seed=seed)` begins."""
    return episode_seed(seeding.np_random(seed)[0])


def step_cost(reward: Any, info: Mapping[str, Any]) -> Any:
    """The cost of a step in any environment: `info["cost"]`, or else minus the reward."""
    return info.get("cost", -reward)


def reward_field(reward: str) -> tuple[str, float]:
    """The report's field that holds the chosen reward, and its sign."""
    if reward not in REWARDS:
        raise unknown("reward", reward, REWARDS)
    return ("cost", -1.0) if reward == "cost" else ("reward", 1.0)


def check_no_options(options: dict[str, Any] | None) -> None:
    if options:
        raise InputError(f"reset takes no option {next(iter(options))!r}. Pass it to gym.make.")


class PlantEnv(gymnasium.Env[FloatArray, Any]):
    """One plant. A subclass names its scenario and its `Plants`, and documents them."""

    scenario_type: ClassVar[type[Scenario]]
    plants_type: ClassVar[Any]  # called with (scenario, size)
    metadata = METADATA
    spec: Any = CompletedSpec()

    def __init__(
        self,
        scenario: Any = None,
        *,
        reward: str = "scaled",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.metadata = dict(METADATA)  # vector wrappers write into it
        self.scenario: Any = self.scenario_type.load(scenario, **keywords)
        self._plants: Plants = plants_of(self.plants_type, self.scenario, 1)
        self.codec: Any = self._plants.codec
        self.observation_space: Any = self.codec.observation_space
        self.action_space = self.codec.action_space
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode) if render_mode else None
        names = self._plants.report.names or ()
        field, self._reward_sign = reward_field(reward)
        self._reward_index = names.index(field)
        self._info_names = names[:-2]
        self._started = False

    __repr__ = gymnasium.Env.__str__

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        check_no_options(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        self._plants.restart(0, episode_seed(self.np_random))
        self._started = True
        if self._renderer:
            self._renderer.restart(self._plants, 0)
        # Recorders need the same entries as from `step`. No step has been made, so all are 0.
        info = dict(zip(self._info_names, np.zeros((), self._plants.report).item()))  # noqa: B905
        return self._plants.observations[0].copy(), info

    def step(self, action: Any) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("Call reset() before step().")
        plants = self._plants
        plants.accept(action, ())
        plants.advance(0, 1)
        if self._renderer:
            self._renderer.record(plants)
        row = plants.reports.item(0)
        reward = self._reward_sign * row[self._reward_index]
        info = dict(zip(self._info_names, row))  # noqa: B905
        return plants.observations[0].copy(), reward, False, row[-1], info

    def metrics(self) -> dict[str, float]:
        """An engineer's metrics of the episode so far."""
        return {name: float(values[0]) for name, values in self._plants.metrics().items()}

    def true_scenario(self) -> Any:
        """The scenario of the running episode, which `ranges` drew. It is not for a policy."""
        return self._plants.true_scenario(0)

    def render(self) -> Any:
        if not self._started:
            raise ResetNeeded("Call reset() before render().")
        return self._renderer.render(self._plants, 0) if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()
