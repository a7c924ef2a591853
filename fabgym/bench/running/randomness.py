"""A policy's randomness: fixed by the episode's seed, which the policy never learns."""

import inspect
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from fabgym.bench.running.adapters import TrainedModel
from fabgym.core.policy import Policy, policy_seed

_GLOBAL_GENERATORS = threading.RLock()
_REACH = 3  # how many attributes deep a policy is searched for random generators


def begin_episode(policy: Any, seed: int) -> None:
    """Tie the policy's randomness to the episode's seed, and clear its memory."""
    # Offset, so that a policy's draws are not those that seed the plant.
    entropy = np.random.SeedSequence(seed, spawn_key=(1,))
    np.random.seed(entropy.generate_state(4))  # noqa: NPY002
    random.seed(int(entropy.generate_state(1)[0]))
    seeding = getattr(type(policy), "seed", Policy.seed)
    if callable(seeding) and seeding is not Policy.seed:
        # A batch counts up from its first plant's seed. Any other policy's is scrambled.
        scrambled = int(entropy.generate_state(2)[1] >> 1)
        policy.seed(policy_seed(seed) if isinstance(policy, Policy) else scrambled)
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
def global_generators_borrowed() -> Iterator[None]:
    """A process has one `np.random` and one `random`, so its threads take turns."""
    with _GLOBAL_GENERATORS:
        states = np.random.get_state(), random.getstate()  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(states[0])  # noqa: NPY002
            random.setstate(states[1])
