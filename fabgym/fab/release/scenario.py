"""What defines a release-control task: a fab, its demand and the costs."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound, Scenario
from fabgym.fab.changes import drawn_fab
from fabgym.fab.files import FabField, load_fab
from fabgym.fab.model import Fab
from fabgym.fab.release.demand import (
    MAX_DEMAND,
    Demand,
    Schedule,
    checked_demand,
    schedule,
    series_length,
)
from fabgym.fab.release.labels import LABELS
from fabgym.fab.release.training import PPO, sized_for
from fabgym.fab.rules import RuleChoice, RuleField, assign_rules

MAX_SHIFTS = 100_000_000
DEFAULT_SHIFTS = 600
MAX_SHIFT_DAYS = 366
MAX_WARMUP_SHIFTS = 100_000
_THESIS_STEPS = 6
# Its staff limit the Intel mini-fab to about 5.25 lots per shift, where its own release is 6.
_INTEL_LOAD = 0.75

Cost = Annotated[float, Field(ge=0, le=1e12)]


class ReleaseScenario(Scenario):
    """The fields that `MiniFab-v0` and `FabRelease-v0` share."""

    path_fields: ClassVar[tuple[str, ...]] = ("demand", "fab")
    length_field = "shifts"
    ranged_fields: ClassVar[tuple[str, ...]] = ("demand", "peak_demand", "shifts", "fab.*")
    table_labels = LABELS
    ppo_settings = PPO

    shift_length: Annotated[float, Field(ge=1e-9, le=1e12)] | None = None
    """In the fab's time unit. By default 12 hours."""
    demand: Demand = "step"
    """Lots per shift: "step", "ramp", "sine", "steady", a number, a series, a series for each
    product, or a table file. A series keeps its last value beyond its end."""
    peak_demand: Annotated[float, Field(ge=0, le=MAX_DEMAND)] | None = None
    """Lots per shift at the top of a named pattern. By default the fab's own release rate; for
    the full Intel mini-fab, which cannot keep up with that, 4.5."""
    shifts: Annotated[int, Field(ge=1, le=MAX_SHIFTS)] | None = None
    """Steps in an episode. By default the length of the demand series, or else 600."""
    wip_cost: Cost = 20.0
    """Per lot and shift at the first step. It rises evenly along the route to `stock_cost`."""
    stock_cost: Cost | None = None
    """Per finished lot and shift. By default `wip_cost` (1 + steps / 2), for at most 6 steps."""
    backlog_cost: Annotated[float, Field(ge=1e-9, le=1e12)] = 10_000.0
    """Per lot and shift of unmet demand."""
    quotas: bool = True
    """Whether the action also sets a quota of starts for each step."""
    action_range: Annotated[float, Field(ge=1, le=1000)] = 3.0
    """How far a release may lie from the shift's demand, in peak demands. Quotas scale with it."""
    lookahead: Annotated[int, Field(ge=1, le=1000)] = 30
    """Periods of coming demand that are observed. A period is a shift unless routes are long."""
    wip_groups: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """The most WIP entries observed per product. By default one per step, or 16 per product in
    a fab of over 200 steps."""

    def load_fab(self) -> Fab:
        return _fab_in(vars(self))

    def with_drawn(self, values: Mapping[str, Any]) -> "FabReleaseScenario":
        fields = {name: value for name, value in self if name not in ("case", "ranges")}
        return FabReleaseScenario.load(fields, **drawn_fab(self.load_fab(), values))

    def episode_shifts(self) -> int:
        length = series_length(self.demand)
        return self.shifts or (length if length > 1 else DEFAULT_SHIFTS)

    @property
    def episode_steps(self) -> int:
        return self.episode_shifts()

    def shift_time(self) -> float:
        return self.shift_length or self.load_fab().day / 2

    def dispatching_rule(self) -> RuleChoice | None:
        """What replaces the fab's own rules."""
        return None

    def warmup_shifts(self) -> int:
        """The shifts that the fab runs before an episode."""
        return 0

    def opening_stock(self) -> IntArray:
        """Each product's finished lots when an episode begins."""
        return np.zeros(len(self.load_fab().products), np.int64)

    def schedule(self) -> Schedule:
        fab = self.load_fab()
        rates = fab.release_rates()
        own = np.array([rates.get(name, 0.0) for name in fab.products]) * self.shift_time()
        total = float(own.sum())
        if not total and not isinstance(self.demand, dict):
            if len(own) > 1 or (isinstance(self.demand, str) and self.peak_demand is None):
                raise InputError(
                    "the fab has no release of its own to take the demand from. "
                    "Give `demand` as lots per shift for each product."
                )
            own[0] = 1.0
        if fab.name and fab == load_fab("intel"):
            total *= _INTEL_LOAD
        # Rounded, so that 6 lots per 720 minutes are 6 per shift and not 5.999...
        peak = float(f"{total:.12g}") if self.peak_demand is None else self.peak_demand
        return schedule(self.demand, list(fab.products), own / (own.sum() or 1.0), peak)

    def holding_costs(self) -> tuple[FloatArray, FloatArray]:
        """Per lot and shift: at each step of each route in turn, and in each product's stock."""
        at_steps, in_stock = [], []
        for product in self.load_fab().products.values():
            steps = len(product.route)
            default = self.wip_cost * (1 + min(steps, _THESIS_STEPS) / 2)
            in_stock.append(default if self.stock_cost is None else self.stock_cost)
            at_steps.append(
                self.wip_cost + (in_stock[-1] - self.wip_cost) * np.arange(steps) / steps
            )
        return np.concatenate(at_steps), np.array(in_stock)

    def mean_demand(self) -> FloatArray:
        """Each product's lots per shift, over an episode."""
        (table, cycle), shifts = self.schedule(), self.episode_shifts()
        rounds, rest = divmod(max(shifts - len(table), 0), cycle)
        repeated = rounds * table[-cycle:].sum(axis=0) + table[-cycle:][:rest].sum(axis=0)
        return (table[:shifts].sum(axis=0) + repeated) / shifts

    def loads(self) -> FloatArray:
        """Each station's load under the mean demand."""
        return self.mean_demand() / self.shift_time() @ self.load_fab().workload()

    def bound(self) -> Bound:
        fab, rates = self.load_fab(), self.mean_demand() / self.shift_time()
        in_process = [
            rate * visits * fab.step_time(name, step)
            for name, rate in zip(fab.products, rates, strict=True)
            for step, visits in enumerate(fab.visits(name))
        ]
        return Bound(
            float(self.holding_costs()[0] @ in_process),
            "yardstick: holding only the lots in process, with no queue, stock or backlog",
        )

    @field_validator("demand", mode="before")
    @classmethod
    def _read_demand(cls, value: Any, info: ValidationInfo) -> Demand:
        if not info.data.keys() & {"fab", "case"}:
            return "steady"  # the fab was refused, and that error is the one to show
        fab = _fab_in(info.data)
        days = (info.data.get("shift_length") or fab.day / 2) / fab.day
        return checked_demand(value, list(fab.products), 24 * days)

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.peak_demand is not None and not isinstance(self.demand, str):
            raise InputError(
                "peak_demand scales a named pattern, and demand is a series. Drop one."
            )
        if self.shift_time() > MAX_SHIFT_DAYS * self.load_fab().day:
            raise InputError(f"shift_length must be at most {MAX_SHIFT_DAYS} days.")
        if (most := self.schedule().table.sum(axis=1).max()) > MAX_DEMAND:
            raise InputError(
                f"demand reaches {most:.6g} lots per shift, and the limit is {MAX_DEMAND}. "
                "Lower it, or shorten shift_length."
            )
        return self


