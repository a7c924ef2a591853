"""The bridge between an agent's arrays and a controller's engineering units."""

import textwrap
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import parse_env_id
from gymnasium.vector.utils import batch_space, iterate

from fabgym.core.arrays import Array, BoolArray, FloatArray
from fabgym.core.errors import InputError
from fabgym.core.ids import attribute_of, id_of

State = TypeVar("State")
Decision = TypeVar("Decision")


class Codec(ABC, Generic[State, Decision]):
    """All that a policy may know of its plant: the spaces, their meaning, the nominal model.

    It holds no true gain, hidden state or future noise. Arrays have the plant as first axis.
    """

    family: str  # environments of one family share their policies
    range_field: ClassVar[str] = ""  # the scenario field that widens the action's range

    observation_space: spaces.Box
    action_space: spaces.Box | spaces.Discrete

    def __repr__(self) -> str:
        shapes = (
            f"{self.observation_space.shape[0]} observed numbers, actions in {self.action_space}"
        )
        return f"{type(self).__name__}({textwrap.shorten(shapes, 200)})"

    @abstractmethod
    def decode(self, observations: FloatArray) -> State:
        """Named quantities from a (plants, features) array."""

    @abstractmethod
    def encode(self, decision: Decision, state: State) -> tuple[Array, BoolArray]:
        """The actions that carry out `decision`, and per plant whether it fitted their range."""

    def action_masks(self, observations: FloatArray) -> BoolArray | None:
        """For discrete actions, which ones are real choices: (plants, actions)."""
        return None

    def rows(self, observation: Any) -> tuple[FloatArray, bool]:
        """One observation or a batch as a (plants, features) array, and whether it was one."""
        given, shape = np.asarray(observation), self.observation_space.shape
        if given.shape == shape:
            return given[None], True
        if given.shape[1:] != shape:
            raise InputError(
                f"this policy was made for observations of shape {shape}, not {given.shape}. "
                "Make it from the environment that it acts on."
            )
        return given, False


class GymnasiumCodec(Codec[FloatArray, Array]):
    """For an environment that is no plant: flattened observations, and its own actions."""

    def __init__(self, env: Any) -> None:
        self.family = parse_env_id(env_id)[1] if (env_id := id_of(env)) else "gymnasium"
        self._observed, self.action_space = single_spaces(env)
        flat: Any = self._observed.is_np_flattenable and spaces.flatten_space(self._observed)
        if not isinstance(flat, spaces.Box):
            raise InputError(f"observations must have a fixed size, unlike {self._observed}.")
        with np.errstate(over="ignore"):
            self.observation_space = spaces.Box(*np.float32([flat.low, flat.high]))  # type: ignore

    def decode(self, observations: FloatArray) -> FloatArray:
        return observations

    def encode(self, decision: Array, state: FloatArray) -> tuple[Array, BoolArray]:
        return decision, np.ones(len(state), dtype=bool)

    def rows(self, observation: Any) -> tuple[FloatArray, bool]:
        space, part = self._observed, observation
        while isinstance(space, spaces.Dict | spaces.Tuple):
            key: Any = next(iter(space.spaces)) if isinstance(space, spaces.Dict) else 0
            space, part = space[key], part[key]
        single = np.ndim(part) == len(space.shape or ())
        shape_of_one = np.shape(part) if single else np.shape(part)[1:]
        if shape_of_one != (space.shape or ()):
            raise InputError(
                f"this policy was made for observations in {self._observed}, not of shape "
                f"{np.shape(part)}. Make it from the environment that it acts on."
            )
        each: Any = [observation]
        if not single:
            each = iterate(batch_space(self._observed, len(part)), observation)
        return np.array([spaces.flatten(self._observed, one) for one in each], np.float32), single


def single_spaces(env: Any) -> tuple[Any, Any]:
    """The observation and action space of one plant of `env`, as its outermost wrapper has them."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def codec_of(env: Any) -> Codec[Any, Any]:
    """The codec of an environment: single or vector, wrapped or not, a plant or any other."""
    codec = env if isinstance(env, Codec) else attribute_of(env, "codec")
    if isinstance(codec, Codec):
        return codec
    if not isinstance(getattr(env, "action_space", None), gym.Space):
        raise InputError(f"expected a fabgym environment from gym.make, not {env!r:.80}.")
    return GymnasiumCodec(env)


def plant_codec(env: Any, user: str) -> Codec[Any, Any]:
    """Like `codec_of`, for a `user` that relies on a plant's spaces and their meaning."""
    codec = codec_of(env)
    if isinstance(codec, GymnasiumCodec):
        raise InputError(f"{user} expected a fabgym environment, and {codec.family} has no codec.")
    return codec
