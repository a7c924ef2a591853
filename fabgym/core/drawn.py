"""Batches whose plants are drawn anew, at each restart, from a scenario's ranges."""

import warnings
from typing import TYPE_CHECKING, Any

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.draws import extreme_values, mixed_values, random_values
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.plants import Plants
from fabgym.core.scenario import Scenario, parsed_ranges, with_values
from fabgym.core.separate import SeparatePlants

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plants_of(kind: Any, scenario: Scenario, size: int, *, checked: bool = False) -> Plants:
    """A batch of `kind`, a subclass of `Plants`, for a scenario with or without ranges.

    A scenario is `checked` if an environment has been made from it.
    """
    if not scenario.ranges:
        return kind(scenario, size)
    plants: Plants
    if scenario.ranges.keys() <= set(getattr(kind, "redrawn_fields", ())):
        plants = RedrawnPlants(kind, scenario, size)
    else:
        plants = SeparatePlants(kind, scenario, size)
    if not checked:
        _check_ranges(kind, scenario, plants)
    return plants


class RedrawnPlants(Plants):
    """One native batch, into whose rows each restart writes the parameters that it draws."""

    def __init__(self, kind: Any, scenario: Scenario, size: int) -> None:
        self._nominal, self._ranges = scenario.nominal(), parsed_ranges(scenario)
        self._batch: Plants = kind(self._nominal, size)
        self.report = self._batch.report  # type: ignore[misc]
        super().__init__(scenario, self._batch.codec, size)
        self.observations = self._batch.observations
        self.actions, self.reports = self._batch.actions, self._batch.reports
        self._seeds: dict[int, int] = {}
        # Validation takes most of a reset, and the ranges were checked when the environment was
        # made. But it also converts values: a choice may be written in any form, and a user's
        # scenario may do more with a number than check it.
        has_choices = any(each.form == "choices" for each in self._ranges.values())
        self._validates = has_choices or dict(self._unvalidated(0)) != dict(scenario.drawn(0))

    def restart(self, plant: int, seed: int) -> None:
        true = self.scenario.drawn(seed) if self._validates else self._unvalidated(seed)
        self._batch.redraw(plant, true)
        self._batch.restart(plant, seed)
        self._seeds[plant] = seed

    def _unvalidated(self, seed: int) -> Scenario:
        values = random_values(self._ranges, seed)
        return self._nominal.model_copy(update={key: _as_tuples(values[key]) for key in values})

    def true_scenario(self, plant: int) -> Any:
        if plant not in self._seeds:
            return self._nominal
        return self.scenario.drawn(self._seeds[plant])

    def advance(self, first: int, last: int) -> None:
        self._batch.cores = self.cores
        self._batch.advance(first, last)

    def member(self, plant: int) -> tuple[Plants, int]:
        return self._batch, plant

    def members(self) -> list[Plants]:
        return [self._batch]

    def metrics(self) -> dict[str, FloatArray]:
        return self._batch.metrics()

    def describe(self, plant: int) -> str:
        return self._batch.describe(plant)

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        self._batch.draw(figure, plant, trail)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _check_ranges(kind: Any, scenario: Scenario, plants: Plants) -> None:
    """Build the plants at the corners of the ranges, so that no reset fails amid a run."""
    for extreme in scenario.extremes():
        if _shapes(kind(extreme, 1)) != _shapes(plants):
            raise InputError(
                "ranges: they draw a plant with other observations or actions than the nominal "
                "one. Give choices of the same size."
            )
        _try_to_build(kind, extreme, plants)
    ranges = parsed_ranges(scenario)
    extremes = list(extreme_values(ranges))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FabgymWarning)  # the extremes have given them
        for values in mixed_values(ranges):
            if values not in extremes:
                _try_to_build(kind, with_values(scenario, values), plants)


def _try_to_build(kind: Any, true: Scenario, plants: Plants) -> None:
    try:
        kind(true, 1, codec=plants.codec)
    except InputError:
        raise
    except (ValueError, IndexError) as error:  # as NumPy raises for arrays of unequal sizes
        raise InputError(
            f"ranges: they draw a plant that does not fit the nominal one ({error}). "
            "Give choices of the same size."
        ) from error


def _shapes(plants: Plants) -> tuple[Any, ...]:
    return plants.observations.shape[1:], plants.codec.action_space, plants.report
