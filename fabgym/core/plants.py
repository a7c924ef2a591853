"""The batch of simulated plants behind every environment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import Array, FloatArray, IntArray, Records, record_type
from fabgym.core.codec import Codec
from fabgym.core.compiler import inline_routine, kernel
from fabgym.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BATCH_BYTES = 16 * 2**30
MANY_PLANTS = 2048  # from here on, even copying is worth a kernel
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


def report_type(*details: tuple[str, type]) -> np.dtype[np.void]:
    """The record of one step: the cost, the other entries of `info`, the reward and the flag."""
    return record_type(
        [("cost", np.float64), *details, ("reward", np.float64), ("truncated", np.bool_)]
    )


def check_batch_size(size: int, bytes_per_plant: float) -> None:
    """Refuse a batch that would exhaust memory, before allocating it."""
    if size * bytes_per_plant > MAX_BATCH_BYTES:
        raise InputError(
            f"{size} plants of this scenario need {size * bytes_per_plant / 2**30:.0f} GiB, "
            f"and the limit is {MAX_BATCH_BYTES // 2**30}. Use fewer or smaller plants."
        )


class Stepper(Protocol):
    def run(self, first: int, last: int, threads: int, /) -> object:
        """Step plants `first` to `last - 1`."""


class _OneByOne(NamedTuple):
    step: Callable[[int], None]

    def run(self, first: int, last: int, threads: int) -> None:
        for plant in range(first, last):
            self.step(plant)


class Plants(ABC):
    """Independent copies of one plant, held in arrays whose first axis is the plant.

    A subclass keeps all state in its own arrays (no views of them), so that pickling copies it.
    It writes `restart`, and either `step` in plain Python or `bind_step` with compiled kernels.
    If its scenario has `ranged_fields`, its constructor also takes `codec=`, the nominal plant's,
    through which it then observes and acts. Each drawn plant is a batch of its own, unless
    `redraw` can write the drawn fields into one plant's rows.
    """

    report: ClassVar[np.dtype[np.void]] = report_type()
    redrawn_fields: ClassVar[tuple[str, ...]] = ()  # the scenario's fields that `redraw` reads
    cores = 1  # that a step may use

    def __init__(self, scenario: Any, codec: Codec[Any, Any], size: int) -> None:
        self.scenario = scenario
        self.codec = codec
        self.size = size
        action = codec.action_space
        self._choices = int(action.n) if isinstance(action, spaces.Discrete) else 0
        self._action_shape = tuple(action.shape or ())
        features = codec.observation_space.shape[0]
        check_batch_size(size, 4 * features)
        self.observations = np.zeros((size, features), np.float32)
        self.actions: Array = np.zeros(
            (size, *self._action_shape), np.int64 if self._choices else np.float64
        )
        self.reports: Records = np.zeros(size, self.report)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.scenario!r}, size={self.size})"

    @abstractmethod
    def restart(self, plant: int, seed: int) -> None:
        """Begin an episode on one plant and write its row of `observations`."""

    def step(self, plant: int) -> None:
        """Step one plant by its row of `actions`; write its `observations` and `reports` rows."""
        raise NotImplementedError(f"{type(self).__name__} needs a method step(self, plant).")

    def redraw(self, plant: int, scenario: Any) -> None:
        """Give one plant the `redrawn_fields` of `scenario`. Its `restart` follows."""
        raise NotImplementedError(
            f"{type(self).__name__} has redrawn_fields, so it needs redraw(self, plant, scenario)."
        )

    def true_scenario(self, plant: int) -> Any:
        """The scenario of a plant's running episode."""
        return self.scenario

    def member(self, plant: int) -> tuple["Plants", int]:
        """The batch that holds a plant's state, and its place there. Under ranges it is another."""
        return self, plant

    def members(self) -> list["Plants"]:
        """All the batches that hold its plants, in their order."""
        return [self]

    def bind_step(self) -> Stepper:
        """What steps many plants as `step` would each of them: a `KernelChain`, for speed."""
        return _OneByOne(self.step)

    def metrics(self) -> dict[str, FloatArray]:
        """An engineer's metrics of the episode so far, each with one value per plant."""
        return {}

    def describe(self, plant: int) -> str:
        """The state of one plant as text."""
        return str(self.codec.decode(self.observations[plant : plant + 1]))

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        """Draw one plant on an empty figure. `trail` holds its latest reports, oldest first."""
        axes = figure.subplots()
        axes.plot(np.arange(1 - len(trail), 1), trail["cost"], marker=".")
        axes.set(xlabel="steps from now", ylabel="cost")

    @cached_property
    def _stepper(self) -> Stepper:
        return self.bind_step()

    def unbind_step(self) -> None:
        """Have `bind_step` called again before the next step, as after replacing an array."""
        vars(self).pop("_stepper", None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    def advance(self, first: int, last: int) -> None:
        """Step plants `first` to `last - 1`. A plant stepped past its truncation goes on."""
        self._stepper.run(first, last, self.cores)

    def accept(self, action: Any, batch: tuple[int, ...]) -> None:
        """Check `action`, of shape `batch` + the action's own, and clip it into `actions`."""
        if self._choices and not batch and isinstance(action, int | np.integer):
            if 0 <= action < self._choices:
                self.actions[0] = action
                return
            raise self._not_a_choice(action)
        if type(action) is not np.ndarray or action.dtype.kind not in "fi":
            action = _as_numbers(action)
        if action.shape != batch + self._action_shape:
            raise InputError(
                f"the action must have shape {batch + self._action_shape}, not {action.shape}."
            )
        if self._choices:
            if action.dtype.kind == "f" and not np.isin(action, range(self._choices)).all():
                raise self._not_a_choice(action)
            self.actions[:] = action
            if not _all_below(self.actions, self._choices):
                raise self._not_a_choice(action)
            return
        if self.size >= MANY_PLANTS and action.dtype in _FLOATS:
            invalid = _clip(0, self.size, np.ascontiguousarray(action), self.actions)
        else:
            self.actions[:] = action
            invalid = _clip(0, self.size, self.actions, self.actions)
        if invalid:
            plant = np.isnan(action).reshape(self.size, -1).any(axis=1).argmax()
            whose = f"the action of plant {plant}" if batch else "the action"
            raise InputError(f"{whose} holds NaN.")

    def _not_a_choice(self, action: Any) -> InputError:
        return InputError(
            f"an action must be a whole number from 0 to {self._choices - 1}, not {action}."
        )


@inline_routine
def parameter_row(table: Array, plant: int) -> np.uint64:
    """A plant's row in a table of parameters, which has a single row while all plants share it."""
    return np.uint64(plant) if len(table) > 1 else np.uint64(0)


def _as_numbers(action: Any) -> Array:
    try:
        numbers = np.asarray(action)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"the action must be an array of numbers, not {action!r:.80}.")
    return numbers


@kernel
def _all_below(choices: IntArray, count: int) -> bool:
    for choice in choices:  # noqa: SIM110  Numba compiles no generator here
        if not 0 <= choice < count:
            return False
    return True


@kernel
def _clip(first: int, last: int, given: FloatArray, actions: FloatArray) -> int:
    """Clip to [-1, 1]. Returns 1 if it stops at a NaN."""
    for plant in range(first, last):
        for index in range(actions.shape[1]):
            value = given[plant, index]
            if np.isnan(value):
                return 1
            actions[plant, index] = min(max(value, -1.0), 1.0)
    return 0