def _case_name(value: Any) -> Any:
    spellings = {"i": "I", "1": "I", "ii": "II", "2": "II", "intel": "intel"}
    return spellings.get(str(value).lower(), value)


def _stock(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _lots(f"the stock of {name}", lots) for name, lots in value.items()}
    return _lots("the stock, unless it is a table by product,", value)


def _lots(name: str, value: Any) -> Any:
    return checked_number(name, value, low=0, high=1e9, integer=True)


def _fab_in(fields: Mapping[str, Any]) -> Fab:
    return fields["fab"] if "fab" in fields else load_fab(fields["case"])


# The last base's fields are validated first, and a demand file needs the fab's product names.
class _Case(Scenario):
    case: Annotated[Literal["I", "II", "intel"], BeforeValidator(_case_name)] = "II"
    """Case "I": a flow line of three steps. "II": six steps, re-entrant. "intel": the full
    mini-fab, with three products, staff and maintenance."""


class _AnyFab(Scenario):
    fab: FabField = "intel"  # type: ignore[assignment]
    """A fab file, an SMT2020 folder, a mapping or a preset. Its own releases are switched off."""


class MiniFabScenario(ReleaseScenario, _Case):
    """Tolboom's (2004) experiments on the Intel mini-fab."""

    @property
    def suggested_episodes(self) -> int:
        return 500  # enough to meet the rare long jobs on which the mean hangs

    @property
    def heavy_tailed(self) -> bool:
        return self.case != "intel"


