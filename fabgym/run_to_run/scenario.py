"""What defines a run-to-run plant: its products, its tools and its schedule."""

from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, model_validator

from fabgym.core.arrays import FloatArray
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound, Scenario

LARGEST = 1e30  # wide enough for metres and for ions per square centimetre
MAX_TOOLS = 1_000
MAX_PRODUCTS = 10_000
MAX_THREADS = 1_000_000
MAX_RUNS = 1_000_000_000
MAX_DELAY = 100_000


def _number(value: Any, name: str = "it", *, nonzero: bool = False, **limits: Any) -> Any:
    number = checked_number(name, value, **{"low": -LARGEST, "high": LARGEST, **limits})
    if nonzero and abs(number) < 1 / LARGEST:
        raise ValueError(f"{name} must be at least {1 / LARGEST:g} in size, not {value!r}.")
    return number


def _numbers(value: Any, **limits: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _number(value, **limits)
    if not 1 <= len(value) <= MAX_PRODUCTS:
        raise ValueError(f"give one number or a list of 1 to {MAX_PRODUCTS}, not {len(value)}.")
    return tuple(_number(item, f"entry {k + 1}", **limits) for k, item in enumerate(value))


def _one(**limits: Any) -> BeforeValidator:
    return BeforeValidator(partial(_number, **limits))


def _each(**limits: Any) -> BeforeValidator:
    return BeforeValidator(partial(_numbers, **limits))


def _optional(check: BeforeValidator) -> BeforeValidator:
    function: Any = check.func
    return BeforeValidator(lambda value: None if value is None else function(value))


Each: TypeAlias = float | tuple[float, ...]  # a single number stands for the same value everywhere
Amounts: TypeAlias = Annotated[Each, _each()]
Gains: TypeAlias = Annotated[Each, _each(nonzero=True)]
Fractions: TypeAlias = Annotated[Each, _each(low=0, high=1)]
Limits: TypeAlias = Annotated[Each | None, _optional(_each())]
Size: TypeAlias = Annotated[float | None, _optional(_one(low=1 / LARGEST))]
Runs: TypeAlias = Annotated[int, _one(low=1, high=MAX_RUNS, integer=True)]
Spread: TypeAlias = Annotated[float, _one(low=0, high=1000)]
Fraction: TypeAlias = Annotated[float, _one(low=0, high=1)]


class RunToRunScenario(Scenario):
    """Tools and products on a random schedule: by default, section 5 of Zheng et al. (2006)."""

    per_tool: ClassVar[tuple[str, ...]] = ("drift", "theta", "noise")
    per_product: ClassVar[tuple[str, ...]] = (
        *("intercept", "gain", "model_intercept", "model_gain"),
        *("recipe_min", "recipe_max"),
    )
    usual_counts: ClassVar[dict[str, int]] = {"tools": 2, "products": 5}
    usual_reach: ClassVar[float] = 1e9  # of the recipe's effect on the output, in `scale`s

    tools: Annotated[int | None, _optional(_one(low=1, high=MAX_TOOLS, integer=True))] = None
    """Number of tools, to which default lists are repeated or cut. Else the lists' length."""
    products: Annotated[int | None, _optional(_one(low=1, high=MAX_PRODUCTS, integer=True))] = None
    """Number of products, to which default lists are repeated or cut. Else the lists' length."""
    intercept: Amounts = (1, 2, 3, 2, 2)
    """Per product, the true output at recipe 0, as a deviation from the target."""
    gain: Gains = (1, 2, 3, 1.5, 2.5)
    """Per product, the true change of output per unit of recipe."""
    model_intercept: Amounts = (1, 2, 3, 1.5, 2.5)
    """Per product, the intercept that the controller believes."""
    model_gain: Gains = (0.8, 1.4, 2.4, 1.5, 3.0)
    """Per product, the gain that the controller believes."""
    drift: Amounts = (0.1, 0.2)
    """Per tool, the change of output with each of its runs."""
    theta: Fractions = (0.3, 0.7)
    """Per tool, the IMA(1,1) parameter: 1 is white noise and 0 a random walk."""
    noise: Annotated[Each, _each(low=0)] = 1.0
    """Per tool, the standard deviation of the shock in each run."""
    runs: Runs = 1000
    """Runs in an episode, over all tools."""
    recipe_min: Limits = None
    """Per product, the lowest recipe that a tool accepts."""
    recipe_max: Limits = None
    """Per product, the highest recipe that a tool accepts."""
    scale: Size = None
    """The output's unit in observations, actions and rewards. By default, about the noise."""
    action_range: Size = None
    """The largest correction that an action expresses, in output units. By default 1000 scales."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.tool_count > MAX_TOOLS or self.tool_count * self.product_count > MAX_THREADS:
            raise ValueError(
                f"{self.tool_count} tools and {self.product_count} products are too many. "
                f"The limits are {MAX_TOOLS} tools and {MAX_THREADS} pairs of tool and product."
            )
        lowest, highest = self.recipe_limits()
        for product in np.flatnonzero(lowest > highest)[:1]:
            raise ValueError(
                f"recipe_min of product {product} is {lowest[product]:g}, "
                f"above its recipe_max of {highest[product]:g}. Set both."
            )
        return self

    @property
    def tool_count(self) -> int:
        return self._count("tools", self.per_tool)

    @property
    def product_count(self) -> int:
        return self._count("products", self.per_product)

    def array(self, field: str) -> FloatArray:
        """A per-tool or per-product field, with one value for each tool or product."""
        count = self.tool_count if field in self.per_tool else self.product_count
        return np.resize(np.asarray(getattr(self, field), dtype=float), count)

    def gain_ratios(self) -> FloatArray:
        """Per product, the true gain over the model's."""
        return self.array("gain") / self.array("model_gain")

    def nominal_errors(self) -> FloatArray:
        """Per product, the undisturbed output at the recipe that the model puts on target."""
        return self.array("intercept") - self.gain_ratios() * self.array("model_intercept")

    def shares(self) -> FloatArray:
        """Per product, its share of the runs."""
        return np.full(self.product_count, 1 / self.product_count)

    def output_scale(self) -> float:
        """`scale`, or else the noise, unless drift or the model's error dwarfs it."""
        size = max(
            np.sqrt(np.mean(self.array("noise") ** 2)),
            5 * np.sqrt(np.mean(self.array("drift") ** 2)),
            np.abs(self.nominal_errors()).max() / 200,
        )
        return self.scale or (float(size) if size >= 1 / LARGEST else 1.0)

    def recipe_limits(self) -> tuple[FloatArray, FloatArray]:
        """Per product, the lowest and the highest recipe."""
        gain = self.array("model_gain")
        nominal = -self.array("model_intercept") / gain
        reach = self.usual_reach * self.output_scale() / np.abs(gain)
        return (
            nominal - reach if self.recipe_min is None else self.array("recipe_min"),
            nominal + reach if self.recipe_max is None else self.array("recipe_max"),
        )

    def bound(self) -> Bound:
        return Bound(
            float(np.mean(self.array("noise") ** 2)),
            "the variance of each run's own shock, which no controller can foresee",
        )

    def _count(self, name: str, fields: tuple[str, ...]) -> int:
        stated = getattr(self, name)
        lengths = {f"{name} is {stated}": stated} if stated else {}
        cure = "Give lists of one length, or single numbers."
        for field in fields:
            value = getattr(self, field)
            is_default = value == type(self).model_fields[field].default
            if isinstance(value, tuple) and not (stated and is_default):
                lengths[f"{field} has {len(value)}{' by default' * is_default}"] = len(value)
                if is_default:
                    cure = f"Give each of these, or set {name} to repeat or cut the defaults."
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the number of {name} is unclear: {', '.join(lengths)}. {cure}")
        return next(iter(lengths.values()), self.usual_counts[name])


class CyclicScenario(RunToRunScenario):
    """Each tool makes the products in turn, in campaigns: by default, the paper's Figure 3(a)."""

    per_product = (*RunToRunScenario.per_product, "campaigns")
    usual_counts: ClassVar[dict[str, int]] = {"tools": 1, "products": 2}

    intercept: Amounts = 0.0
    """Per product, the true output at recipe 0, as a deviation from the target."""
    gain: Gains = (0.8, 1.2)
    """Per product, the true change of output per unit of recipe."""
    model_intercept: Amounts = 0.0
    """Per product, the intercept that the controller believes."""
    model_gain: Gains = 1.0
    """Per product, the gain that the controller believes."""
    drift: Amounts = 0.1
    """Per tool, the change of output with each of its runs."""
    theta: Fractions = 1.0
    """Per tool, the IMA(1,1) parameter: 1 is white noise and 0 a random walk."""
    campaigns: Annotated[int | tuple[int, ...], _each(low=0, high=1_000_000, integer=True)] = 5
    """Per product, its runs in each cycle."""

    @model_validator(mode="after")
    def _check_cycle(self) -> Self:
        if not self.array("campaigns").any():
            raise ValueError("campaigns are all 0. Give some product at least one run.")
        return self

    def shares(self) -> FloatArray:
        return self.array("campaigns") / self.array("campaigns").sum()


class HighMixScenario(RunToRunScenario):
    """A foundry's mix. Each episode draws its true plant around the values given here."""

    per_product = (*RunToRunScenario.per_product, "mix")
    usual_counts: ClassVar[dict[str, int]] = {"tools": 8, "products": 40}
    usual_reach = 25.0

    intercept: Amounts = 0.0
    """Per product, the mean true output at recipe 0, as a deviation from the target."""
    gain: Gains = 1.0
    """Per product, the median true change of output per unit of recipe."""
    model_intercept: Amounts = 0.0
    """Per product, the intercept that the controller believes."""
    model_gain: Gains = 1.0
    """Per product, the gain that the controller believes."""
    drift: Amounts = 0.08
    """Per tool, the mean change of output with each of its runs."""
    theta: Fractions = 0.6
    """Per tool, the mean IMA(1,1) parameter: 1 is white noise and 0 a random walk."""
    runs: Runs = 2000
    """Runs in an episode, over all tools."""
    recipe_min: Limits = None
    """Per product, the lowest recipe. By default, 25 scales of output from the nominal one."""
    recipe_max: Limits = None
    """Per product, the highest recipe. By default, 25 scales of output from the nominal one."""
    mix: Annotated[Each | None, _optional(_each(low=1 / LARGEST))] = None
    """Per product, its weight in the schedule. By default 1 / rank ** mix_skew."""
    mix_skew: Annotated[float, _one(low=0, high=10)] = 1.2
    """How long the tail of the default mix is. With 0, all products are equally frequent."""
    product_life: Annotated[float, _one(low=0, high=MAX_RUNS)] = 2000.0
    """Mean runs of the plant until a new product takes a product's place. With 0, never."""
    metrology_delay: Annotated[int, _one(low=0, high=MAX_DELAY, integer=True)] = 8
    """Runs of the plant that start before a run's measurement arrives."""
    sampling: Fraction = 0.7
    """The chance that a run is measured."""
    maintenance_interval: Annotated[int, _one(low=0, high=1_000_000, integer=True)] = 100
    """Mean runs of a tool between maintenances, which undo its drift. With 0, never."""
    maintenance_step: Spread = 2.0
    """Standard deviation of a tool's disturbance at the start and after maintenance, in scales."""
    intercept_spread: Spread = 3.0
    """Standard deviation of a product's true intercept, in scales."""
    thread_spread: Spread = 0.5
    """Standard deviation of the offset peculiar to one product on one tool, in scales."""
    gain_spread: Fraction = 0.2
    """Standard deviation of the logarithm of a product's true gain."""
    drift_spread: Spread = 0.5
    """Standard deviation of a tool's drift, as a share of its mean."""
    theta_spread: Fraction = 0.3
    """Half the width of the uniform range of a tool's theta, which is kept within 0 to 1."""

    def shares(self) -> FloatArray:
        ranks = np.arange(1.0, self.product_count + 1)
        weights = ranks**-self.mix_skew if self.mix is None else self.array("mix")
        return weights / weights.sum()
