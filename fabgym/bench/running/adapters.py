"""One way to call any policy: ours, an object with `act` or `predict`, a model, a function."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.policy import Policy, Tunable


class TrainedModel:
    """The network of a Stable-Baselines3 model, without its environment and buffers."""

    def __init__(self, model: Any) -> None:
        self.predict = model.policy.predict
        self._network = model.policy
        scaler = model.get_vec_normalize_env()
        self._scaling = None
        if scaler is not None and scaler.norm_obs:
            spread = np.sqrt(scaler.obs_rms.var + scaler.epsilon)
            self._scaling = scaler.obs_rms.mean.copy(), spread, scaler.clip_obs

    def digest_parts(self) -> list[Any]:
        """All that its actions depend on. The network itself also holds its last output."""
        network = self._network
        return [type(network), repr(network), dict(network.state_dict()), self._scaling]

    def scaled(self, observation: FloatArray) -> FloatArray:
        """The observation as VecNormalize showed it in training."""
        if self._scaling is None:
            return observation
        mean, spread, limit = self._scaling
        return np.clip((observation - mean) / spread, -limit, limit).astype(np.float32)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TrainedModel":
        return self  # it remembers nothing


def declared(policy: Any, attribute: str) -> Any:
    """One of the attributes that `Policy` declares. Any other object may state it too."""
    return getattr(policy, attribute, getattr(Policy, attribute))


def search_space_of(policy: Any) -> dict[str, Tunable]:
    return policy.search_space() if hasattr(policy, "search_space") else {}


def acting_part(policy: Any, name: str) -> Any:
    """The policy itself, or the network of a Stable-Baselines3 model."""
    if hasattr(policy, "get_vec_normalize_env") and hasattr(policy, "policy"):
        return TrainedModel(policy)
    if not (hasattr(policy, "act") or hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"{name} is no policy. Give it a method act(observation) or predict(observation)."
        )
    return policy


def acts_on_batches(policy: Any, env: Any) -> bool:
    """Whether it is a model that can be given many of this plant's observations at once."""
    if not isinstance(policy, TrainedModel):
        return False
    if not env.has_wrapper_attr("action_masks"):
        return True
    # A batch has no environment to ask, so the masks must be ones that the codec knows.
    codec = env.unwrapped.codec
    blank = np.zeros((1, *codec.observation_space.shape), np.float32)
    return codec.action_masks(blank) is not None


def adapter(policy: Any, env: Any, plants: int | None = None) -> Callable[[FloatArray], Any]:
    """A function from one observation to one action, good for one episode.

    With `plants`, it is from and to a batch of that many, whose episodes begin together.
    """
    predicts = not hasattr(policy, "act") and hasattr(policy, "predict")
    method = policy.predict if predicts else getattr(policy, "act", policy)
    accepted: Any = ()
    with suppress(TypeError, ValueError):  # built-in callables have no signature
        accepted = inspect.signature(method).parameters
    masked = "action_masks" in accepted and env.has_wrapper_attr("action_masks")
    if not predicts and not masked:
        return method
    starts = np.ones(plants or 1, dtype=bool)
    offered = {"deterministic": True, "state": None, "episode_start": starts}
    keywords = {key: value for key, value in offered.items() if predicts and key in accepted}

    def act(observation: FloatArray) -> Any:
        if masked and plants:
            keywords["action_masks"] = env.unwrapped.codec.action_masks(observation)
        elif masked:
            keywords["action_masks"] = env.get_wrapper_attr("action_masks")()
        if isinstance(policy, TrainedModel):
            observation = policy.scaled(observation)
        answer = method(observation, **keywords)
        if "episode_start" in keywords:
            keywords["episode_start"] = ~starts
        if predicts and isinstance(answer, tuple) and len(answer) == 2:
            answer, state = answer
            if "state" in keywords:
                keywords["state"] = state
        return answer

    return act
