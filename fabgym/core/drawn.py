"""A batch whose plants are drawn anew, at each restart, from a scenario's ranges."""

from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.errors import InputError
from fabgym.core.plants import Plants, check_batch_size
from fabgym.core.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBJECT_BYTES = 20_000  # that a batch of one takes beside its data


def plants_of(kind: Any, scenario: Scenario, size: int, *, checked: bool = False) -> Plants:
    """A batch of `kind`, a subclass of `Plants`, for a scenario with or without ranges.

    A scenario is `checked` if an environment has been made from it.
    """
    if not scenario.ranges:
        return kind(scenario, size)
    plants = DrawnPlants(kind, scenario, size)
    if not checked:
        plants.check_extremes()
    return plants


class DrawnPlants(Plants):
    """Each plant is a batch of one with a true scenario of its own, behind the nominal codec."""

    def __init__(self, kind: Any, scenario: Scenario, size: int) -> None:
        self._kind, nominal = kind, kind(scenario.nominal(), 1)
        if size > 1:
            check_batch_size(size, _OBJECT_BYTES + len(cloudpickle.dumps(nominal)))
        self.report = nominal.report  # type: ignore[misc]
        super().__init__(scenario, nominal.codec, size)
        self._members: list[Plants] = [nominal] * size

    def check_extremes(self) -> None:
        """Build both ends of every range, so that no reset fails in the middle of a run."""
        for extreme in self.scenario.extremes():
            if _shapes(self._kind(extreme, 1)) != _shapes(self):
                raise InputError(
                    "ranges: they draw a plant with other observations or actions than the nominal "
                    "one. Give choices of the same size."
                )
            self._kind(extreme, 1, codec=self.codec)

    def member(self, plant: int) -> tuple[Plants, int]:
        return self._members[plant], 0

    def members(self) -> list[Plants]:
        return self._members

    def restart(self, plant: int, seed: int) -> None:
        self._members[plant] = member = self._kind(self.scenario.drawn(seed), 1, codec=self.codec)
        member.restart(0, seed)
        self.observations[plant] = member.observations[0]

    def step(self, plant: int) -> None:
        member = self._members[plant]
        member.actions[0] = self.actions[plant]
        member.advance(0, 1)
        self.observations[plant] = member.observations[0]
        self.reports[plant] = member.reports[0]

    def metrics(self) -> dict[str, FloatArray]:
        found = [member.metrics() for member in self._members]
        names = dict.fromkeys(name for each in found for name in each)
        return {
            name: np.concatenate([each.get(name, [np.nan]) for each in found]) for name in names
        }

    def describe(self, plant: int) -> str:
        return self._members[plant].describe(0)

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        self._members[plant].draw(figure, 0, trail)


def _shapes(plants: Plants) -> tuple[Any, ...]:
    return plants.observations.shape[1:], plants.codec.action_space, plants.report
