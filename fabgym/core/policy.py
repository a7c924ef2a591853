"""Base classes for policies that act on one plant or on a batch."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec, GymnasiumCodec, codec_of, plant_codec
from fabgym.core.display import short_repr
from fabgym.core.errors import ActionRangeWarning, InputError
from fabgym.core.parameters import full_signature
from fabgym.core.seeds import POLICY_SEED_OFFSET

PlantCodec = TypeVar("PlantCodec", bound=Codec[Any, Any], default=Any)


def policy_seed(seed: int) -> int:
    """The seed for a policy in the episode seeded `seed`, with which it could foresee the plant.

    Neighbours stay neighbours, so that one call seeds a batch as it would each of its plants.
    """
    return int(seed) + POLICY_SEED_OFFSET


class Tunable(NamedTuple):
    """The range in which `fabgym.optimise` searches one parameter."""

    low: float
    high: float
    log: bool = False
    integer: bool = False


class Analysis(NamedTuple):
    """What theory says of a policy on a scenario."""

    cost: float | None = None  # the long-run mean cost per step, where a formula applies
    warning: str | None = None


class Policy(ABC, Generic[PlantCodec]):
    """Observations in, actions out, for any number of independent plants at once.

    A subclass writes `choose`, and `start` if it remembers anything. The first observation after
    `reset` sets the number of plants. `Policy[ReleaseCodec]` gives `codec` its type.
    """

    codec: PlantCodec
    plants: IntArray  # 0, 1, ... for indexing per-plant arrays
    caveats: tuple[str, ...] = ()  # printed after its name under every table that shows it
    _lone_shape: tuple[int, ...] | None = None  # of an observation, while it follows one plant

    def __init__(self, env: Any) -> None:
        self.codec = cast(PlantCodec, codec_of(env))
        self._memory: tuple[str, ...] = ()
        self._started = False

    def __repr__(self) -> str:
        """With the constructor's keywords that it keeps as attributes."""
        names = list(full_signature(type(self)).parameters)[1:]
        return short_repr(self, {name: vars(self)[name] for name in names if name in vars(self)})

    def start(self) -> None:
        """Create the memory of an episode: new attributes, each an array with a row per plant."""

    @abstractmethod
    def choose(self, observations: FloatArray) -> Array:
        """One action per row of `observations`."""

    def seed(self, seed: int) -> None:
        """Seed a policy that draws random numbers. Plant i takes `seed + i`."""

    def on_corrected(self, actions: Array) -> None:
        """Called with what the plants got instead of its last actions, under a residual agent."""

    def search_space(self) -> dict[str, Tunable]:
        """The constructor's keywords worth tuning. Each is also an attribute of that name."""
        return {}

    def analyse(self, scenario: Any) -> Analysis:
        """Theory for reports. It is given the true scenario, so it must not change the policy."""
        return Analysis()

    def reset(self, plants: ArrayLike | None = None) -> None:
        """Begin a new episode on all plants, or on those that a mask or a list selects."""
        if plants is None or not self._started:
            self._started, self._lone_shape = False, None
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
        if type(observation) is np.ndarray and observation.shape == self._lone_shape:
            return self.choose(observation[None])[0]
        observations, single = self.codec.rows(observation)
        if not self._started:
            self.plants = np.arange(len(observations))
            self._begin()
        elif len(observations) != len(self.plants):
            raise InputError(
                f"this policy is following {len(self.plants)} plants and was given "
                f"{len(observations)}. Call reset() first."
            )
        if single and not isinstance(self.codec, GymnasiumCodec):
            self._lone_shape = observations.shape[1:]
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


class Controller(Policy[PlantCodec]):
    """A policy in engineering units: a subclass writes `decide`, state in and decision out."""

    clipped: IntArray  # per plant, this episode's decisions that did not fit the action's range

    def __init__(self, env: Any) -> None:
        plant_codec(env, type(self).__name__)
        super().__init__(env)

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
        codec = self.codec
        state = codec.decode(observations)
        actions, fitted = codec.encode(self.decide(state), state)
        if not (fitted[0] if len(fitted) == 1 else fitted.all()):  # `all` alone takes a microsecond
            self.clipped += ~fitted
            self.on_clipped(~fitted)
        return actions

    def _begin(self) -> None:
        super()._begin()
        self.clipped = np.zeros(len(self.plants), dtype=np.int64)
        self._memory = tuple({*self._memory, "clipped"})
