"""The bridge between an agent's arrays and a controller's engineering units."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from gymnasium import spaces

from fabgym.core.arrays import Array, BoolArray, FloatArray
from fabgym.core.errors import InputError

State = TypeVar("State")
Decision = TypeVar("Decision")


class Codec(ABC, Generic[State, Decision]):
    """All that a policy may know of its plant: the spaces, their meaning, the nominal model.

    It holds no true gain, hidden state or future noise. Arrays have the plant as first axis.
    """

    family: ClassVar[str]  # environments of one family share their policies
    range_field: ClassVar[str] = ""  # the scenario field that widens the action's range

    observation_space: spaces.Box
    action_space: spaces.Box | spaces.Discrete

    @abstractmethod
    def decode(self, observations: FloatArray) -> State:
        """Named quantities from a (plants, features) array."""

    @abstractmethod
    def encode(self, decision: Decision, state: State) -> tuple[Array, BoolArray]:
        """The actions that carry out `decision`, and per plant whether it fitted their range."""

    def action_masks(self, observations: FloatArray) -> BoolArray | None:
        """For discrete actions, which ones are real choices: (plants, actions)."""
        return None


def codec_of(env: Any) -> Codec[Any, Any]:
    """The codec of a fabgym environment: single or vector, wrapped or not."""
    inner = getattr(env, "unwrapped", env)
    codec = inner if isinstance(inner, Codec) else getattr(inner, "codec", None)
    if codec is None and hasattr(inner, "get_attr"):
        codec = inner.get_attr("codec")[0]
    if not isinstance(codec, Codec):
        raise InputError(f"expected a fabgym environment from gym.make, not {env!r:.80}.")
    return codec
