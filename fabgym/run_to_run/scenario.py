"""What defines a run-to-run plant: its products, its tools and its schedule."""

from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, model_validator

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound, LowerBound, Scenario
from fabgym.run_to_run.labels import LABELS
from fabgym.run_to_run.training import CYCLIC_PPO, HIGH_MIX_PPO, PPO

LARGEST = 1e30  # wide enough for metres and for ions per square centimetre
MAX_TOOLS = 1_000
MAX_PRODUCTS = 10_000
MAX_THREADS = 1_000_000
MAX_RUNS = 1_000_000_000
MAX_DELAY = 100_000
REACH_DRAWS = 4096
MAX_CAVEAT = 2000  # characters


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


def _table(value: Any, entry: str, **limits: Any) -> Any:
    rows = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(row, list | tuple) for row in rows) or len(set(map(len, rows))) != 1:
        raise ValueError(f"give a list for each tool, with one {entry} for each product.")
    return tuple(_numbers(row, **limits) for row in rows)


def _thread_weights(value: Any) -> Any:
    table = _table(value, "weight", low=0)
    if not any(map(any, table)):
        raise ValueError("the weights are all 0. Give some thread a weight.")
    return table


def _sensitivities(value: Any) -> Any:
    if isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value):
        return _table(value, "number", low=-1000, high=1000)
    return _numbers(value, low=-1000, high=1000)


def _caveat(value: Any) -> Any:
    if not isinstance(value, str) or len(value) > MAX_CAVEAT or not value.isprintable():
        raise ValueError(f"give one line of text, of at most {MAX_CAVEAT} characters.")
    return value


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
Deviations: TypeAlias = Annotated[Each, _each(low=0)]
Table: TypeAlias = tuple[tuple[float, ...], ...]  # by tool, then by product
Limits: TypeAlias = Annotated[Each | None, _optional(_each())]
Size: TypeAlias = Annotated[float | None, _optional(_one(low=1 / LARGEST))]
Runs: TypeAlias = Annotated[int, _one(low=1, high=MAX_RUNS, integer=True)]
Spread: TypeAlias = Annotated[float, _one(low=0, high=1000)]
Fraction: TypeAlias = Annotated[float, _one(low=0, high=1)]


def _shocks_left(runs: FloatArray, reversion: FloatArray) -> FloatArray:
    """Roughly how many shocks' variance a disturbance holds after so many runs."""
    with np.errstate(divide="ignore"):
        return np.minimum(runs, 1 / (reversion * (2 - reversion)))


