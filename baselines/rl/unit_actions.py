"""An agent acts as on a plant, in [-1, 1] or by an index, whatever its environment takes."""

from typing import Any

import numpy as np
from gymnasium import spaces

from fabgym import InputError
from fabgym.toolkit import Array


class UnitActions:
    """The agent's action `space`, and a call that turns a batch of its actions into `own` ones.

    Each whole number of a MultiDiscrete or MultiBinary action gets an equal part of [-1, 1].
    """

    def __init__(self, own: Any) -> None:
        self._own = own
        self.space: Any
        if isinstance(own, spaces.Discrete):
            self.space = spaces.Discrete(own.n)
            return
        if isinstance(own, spaces.MultiDiscrete):
            own = spaces.Box(own.start, own.start + own.nvec - 1, dtype=np.int64)
        elif isinstance(own, spaces.MultiBinary):
            own = spaces.Box(0, 1, own.shape, np.int64)
        if not (isinstance(own, spaces.Box) and own.is_bounded()):
            raise InputError(
                f"an agent cannot act in {own}. Register the environment with a wrapper whose "
                "actions are a bounded Box, Discrete, MultiDiscrete or MultiBinary."
            )
        self._low, self._high = own.low.astype(float), own.high.astype(float)
        self.space = spaces.Box(-1, 1, (own.low.size,), np.float32)

    def __call__(self, actions: Array) -> Array:
        own = self._own
        if isinstance(own, spaces.Discrete):
            return actions + own.start
        low, high = self._low, self._high
        shares = (np.asarray(actions, float).reshape(-1, *own.shape) + 1) / 2
        if own.dtype.kind == "f":
            values = low + shares * (high - low)
        else:
            values = np.floor(low + shares * (high - low + 1))
        return values.clip(low, high).astype(own.dtype)
