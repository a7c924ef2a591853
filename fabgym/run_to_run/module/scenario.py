"""What defines a process module: its knobs, outputs, tools, sensors and metrology."""

from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, model_validator

from fabgym.core.arrays import FloatArray
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import LowerBound, Scenario
from fabgym.run_to_run.module.labels import LABELS
from fabgym.run_to_run.scenario import LARGEST
from fabgym.run_to_run.training import PPO

MAX_SIZE = 50  # of outputs, of knobs, of incoming measurements and of sensors
MAX_THREADS = 100_000

# Each array's axes: outputs, knobs, incoming measurements (x), sensors and products.
_AXES = {
    **dict.fromkeys(("target", "tolerance", "noise", "theta", "drift"), "o"),
    **dict.fromkeys(("product_spread", "thread_spread", "maintenance_step"), "o"),
    **dict.fromkeys(("recipe", "recipe_min", "recipe_max"), "k"),
    **dict.fromkeys(("gain", "model_gain"), "ok"),
    **dict.fromkeys(("feed_forward", "model_feed_forward"), "ox"),
    "curvature": "okk",
    "move_cost": "kk",
    "correlation": "oo",
    "incoming_noise": "x",
    "sensor_gain": "so",
    "sensor_noise": "s",
    "mix": "p",
}
_AXIS_NAMES = {"o": "outputs", "k": "knobs", "x": "incoming", "s": "sensors", "p": "products"}
_MODELLED = {"model_gain": "gain", "model_feed_forward": "feed_forward"}
# What replaces the polisher's values when `gain` has another shape than the polisher's.
_NEUTRAL = {
    **dict.fromkeys(("target", "recipe", "curvature", "move_cost", "feed_forward"), 0.0),
    **dict.fromkeys(("recipe_min", "recipe_max", "sensor_gain")),
    **dict.fromkeys(("tolerance", "incoming_noise"), 4.0),
    **dict.fromkeys(("noise", "product_spread"), 1.0),
    **dict.fromkeys(("thread_spread", "maintenance_step"), 0.5),
    "theta": 0.6,
    "drift": 0.05,
}


def _nested(value: Any, depth: int = 3, **limits: Any) -> Any:
    if depth and isinstance(value, list | tuple):
        return tuple(_nested(item, depth - 1, **limits) for item in value)
    return checked_number("each entry", value, **{"low": -LARGEST, "high": LARGEST, **limits})


def _numbers(optional: bool = False, **limits: Any) -> BeforeValidator:
    return BeforeValidator(lambda v: None if optional and v is None else _nested(v, **limits))


def _one(**limits: Any) -> BeforeValidator:
    return BeforeValidator(partial(checked_number, "it", **limits))


Numbers: TypeAlias = float | tuple[Any, ...]  # a single number stands for the same value everywhere
Amounts: TypeAlias = Annotated[Numbers, _numbers()]
Sizes: TypeAlias = Annotated[Numbers, _numbers(low=0)]
Derived: TypeAlias = Annotated[Numbers | None, _numbers(optional=True)]
Fraction: TypeAlias = Annotated[float, _one(low=0, high=1)]