class RunToRunScenario(Scenario):
    """Tools and products on a random schedule: by default, section 5 of Zheng et al. (2006)."""

    length_field = "runs"
    table_labels = LABELS
    ppo_settings = PPO
    ranged_fields: ClassVar[tuple[str, ...]] = (
        *("intercept", "gain", "drift", "theta", "noise", "flyer_rate", "flyer_size", "runs"),
    )
    per_tool: ClassVar[tuple[str, ...]] = (
        *("drift", "theta", "noise"),
        *("reversion", "thread_noise", "thread_reversion", "measurement_noise"),
    )
    per_product: ClassVar[tuple[str, ...]] = (
        *("intercept", "gain", "model_intercept", "model_gain"),
        *("recipe_min", "recipe_max", "lower_spec", "upper_spec"),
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
    noise: Deviations = 1.0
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
    lower_spec: Annotated[Each | None, _optional(_each(high=-1 / LARGEST))] = None
    """Per product, the lowest output in spec, as a deviation from the target: below 0."""
    upper_spec: Annotated[Each | None, _optional(_each(low=1 / LARGEST))] = None
    """Per product, the highest output in spec, as a deviation from the target: above 0."""
    flyer_rate: Fraction = 0.0
    """The chance that a measurement is a flyer: grossly wrong, although the wafer is not."""
    flyer_size: Annotated[float, _one(low=0, high=1e6)] = 30.0
    """The mean size of a flyer's error, in scales."""
    reversion: Fractions = 0.0
    """Per tool, the share of its past shocks' effect that fades with each of its runs."""
    sensitivity: Annotated[Each | Table, BeforeValidator(_sensitivities)] = 1.0
    """Per product, or in a list for each tool, how strongly it feels the tool's disturbance."""
    thread_noise: Deviations = 0.0
    """Per tool, the standard deviation of the shocks to each thread's own disturbance."""
    thread_reversion: Fractions = 0.0
    """Per tool, the share of a thread's own disturbance that fades with each run of the thread."""
    measurement_noise: Deviations = 0.0
    """Per tool, the standard deviation of a measurement's error, which the wafer does not have."""
    caveat: Annotated[str | None, _optional(BeforeValidator(_caveat))] = None
    """A warning that goes wherever the scenario is used, such as a twin's failed check."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._check_count("tools", self.per_tool)
        self._check_count("products", self.per_product)
        if self.tool_count > MAX_TOOLS or self.tool_count * self.product_count > MAX_THREADS:
            raise ValueError(
                f"{self.tool_count} tools and {self.product_count} products are too many. "
                f"The limits are {MAX_TOOLS} tools and {MAX_THREADS} pairs of tool and product."
            )
        threads = self.tool_count, self.product_count
        if np.shape(self.sensitivity) not in ((), threads[1:], threads):
            raise ValueError(
                f"sensitivity does not fit {threads[0]} tools and {threads[1]} products. "
                "Give one number for each product, or such a list for each tool."
            )
        lowest, highest = self.recipe_limits()
        if (lowest > highest).any():
            product = np.argmax(lowest > highest)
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

    @property
    def has_spec(self) -> bool:
        return self.lower_spec is not None or self.upper_spec is not None

    @property
    def has_extra_terms(self) -> bool:
        """Whether there is more to the plant than each tool's IMA(1,1) disturbance and drift."""
        terms = self.reversion, self.thread_noise, self.measurement_noise
        return any(np.any(term) for term in terms) or not np.all(np.equal(self.sensitivity, 1))

    @property
    def episode_steps(self) -> int:
        return self.runs

    def array(self, field: str) -> FloatArray:
        """A per-tool or per-product field, with one value for each tool or product."""
        value = getattr(self, field)
        count = self.tool_count if field in self.per_tool else self.product_count
        if not isinstance(value, tuple):
            return np.full(count, value, dtype=float)
        values = np.array(value, dtype=float)
        return values if len(values) == count else np.resize(values, count)  # a default list

    def sensitivities(self) -> FloatArray:
        """`sensitivity`, with one value for each tool and product."""
        threads = self.tool_count, self.product_count
        return np.broadcast_to(np.asarray(self.sensitivity, dtype=float), threads)

    def ranged_value(self, key: str) -> Any:
        value = getattr(self, key)  # a default list may be repeated or cut
        return self.array(key).tolist() if isinstance(value, tuple) else value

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
            np.sqrt(np.mean(self._shock_variances())),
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

    def spec_limits(self) -> tuple[FloatArray, FloatArray]:
        """Per product, the lowest and the highest output in spec; infinite without a limit."""
        none = np.full(self.product_count, np.inf)
        return (
            -none if self.lower_spec is None else self.array("lower_spec"),
            none if self.upper_spec is None else self.array("upper_spec"),
        )

    def remarks(self) -> list[str]:
        caveats = [self.caveat] if self.caveat else []
        return caveats + self._recipe_limit_remarks()

    def _recipe_limit_remarks(self) -> list[str]:
        """A warning if the recipe limits, not the controller, would decide the score."""
        product, free, gain = self._sample_runs(np.random.default_rng(0))
        ends = free + gain * np.array(self.recipe_limits())[:, product]
        missed = np.maximum(np.maximum(ends.min(axis=0), -ends.max(axis=0)), 0)
        cost = np.mean(missed**2)
        if cost < 0.1 * self.output_scale() ** 2:
            return []
        default = "default " if self.recipe_min is None and self.recipe_max is None else ""
        return [
            f"The {default}recipe limits cannot reach the target in about "
            f"{100 * np.mean(missed > 0):.2g}% of the runs. That adds about {cost:.3g} to every "
            "controller's mean cost. Widen recipe_min and recipe_max."
        ]

    def _sample_runs(self, random: np.random.Generator) -> tuple[IntArray, FloatArray, FloatArray]:
        """Runs from all over an episode: the product, the output at recipe 0, and the true gain."""
        product = random.choice(self.product_count, REACH_DRAWS, p=self.shares())
        tool = random.integers(self.tool_count, size=REACH_DRAWS)
        age, drift = self._sample_ageing(random, tool)
        lasting_shock = ((1 - self.array("theta")) * self.array("noise"))[tool]
        wander = lasting_shock * np.sqrt(_shocks_left(age, self.array("reversion")[tool]))
        sensitivity = self.sensitivities()[tool, product]
        thread_runs = self.runs / 2 * self._thread_shares()[tool, product]
        thread_shocks = _shocks_left(thread_runs, self.array("thread_reversion")[tool])
        own = self.array("thread_noise")[tool] * np.sqrt(thread_shocks)
        disturbance = random.normal(sensitivity * drift * age, np.hypot(sensitivity * wander, own))
        free = self.array("intercept")[product] + disturbance
        return product, free, self.array("gain")[product]

    def _sample_ageing(
        self, random: np.random.Generator, tool: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """How many runs each tool has been drifting, and how fast."""
        return random.uniform(0, self.runs / self.tool_count, len(tool)), self.array("drift")[tool]

    def bound(self) -> Bound:
        return LowerBound(
            float(np.average(self._shock_variances(), weights=self._tool_weights())),
            "the variance of each run's own shock, which no controller can foresee",
        )

    def _shock_variances(self) -> FloatArray:
        """Per tool, the mean variance that the shocks of a run add to its output."""
        variances = self.array("noise") ** 2
        if self.sensitivity != 1:
            variances = variances * self._mean_squared_sensitivities()
        if self.thread_noise:
            variances = variances + self.array("thread_noise") ** 2
        return variances

    def _mean_squared_sensitivities(self) -> FloatArray:
        """Per tool, over its runs."""
        shares = self._thread_shares()
        tool_shares = np.maximum(shares.sum(axis=1), 1 / LARGEST)
        return np.sum(shares * self.sensitivities() ** 2, axis=1) / tool_shares

    def _thread_shares(self) -> FloatArray:
        """By tool and product, the share of all runs."""
        return np.tile(self.shares() / self.tool_count, (self.tool_count, 1))

    def _tool_weights(self) -> FloatArray | None:
        """None if the tools share the runs equally."""
        return None

    def _count(self, name: str, fields: tuple[str, ...]) -> int:
        """The stated number of tools or products, or else the length of their lists."""
        values = vars(self)
        if values[name]:
            return int(values[name])
        for field in fields:
            if isinstance(values[field], tuple):
                return len(values[field])
        return self.usual_counts[name]

    def _check_count(self, name: str, fields: tuple[str, ...]) -> None:
        stated = getattr(self, name)
        lengths = {f"{name} is {stated}": stated} if stated else {}
        cure = "Give lists of one length, or single numbers."
        for field in fields:
            value = getattr(self, field)
            if not isinstance(value, tuple):
                continue
            is_default = value == type(self).model_fields[field].default
            if not (stated and is_default):
                if is_default:
                    lengths[f"{field} has {len(value)} by default"] = len(value)
                    cure = f"Give each of these, or set {name} to repeat or cut the defaults."
                else:
                    lengths[f"{field} has {len(value)}"] = len(value)
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the number of {name} is unclear: {', '.join(lengths)}. {cure}")


class CyclicScenario(RunToRunScenario):
    """Each tool makes the products in turn, in campaigns: by default, the paper's Figure 3(a)."""

    ppo_settings = CYCLIC_PPO
    ranged_fields = (*RunToRunScenario.ranged_fields, "campaigns")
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

    def bound(self) -> Bound:
        # An episode may end in the middle of a cycle, so only the calmest product's shock is sure.
        made = self.sensitivities()[:, self.shares() > 0]
        calmest = np.min(made**2, axis=1) * self.array("noise") ** 2
        variance = np.mean(calmest + self.array("thread_noise") ** 2)
        return LowerBound(float(variance), super().bound().meaning)


class HighMixScenario(RunToRunScenario):
    """A foundry's mix. Each episode draws its true plant around the values given here."""

    ppo_settings = HIGH_MIX_PPO
    ranged_fields = (
        *RunToRunScenario.ranged_fields,
        *("mix", "mix_skew", "product_life", "metrology_delay", "sampling", "maintenance_step"),
        *("intercept_spread", "thread_spread", "gain_spread", "drift_spread", "theta_spread"),
    )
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
    thread_mix: Annotated[Table | None, _optional(BeforeValidator(_thread_weights))] = None
    """Per tool, a list of each product's weight in the schedule. It takes the place of `mix`."""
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

    @model_validator(mode="after")
    def _check_thread_mix(self) -> Self:
        shape = self.tool_count, self.product_count
        if self.thread_mix and np.shape(self.thread_mix) != shape:
            raise ValueError(
                f"thread_mix has {len(self.thread_mix)} lists of {len(self.thread_mix[0])}, for "
                f"{shape[0]} tools and {shape[1]} products. Set tools and products to match."
            )
        if self.thread_mix and self.mix is not None:
            raise ValueError("mix and thread_mix both set the schedule. Give one of them.")
        return self

    @property
    def suggested_episodes(self) -> int:
        return 100

    def shares(self) -> FloatArray:
        if self.thread_mix:
            return np.sum(self.thread_mix, axis=0) / np.sum(self.thread_mix)
        ranks = np.arange(1.0, self.product_count + 1)
        weights = ranks**-self.mix_skew if self.mix is None else self.array("mix")
        return weights / weights.sum()

    def _thread_shares(self) -> FloatArray:
        if self.thread_mix:
            return np.array(self.thread_mix) / np.sum(self.thread_mix)
        return super()._thread_shares()

    def _tool_weights(self) -> FloatArray | None:
        return np.sum(self.thread_mix, axis=1) if self.thread_mix else None

    def _sample_runs(self, random: np.random.Generator) -> tuple[IntArray, FloatArray, FloatArray]:
        product, free, gain = super()._sample_runs(random)
        spread = np.linalg.norm([self.intercept_spread, self.thread_spread, self.maintenance_step])
        free = random.normal(free, spread * self.output_scale())
        return product, free, gain * random.lognormal(0, self.gain_spread, len(gain))

    def _sample_ageing(
        self, random: np.random.Generator, tool: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        age, drift = super()._sample_ageing(random, tool)
        if self.maintenance_interval:
            age %= self.maintenance_interval * random.uniform(0.5, 1.5, len(age))
        return age, drift * random.normal(1, self.drift_spread, len(age))
