"""Base classes for policies that act on one plant or on a batch."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, cast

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

RunEpisodes: TypeAlias = Callable[
    [Any, Iterable[int]], Sequence[tuple[float, int, Mapping[str, float]]]
]
"""From a scenario and its plants' seeds to each episode's mean cost, steps and metrics."""


def policy_seed(seed: int) -> int:
    """The seed that a policy gets in the episode with this seed.

    The episode's own seed would let it foresee the plant. Consecutive episodes get consecutive
    seeds, so that one call seeds a batch as it would seed each of its plants.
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
    `reset` sets the number of plants. `Policy[ReleaseCodec]` gives `codec` its type. To work in
    engineering units, subclass `Controller` instead.

    Parameters
    ----------
    env : gymnasium.Env or gymnasium.vector.VectorEnv
        The environment to act on. Only its codec is kept, so the policy cannot see the true plant.

    Attributes
    ----------
    codec : Codec
        The spaces, their meaning and the nominal model: all that a policy may know.
    plants : ndarray of int
        0, 1, ... for the plants that it is acting on. It is set before `start` is called.
    caveats : tuple of str
        Sentences that follow its name under every table that shows it. A
        `fabgym.toolkit.Caveat` is such a sentence with a `kind`.
    trained_on : str or None
        The id of the environment that it was trained on, which the suite checks.
    suggested_episodes : int or None
        Caps the default number of episodes of a slow policy.
    max_plants : int or None
        The largest batch that it is given, for a policy whose memory is large.
    follows_env : bool
        Whether it looks into the environment, as a rollout does. It is then scored one plant at
        a time, and scoring sets its attribute `env` to the environment that is stepped.
    run_episodes : callable or None
        `run_episodes(scenario, seeds)` plays whole episodes inside the plant, and returns the
        mean cost, the steps and the metrics of each. Scoring prefers it to stepping.
    inside_only : bool
        Whether only `run_episodes` gives its true cost. It is then refused under wrappers.
    clipped : int or ndarray of int
        For each plant, this episode's decisions that were cut to the action's range.

    Examples
    --------
    >>> import numpy as np
    >>> import fabgym
    >>> class NoCorrection(fabgym.Policy):
    ...     def choose(self, observations):
    ...         return np.zeros((len(observations), 1), np.float32)
    >>> fabgym.evaluate(NoCorrection, "RunToRun", episodes=2).status
    'ok'
    """

    codec: PlantCodec
    plants: IntArray
    caveats: tuple[str, ...] = ()
    trained_on: str | None = None
    suggested_episodes: int | None = None
    max_plants: int | None = None
    follows_env: bool = False
    env: Any  # only where `follows_env`
    run_episodes: RunEpisodes | None = None
    inside_only: bool = False
    clipped: Any = 0

    _made_by: Any = None  # the `Recipe` that built it: its name in tables, and how to rebuild it
    _single_shape: tuple[int, ...] | None = None  # of an observation, while it acts on one plant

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
            self._started, self._single_shape = False, None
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
        if type(observation) is np.ndarray and observation.shape == self._single_shape:
            return self.choose(observation[None])[0]
        observations, single = self.codec.rows(observation)
        if not self._started:
            self.plants = np.arange(len(observations))
            self._begin()
        elif len(observations) != len(self.plants):
            raise InputError(
                f"this policy is acting on {len(self.plants)} plants and was given "
                f"{len(observations)}. Call reset() first."
            )
        if single and not isinstance(self.codec, GymnasiumCodec):
            self._single_shape = observations.shape[1:]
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
    """A policy in engineering units: a subclass writes `decide`, state in and decision out.

    The environment's codec decodes each observation into a state with named fields, and encodes
    the decision as an action. Each array has a row per plant. All else is as for `Policy`.

    Parameters
    ----------
    env : gymnasium.Env or gymnasium.vector.VectorEnv
        One of fabgym's plants, or your own. Other environments have no engineering units.

    Examples
    --------
    Cancel the last residual of the thread that runs next:

    >>> import fabgym
    >>> class LastResidual(fabgym.Controller):
    ...     def decide(self, state):
    ...         run = state.upcoming
    ...         return self.codec.model.recipe(run.product, run.last_residual)
    >>> fabgym.evaluate(LastResidual, "RunToRun", episodes=2).status
    'ok'
    """

    clipped: IntArray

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
        all_fit = fitted[0] if len(fitted) == 1 else fitted.all()  # `all` takes a microsecond
        if not all_fit:
            self.clipped += ~fitted
            self.on_clipped(~fitted)
        return actions

    def _begin(self) -> None:
        super()._begin()
        self.clipped = np.zeros(len(self.plants), dtype=np.int64)
        self._memory = tuple({*self._memory, "clipped"})
