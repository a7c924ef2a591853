"""Base classes for policies that act on one plant or on a batch."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import codec_of
from fabgym.core.errors import ActionRangeWarning, InputError


class Tunable(NamedTuple):
    """The range in which `fabgym.tune` searches one parameter."""

    low: float
    high: float
    log: bool = False
    integer: bool = False


class Analysis(NamedTuple):
    """What theory says of a policy on a scenario."""

    cost: float | None = None  # the long-run mean cost per step, where a formula applies
    warning: str | None = None


class Policy(ABC):
    """Observations in, actions out, for any number of independent plants at once.

    A subclass writes `choose`, and `start` if it remembers anything. The first observation after
    `reset` sets the number of plants.
    """

    codec: Any
    plants: IntArray  # 0, 1, ... for indexing per-plant arrays

    def __init__(self, env: Any) -> None:
        self.codec = codec_of(env)
        self._memory: tuple[str, ...] = ()
        self._started = False

    def start(self) -> None:  # noqa: B027
        """Create the memory of an episode: new attributes, each an array with a row per plant."""

    @abstractmethod
    def choose(self, observations: FloatArray) -> Array:
        """One action per row of `observations`."""

    def seed(self, seed: int) -> None:  # noqa: B027
        """Seed a policy that uses chance. Plant i takes `seed + i`, as in a vector environment."""

    def search_space(self) -> dict[str, Tunable]:
        """The constructor's keywords worth tuning. Each is also an attribute of that name."""
        return {}

    def analyse(self, scenario: Any) -> Analysis:
        """Theory for reports. It is given the true scenario, so it must not change the policy."""
        return Analysis()

    def reset(self, plants: ArrayLike | None = None) -> None:
        """Begin a new episode on all plants, or on those that a mask or a list selects."""
        if plants is None or not self._started:
            self._started = False
            return
        continuing = np.ones(len(self.plants), dtype=bool)
        selection = np.asarray(plants)
        if selection.size:
            continuing[selection] = False
        if continuing.all():
            return
        kept = {name: getattr(self, name) for name in self._memory}
        self._begin()
        for name, rows in kept.items():
            getattr(self, name)[continuing] = rows[continuing]

    def act(self, observation: ArrayLike) -> Any:
        """The action for one observation, or the actions for a batch of them."""
        observations = np.asarray(observation)
        single = observations.ndim == 1
        if single:
            observations = observations[None]
        if observations.shape[1:] != self.codec.observation_space.shape:
            raise InputError(
                f"this policy was made for observations of shape "
                f"{self.codec.observation_space.shape}, not {np.shape(observation)}. "
                "Make it from the environment that it acts on."
            )
        if not self._started:
            self.plants = np.arange(len(observations))
            self._begin()
        elif len(observations) != len(self.plants):
            raise InputError(
                f"this policy is following {len(self.plants)} plants and was given "
                f"{len(observations)}. Call reset() first."
            )
        actions = self.choose(observations)
        return actions[0] if single else actions

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: BoolArray | None = None,
    ) -> tuple[Any, None]:
        """Stable-Baselines3's protocol. Plants flagged in `episode_start` are reset first."""
        if episode_start is not None:
            starting = np.atleast_1d(np.asarray(episode_start, dtype=bool))
            self.reset(None if starting.all() else starting)
        return self.act(observation), None

    def _begin(self) -> None:
        before = set(vars(self)) - set(self._memory)
        self.start()
        self._memory = tuple(name for name in vars(self) if name not in before)
        self._started = True


class Controller(Policy):
    """A policy in engineering units: a subclass writes `decide`, state in and decision out."""

    clipped: IntArray  # per plant, this episode's decisions that did not fit the action's range

    @abstractmethod
    def decide(self, state: Any) -> Any:
        """The decision for the state that the environment's codec decoded."""

    def on_clipped(self, plants: BoolArray) -> None:
        """Called when the decisions for `plants` were cut to the action's range."""
        cure = f" Widen {self.codec.range_field!r}." if self.codec.range_field else ""
        warnings.warn(
            f"{type(self).__name__} decided on more than the action can express, "
            f"and the decision was cut to fit.{cure}",
            ActionRangeWarning,
            stacklevel=4,
        )

    def choose(self, observations: FloatArray) -> Array:
        state = self.codec.decode(observations)
        actions, fitted = self.codec.encode(self.decide(state), state)
        if np.count_nonzero(fitted) < len(fitted):  # faster than `all`
            self.clipped += ~fitted
            self.on_clipped(~fitted)
        return actions

    def _begin(self) -> None:
        super()._begin()
        self.clipped = np.zeros(len(self.plants), dtype=np.int64)
        self._memory = tuple({*self._memory, "clipped"})
