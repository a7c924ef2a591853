"""A trained policy network, run in NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fabgym.toolkit import Array, BoolArray, FloatArray

Activation = Literal["tanh", "relu"]
Output = Literal["clip", "tanh", "best", "candidates"]


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers and a rule that turns the last one into an action.

    `clip` and `tanh` give a point of the box, and `best` the unmasked action of highest score.
    `candidates` does too, but scores each action on its own: see `candidate_rows`. It does not
    read the observation's last `unscored_features` numbers.
    """

    weights: Sequence[FloatArray]  # each (inputs, outputs)
    biases: Sequence[FloatArray]
    activation: Activation
    output: Output
    unscored_features: int = 0

    def act(self, observations: FloatArray, masks: BoolArray | None) -> Array:
        if self.output == "candidates":
            assert masks is not None
            observations = observations[:, : observations.shape[1] - self.unscored_features]
            features = candidate_features(observations.shape[1], masks.shape[1], self.inputs)
            scores = np.full(masks.shape, -np.inf)
            scores[masks] = self._forward(candidate_rows(observations, masks, features))[:, 0]
            return scores.argmax(axis=1)
        values = self._forward(observations)
        if self.output == "best":
            return (values if masks is None else np.where(masks, values, -np.inf)).argmax(axis=1)
        return (np.tanh(values) if self.output == "tanh" else values.clip(-1, 1)).astype(np.float32)

    @property
    def inputs(self) -> int:
        return len(self.weights[0])

    def _forward(self, rows: FloatArray) -> FloatArray:
        # One product per row: a matrix product would round differently for each batch size.
        values = np.asarray(rows, dtype=np.float64)[:, None, :]
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0)
            values = values @ weight + bias
        return values[:, 0]


def candidate_features(observed: int, candidates: int, inputs: int) -> int:
    """Features per candidate, given that observed = candidates * F + G and inputs = F + G."""
    return (observed - inputs) // max(candidates - 1, 1)


def candidate_rows(observations: FloatArray, masks: BoolArray, features: int) -> FloatArray:
    """For each unmasked candidate, its own features followed by those common to all."""
    plants, candidates = masks.shape
    own = observations[:, : candidates * features].reshape(plants, candidates, features)
    return np.hstack([own[masks], observations[np.nonzero(masks)[0], candidates * features :]])