class FabReleaseScenario(ReleaseScenario, _AnyFab):
    """Release control on any fab."""

    path_fields: ClassVar[tuple[str, ...]] = ("demand", "fab", "rule")
    ranged_fields = (*ReleaseScenario.ranged_fields, "fab", "initial_stock")

    demand: Demand = "steady"
    """Lots per shift: "steady", "step", "ramp", "sine", a number, a series, a series for each
    product, or a table file. A series keeps its last value beyond its end."""
    quotas: bool = False
    """Whether the action also sets a quota of starts for each step."""
    rule: RuleField = None
    """The dispatching rule: a name, a function under `@rule`, a trained rule's file, or a table of
    these by station. By default the fab's own."""
    warmup: Annotated[float, Field(ge=0, le=1e9)] = 0
    """Days for which the fab runs before an episode, releasing the first shift's demand in every
    shift. They cost nothing, and what they finish is shipped."""
    initial_stock: Annotated[int | dict[str, int], BeforeValidator(_stock)] = 0
    """Finished lots at the start: a number for every product, or a table by product."""

    def dispatching_rule(self) -> RuleChoice | None:
        rule: RuleChoice | None = self.rule
        return rule

    def warmup_shifts(self) -> int:
        return math.ceil(self.warmup * self.fab.day / self.shift_time() - 1e-9)

    def opening_stock(self) -> IntArray:
        stock = self.initial_stock
        by_product = stock if isinstance(stock, dict) else dict.fromkeys(self.fab.products, stock)
        return np.array([by_product.get(name, 0) for name in self.fab.products], np.int64)

    def notes(self, metrics: Mapping[str, float]) -> list[str]:
        cost = sum(metrics.get(f"{part}_cost", 0) for part in ("wip", "stock", "backlog"))
        share = metrics.get("start_cost", 0) / cost if cost > 0 else 0
        if not share > 0.5 or self.loads().max() > 1:
            return []
        start = "start" if self.warmup or self.fab.initial else "empty start"
        return [
            f"{share:.0%} of its cost is backlog from the {start}, before it first caught up with "
            "demand. To compare running fabs, set or raise warmup and initial_stock"
        ]

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        assign_rules(self.rule, self.fab.stations)
        for name in self.initial_stock if isinstance(self.initial_stock, dict) else ():
            if name not in self.fab.products:
                raise InputError(f"initial_stock: {unknown('product', name, self.fab.products)}")
        if self.warmup_shifts() > MAX_WARMUP_SHIFTS:
            raise InputError(f"warmup is in days, and may last at most {MAX_WARMUP_SHIFTS} shifts.")
        return self

    @property
    def suggested_episodes(self) -> int:
        """For `fabgym bench`: as many as take a few million operations."""
        steps = [len(product.route) for product in self.fab.products.values()]
        shifts = self.warmup_shifts() + self.episode_shifts()
        operations = shifts * max(float(self.mean_demand() @ steps), 1.0)
        return int(np.clip(3e6 / operations, 3, 200))

    @property
    def training_defaults(self) -> dict[str, Any]:
        return sized_for(super().training_defaults, self.suggested_episodes)