class ModuleScenario(Scenario):
    """A polisher by default, with values of our own choosing.

    Its outputs are thickness (nm) and non-uniformity (%). Its knobs are time (s), down force (psi),
    platen speed (rpm) and back pressure (psi). A `gain` of another shape starts from plain values.
    """

    length_field: ClassVar[str] = "runs"
    table_labels = LABELS
    ppo_settings = PPO
    ranged_fields: ClassVar[tuple[str, ...]] = (
        *("gain", "gain_spread", "curvature", "feed_forward", "incoming_noise", "mix"),
        *("product_spread", "thread_spread", "noise", "correlation", "theta", "drift"),
        *("drift_spread", "maintenance_step", "sampling", "flyer_rate", "flyer_size"),
        *("sensor_gain", "sensor_noise", "runs"),
    )

    gain: Amounts = ((-1.6, -16.0, -0.6, -2.0), (0.01, 0.9, -0.03, -1.4))
    """A row per output and a column per knob: the median true change per unit of the knob."""
    model_gain: Derived = None
    """The gains that the controller believes. By default `gain`."""
    gain_spread: Annotated[float, _one(low=0, high=3)] = 0.15
    """The deviation of the logarithm of each true gain, curvature and sensor gain."""
    curvature: Amounts = ((0.004, 1.5, 0.002, 0.0), (0.0, 0.25, 0.0003, 0.3))
    """Per output, the coefficient of each knob's squared distance from `recipe`, or a matrix."""
    target: Amounts = (120.0, 4.0)
    """Per output, its target."""
    tolerance: Annotated[Numbers, _numbers(low=1 / LARGEST)] = (12.0, 1.2)
    """Per output, the distance from the target to each spec limit."""
    recipe: Amounts = (60.0, 4.0, 90.0, 2.0)
    """Per knob, the nominal setting, which the controller believes to be on target."""
    recipe_min: Derived = (40.0, 2.5, 60.0, 0.5)
    """Per knob, the lowest setting. With None, so low that it moves an output 250 tolerances."""
    recipe_max: Derived = (80.0, 5.5, 120.0, 3.5)
    """Per knob, the highest setting. With None, likewise."""
    move_cost: Amounts = (0.0001, 0.03, 0.00005, 0.03)
    """Per knob, the cost of a squared change since the thread's last run, or a matrix."""
    feed_forward: Amounts = ((0.9,), (0.02,))
    """A row per output and a column per incoming measurement: its median true effect."""
    model_feed_forward: Derived = None
    """The effects that the controller believes. By default `feed_forward`."""
    incoming_noise: Sizes = 6.0
    """Per incoming measurement, its standard deviation around its own target."""
    tools: Annotated[int, _one(low=1, high=1000, integer=True)] = 2
    """Number of tools. Each run takes one at random."""
    products: Annotated[int, _one(low=1, high=10_000, integer=True)] = 3
    """Number of products."""
    mix: Annotated[Numbers, _numbers(low=1 / LARGEST)] = 1.0
    """Per product, its weight in the schedule."""
    product_spread: Sizes = (4.0, 0.4)
    """Per output, the deviation of a product's true offset."""
    thread_spread: Sizes = (1.5, 0.15)
    """Per output, the deviation of the offset of one product on one tool."""
    noise: Sizes = (2.0, 0.2)
    """Per output, the standard deviation of the shock in each run."""
    correlation: Annotated[Numbers, _numbers(low=-1, high=1)] = 0.3
    """The correlation between the shocks of any two outputs, or a matrix."""
    theta: Annotated[Numbers, _numbers(low=0, high=1)] = (0.5, 0.6)
    """Per output, the IMA(1,1) parameter: 1 is white noise and 0 a random walk."""
    drift: Amounts = (0.12, 0.008)
    """Per output, the mean change with each run of a tool."""
    drift_spread: Annotated[float, _one(low=0, high=1000)] = 0.3
    """The deviation of a tool's drift, as a share of `drift`."""
    maintenance_interval: Annotated[int, _one(low=0, high=10**6, integer=True)] = 100
    """The mean runs of a tool between maintenance, which resets its disturbance; 0 for none."""
    maintenance_step: Sizes = (2.0, 0.2)
    """Per output, the deviation of the disturbance after maintenance, and at the start."""
    sampling: Fraction = 0.25
    """The chance that a run is measured."""
    metrology_delay: Annotated[int, _one(low=0, high=10_000, integer=True)] = 3
    """Runs of the module that start before a measurement arrives."""
    flyer_rate: Fraction = 0.0
    """The chance that a measured output is a flyer: grossly wrong, although the wafer is not."""
    flyer_size: Annotated[float, _one(low=0, high=1e6)] = 8.0
    """The mean size of a flyer's error, in tolerances."""
    sensor_gain: Derived = ((3.0, 1.0), (1.0, 3.0), (2.0, -2.0))
    """A row per sensor: its median signal per tolerance of each output. None: one per output."""
    sensor_noise: Sizes = 0.6
    """Per sensor, the standard deviation of its signal's noise."""
    runs: Annotated[int, _one(low=1, high=10**9, integer=True)] = 1000
    """Runs in an episode, over all tools."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_plain_values(cls, values: Any) -> Any:
        gain, usual = values.get("gain"), cls.model_fields["gain"].default
        if gain is None or _shape(gain) == _shape(usual):
            return values
        return _NEUTRAL | values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if len(_shape(self.gain)) != 2 or min(_shape(self.gain)) < 1:
            raise ValueError("gain needs a row for each output, with a number for each knob.")
        sizes = self.sizes
        if max(sizes[axis] for axis in "okxs") > MAX_SIZE:
            raise ValueError(f"the limit is {MAX_SIZE} outputs, knobs, incoming values or sensors.")
        if self.tools * self.products > MAX_THREADS:
            raise ValueError(f"the limit is {MAX_THREADS} pairs of tool and product.")
        arrays = {name: self.array(name, sizes) for name in _AXES}
        if not arrays["model_gain"].any(axis=0).all():
            raise ValueError("the model gives a knob no effect on any output. Leave that knob out.")
        low, nominal, high = arrays["recipe_min"], arrays["recipe"], arrays["recipe_max"]
        wrong = (low > nominal) | (nominal > high) | (low == high)
        if wrong.any():
            knob = np.argmax(wrong)
            raise ValueError(
                f"knob {knob} has the recipe {nominal[knob]:g} and the limits {low[knob]:g} and "
                f"{high[knob]:g}. Give recipe_min and recipe_max a range that holds the recipe."
            )
        for name in "correlation", "move_cost":
            matrix = arrays[name]
            least = np.linalg.eigvalsh(matrix)[0]
            if not np.allclose(matrix, matrix.T) or least < -1e-12 * np.abs(matrix).max():
                raise ValueError(f"{name} must be symmetric, with no negative eigenvalue.")
        if (np.diag(arrays["correlation"]) != 1).any():
            raise ValueError("correlation must have 1 on its diagonal.")
        return self

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis: outputs, knobs, incoming measurements (x), sensors, products."""
        outputs, knobs = _shape(self.gain)
        effects, sensors = _shape(self.feed_forward), _shape(self.sensor_gain)
        return {
            "o": outputs,
            "k": knobs,
            "x": effects[1] if len(effects) == 2 and effects[1] >= 0 else 1,
            "s": sensors[0] if sensors else outputs,
            "p": self.products,
        }

    def array(self, name: str, sizes: dict[str, int] | None = None) -> FloatArray:
        """A field with a value at each place of its axes. Passing `self.sizes` saves time."""
        value, axes, sizes = getattr(self, name), _AXES[name], sizes or self.sizes
        shape = tuple([sizes[axis] for axis in axes])
        if value is None and name == "sensor_gain":
            return 4 * np.eye(shape[0])
        if value is None and name in _MODELLED:
            return self.array(_MODELLED[name])
        if value is None:
            effect = np.abs(self.array("model_gain").T / self.array("tolerance")).max(axis=1)
            reach = 250 / np.maximum(effect, 1 / LARGEST)
            return self.array("recipe") + (reach if name == "recipe_max" else -reach)
        given = _shape(value)
        if name == "correlation" and not given:
            return np.where(np.eye(shape[0]), 1.0, value)
        if axes.endswith("kk") and given in ((), shape[:-1]):  # the diagonal alone
            return np.full(shape[:-1], value)[..., None] * np.eye(shape[-1])
        if not given:
            return np.full(shape, value, dtype=float)
        if given == shape or (value == () and not shape[0]):
            return np.array(value, dtype=float).reshape(shape)
        wanted = " by ".join(f"{sizes[axis]} {_AXIS_NAMES[axis]}" for axis in axes)
        raise ValueError(f"{name} must be one number, or have an entry for each of {wanted}.")

    @property
    def episode_steps(self) -> int:
        return self.runs

    def bound(self) -> LowerBound:
        return LowerBound(
            float(np.sum((self.array("noise") / self.array("tolerance")) ** 2)),
            "the variance of each run's own shocks, which no controller can foresee",
        )


def _shape(value: Any) -> tuple[int, ...]:
    """As NumPy's, but lists of unequal lengths give a length of -1."""
    if not isinstance(value, list | tuple):
        return ()
    try:
        return np.shape(value)
    except ValueError:  # some lists differ in length
        shapes = set(map(_shape, value))
        inner = shapes.pop() if len(shapes) == 1 else (-1,)
        return (len(value), *inner)
