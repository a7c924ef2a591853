"""One way to call any policy: ours, an object with `act` or `predict`, a model, a function."""

import inspect
import random
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.policy import Policy

_GLOBAL_CHANCE = threading.RLock()
_REACH = 3  # how many attributes deep a policy is searched for random generators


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

    def essence(self) -> list[Any]:
        """All that its actions depend on. The network also holds its last output."""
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


def acting_part(policy: Any, name: str) -> Any:
    if hasattr(policy, "get_vec_normalize_env") and hasattr(policy, "policy"):
        return TrainedModel(policy)
    if not (hasattr(policy, "act") or hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"{name} is no policy. Give it a method act(observation) or predict(observation)."
        )
    return policy


def begin_episode(policy: Any, seed: int) -> None:
    """Tie the policy's chance to the episode's seed, and clear its memory."""
    # Offset, so that a policy's draws are not those that seed the plant.
    entropy = np.random.SeedSequence(seed, spawn_key=(1,))
    np.random.seed(entropy.generate_state(4))  # noqa: NPY002
    random.seed(int(entropy.generate_state(1)[0]))
    seeding = getattr(type(policy), "seed", Policy.seed)
    if callable(seeding) and seeding is not Policy.seed:
        policy.seed(seed)
    else:
        # Without this, every copy of the policy would repeat the same draws.
        for found in reachable(policy):
            _reseed(found, entropy)
    if callable(getattr(policy, "reset", None)):
        policy.reset()


def _reseed(found: Any, entropy: np.random.SeedSequence) -> None:
    if isinstance(found, gym.Env):
        found = found.action_space
    if isinstance(found, gym.Space | np.random.Generator | np.random.RandomState | random.Random):
        seed = int(entropy.spawn(1)[0].generate_state(1)[0])
        if isinstance(found, np.random.Generator):
            found.bit_generator.state = type(found.bit_generator)(seed).state
        else:
            found.seed(seed)


def reachable(root: Any) -> list[Any]:
    """The objects that a policy holds as attributes, or that its code refers to."""
    found = {id(each): each for each in (root, *vars(type(root)).values())}
    for _ in range(_REACH):
        found.update({id(part): part for each in list(found.values()) for part in _parts(each)})
    return list(found.values())


def _parts(holder: Any) -> list[Any]:
    if isinstance(holder, FunctionType):
        with suppress(ValueError):  # a closure with an empty cell
            used = inspect.getclosurevars(holder)
            return [*used.nonlocals.values(), *used.globals.values(), *(holder.__defaults__ or ())]
    if isinstance(holder, MethodType):
        return [holder.__self__]
    if isinstance(holder, partial):
        return [holder.func, *holder.args, *holder.keywords.values()]
    if isinstance(holder, type | ModuleType | gym.Env | gym.Space | TrainedModel):
        return []
    return list(getattr(holder, "__dict__", {}).values())


@contextmanager
def global_chance_borrowed() -> Iterator[None]:
    """A process has one `np.random` and one `random`, so its threads take turns."""
    with _GLOBAL_CHANCE:
        states = np.random.get_state(), random.getstate()  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(states[0])  # noqa: NPY002
            random.setstate(states[1])


def actor(policy: Any, env: Any) -> Callable[[FloatArray], Any]:
    """A function from one observation to one action, good for one episode."""
    predicts = not hasattr(policy, "act") and hasattr(policy, "predict")
    method = policy.predict if predicts else getattr(policy, "act", policy)
    accepted: Any = ()
    with suppress(TypeError, ValueError):  # built-in callables have no signature
        accepted = inspect.signature(method).parameters
    masked = "action_masks" in accepted and env.has_wrapper_attr("action_masks")
    if not predicts and not masked:
        return method
    offered = {"deterministic": True, "state": None, "episode_start": np.ones(1, dtype=bool)}
    keywords = {key: value for key, value in offered.items() if predicts and key in accepted}

    def act(observation: FloatArray) -> Any:
        if masked:
            keywords["action_masks"] = env.get_wrapper_attr("action_masks")()
        if isinstance(policy, TrainedModel):
            observation = policy.scaled(observation)
        answer = method(observation, **keywords)
        if "episode_start" in keywords:
            keywords["episode_start"] = np.zeros(1, dtype=bool)
        if predicts and isinstance(answer, tuple) and len(answer) == 2:
            answer, state = answer
            if "state" in keywords:
                keywords["state"] = state
        return answer

    return act


def failure_of(error: BaseException) -> str:
    """An error on one line, with the last place in the user's own code that it passed."""
    if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
        raise KeyboardInterrupt  # Numba reports Ctrl-C as a SystemError
    own = Path(__file__).parent.parent
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(own) and "site-packages" not in frame.filename
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split()):.500}{place}"
