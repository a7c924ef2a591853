"""What an agent file holds, and the checks that make it safe to run."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from baselines.rl.network import Activation, Network, Output, candidate_features
from fabgym import InputError
from fabgym.toolkit import (
    Array,
    FloatArray,
    IntArray,
    PathLike,
    TextTable,
    read_archive,
    short_repr,
    write_archive,
)

MAX_BYTES = 2**28
MAX_LAYERS = 16
MAX_WEIGHT = 1e6  # with the limits above, no product overflows


class LearningCurve(NamedTuple):
    """The true cost per step of the agent without exploration, as training went on."""

    steps: IntArray
    cost: FloatArray

    def __repr__(self) -> str:
        return short_repr(self)

    def _repr_html_(self) -> str:
        rows = [(f"{steps:,}", f"{cost:.5g}") for steps, cost in zip(*self, strict=True)]
        return TextTable("Learning curve", ("steps", "cost"), rows, text_columns=0)._repr_html_()


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Shape(_Entry):
    """The spaces of an environment, as far as an agent must fit them."""

    family: str
    observations: int = Field(ge=1, le=10**9)
    actions: int = Field(ge=1, le=10**9)
    discrete: bool

    @classmethod
    def of(cls, codec: Any) -> Self:
        action = codec.action_space
        discrete = isinstance(action, spaces.Discrete)
        return cls(
            family=codec.family,
            observations=codec.observation_space.shape[0],
            actions=int(action.n) if discrete else math.prod(action.shape or ()),
            discrete=discrete,
        )

    def __str__(self) -> str:
        actions = "choices" if self.discrete else "numbers in the action"
        return f"{self.family}: {self.observations} observed numbers, {self.actions} {actions}"


class Baseline(_Entry):
    """The policy of `baselines.make` that a residual agent corrects."""

    name: str
    parameters: dict[str, Any]
    scale: float = Field(gt=0, le=2)


class Header(_Entry):
    environment: str
    shape: Shape
    baseline: Baseline | None
    scenario: dict[str, Any]
    recipe: dict[str, Any]


class _Layout(_Entry):
    layers: int = Field(ge=1, le=MAX_LAYERS)
    activation: Activation
    output: Output
    unscored_features: int = Field(default=0, ge=0)


@dataclass(frozen=True, eq=False)
class AgentFile:
    header: Header
    network: Network
    learning_curve: LearningCurve

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        network = self.network
        layout = _Layout(
            layers=len(network.weights),
            activation=network.activation,
            output=network.output,
            unscored_features=network.unscored_features,
        )
        arrays = {"curve_steps": self.learning_curve.steps, "curve_cost": self.learning_curve.cost}
        for layer, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays[f"weight_{layer}"] = weight.astype(np.float32)
            arrays[f"bias_{layer}"] = bias.astype(np.float32)
        document = {**self.header.model_dump(), "network": layout.model_dump(exclude_defaults=True)}
        write_archive(path, "agent", document, arrays, overwrite=overwrite)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        document, arrays = read_archive(path, "agent", MAX_BYTES)
        try:
            header = Header.model_validate(document)
            network = _network(_Layout.model_validate(document.get("network")), arrays, header)
            steps, cost = arrays["curve_steps"], arrays["curve_cost"]
            if steps.ndim != 1 or steps.shape != cost.shape or steps.dtype.kind != "i":
                raise ValueError("the learning curve is not one cost per step count")
            return cls(header, network, LearningCurve(steps, cost.astype(np.float64)))
        except ValidationError as error:
            problem = error.errors()[0]
            cause = f"{'.'.join(map(str, problem['loc'])) or 'network'}: {problem['msg']}"
        except KeyError as error:
            cause = f"the array {error} is missing"
        except ValueError as error:
            cause = str(error)
        raise InputError(f"{path} is a damaged agent file ({cause}). Train it again.")


def _network(layout: _Layout, arrays: dict[str, Array], header: Header) -> Network:
    weights = [arrays[f"weight_{layer}"].astype(np.float64) for layer in range(layout.layers)]
    biases = [arrays[f"bias_{layer}"].astype(np.float64) for layer in range(layout.layers)]
    shape = header.shape
    inputs, outputs = shape.observations, shape.actions
    if header.baseline:  # see `residual_spaces`
        inputs, outputs = inputs + shape.actions, outputs + shape.discrete
    if shape.discrete != (layout.output in ("best", "candidates")):
        raise ValueError(f"the output {layout.output!r} does not suit its actions")
    if layout.output == "candidates" and weights[0].ndim == 2:
        inputs -= layout.unscored_features
        features = candidate_features(inputs, outputs, len(weights[0]))
        if header.baseline or not 0 <= features * outputs <= inputs:
            raise ValueError("the network does not suit its candidates")
        inputs, outputs = inputs - features * (outputs - 1), 1
    for layer, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
        if bias.ndim != 1 or weight.shape != (inputs, len(bias)):
            raise ValueError(f"layer {layer} does not fit what comes before it")
        if not ((np.abs(weight) <= MAX_WEIGHT).all() and (np.abs(bias) <= MAX_WEIGHT).all()):
            raise ValueError(f"layer {layer} holds NaN or a number beyond {MAX_WEIGHT:g}")
        inputs = len(bias)
    if inputs != outputs:
        raise ValueError("the last layer does not fit the action")
    return Network(weights, biases, layout.activation, layout.output, layout.unscored_features)
