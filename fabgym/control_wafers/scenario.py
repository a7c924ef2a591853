"""The description of a control-wafer plant."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, field_validator, model_validator

from fabgym.control_wafers.labels import LABELS
from fabgym.control_wafers.model import MAX_GRADES, PER_GRADE, Model
from fabgym.control_wafers.plan import Plan, cheapest_plan
from fabgym.control_wafers.training import PPO
from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound, Frozen, Scenario

MAX_PRODUCTS = 10_000
MAX_DEMAND = 1e6
MAX_PRICE = 1e12
PAPER_DEMAND = (123.0, 129.0, 165.0, 95.0)
PAPER_TRANSFER_COST = (80.0, 70.0, 60.0, 50.0)


def _numbers(value: Any, *, high: float, depth: int = 1, longest: int = MAX_GRADES) -> Any:
    """A number from 0 to `high`, or lists of such numbers nested up to `depth` deep."""

    def read(item: Any, place: str) -> Any:
        if not isinstance(item, list | tuple) or place.count("[") == depth:
            return checked_number(f"entry {place}" if place else "it", item, low=0, high=high)
        if not 1 <= len(item) <= longest:
            raise InputError(f"a list must have 1 to {longest} entries, not {len(item)}.")
        entries = tuple(read(entry, f"{place}[{index}]") for index, entry in enumerate(item))
        if len({np.shape(entry) for entry in entries}) > 1:
            raise InputError("the rows of a matrix must all have the same length.")
        return entries

    return read(value, "")


Numbers = float | tuple[float, ...]
Matrix = tuple[tuple[float, ...], ...]
Prices = Annotated[Numbers, BeforeValidator(partial(_numbers, high=MAX_PRICE))]
Shares = Annotated[Numbers, BeforeValidator(partial(_numbers, high=1))]
Days = Annotated[int, Field(ge=0, le=365)]
_table = BeforeValidator(partial(_numbers, high=1e6, depth=2, longest=MAX_PRODUCTS))


class Production(Frozen):
    """A production plan, from which the demand for control wafers follows (Chung, Eqs. 1 and 2)."""

    lots: float = Field(ge=0, le=1e12)
    """Lots finished in the planning period."""
    period: float = Field(ge=1e-3, le=1e6)
    """Length of the planning period, in days."""
    mix: tuple[Annotated[float, Field(ge=0, le=1e12)], ...] = Field(
        min_length=1, max_length=MAX_PRODUCTS
    )
    """Weight of each product. Only the proportions count."""
    uses: Annotated[Matrix, _table]
    """Times that one lot needs a control wafer: a row per grade and a column per product."""
    wafers_per_use: Annotated[float | Matrix, _table] = 1.0
    """Wafers taken each time: a number, or a matrix like `uses`."""
    rework: float = Field(0.0, ge=0, le=100)
    """Extra processing due to rework, as a share of the lots."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if np.shape(self.uses)[1:] != (len(self.mix),):
            raise InputError(
                f"uses must have a row per grade, each with {len(self.mix)} entries as mix has."
            )
        if np.shape(self.wafers_per_use) not in ((), np.shape(self.uses)):
            raise InputError("wafers_per_use must be a number, or a matrix shaped like uses.")
        if not any(self.mix):
            raise InputError("mix must give some product a weight above 0.")
        return self

    def demand(self) -> FloatArray:
        """Control wafers used per day, by grade."""
        processed = np.array(self.mix) / sum(self.mix) * self.lots * (1 + self.rework)
        return np.multiply(self.uses, self.wafers_per_use) @ processed / self.period


def _demand(value: Any) -> Any:
    if isinstance(value, Mapping | Production):
        value = Production.load(value).demand().tolist()
    return _numbers(value, high=MAX_DEMAND)


class ControlWafersScenario(Scenario):
    """Grades run from the cleanest to the dirtiest. One number stands for every grade."""

    length_field = "days"
    ranged_fields = (
        *("demand", "max_recycle", "min_discard", "initial_stock", "days"),
        *("load_spread", "load_persistence", "load_correlation"),
    )
    table_labels = LABELS
    ppo_settings = PPO

    demand: Annotated[Numbers, BeforeValidator(_demand)] = PAPER_DEMAND
    """Mean uses a day, per grade; or a table with lots, period, mix, uses and rework."""
    new_cost: Prices = 100.0
    """Price of a new wafer, per grade."""
    transfer_cost: Annotated[
        Numbers | Matrix, BeforeValidator(partial(_numbers, high=MAX_PRICE, depth=2))
    ] = PAPER_TRANSFER_COST
    """Price of reconditioning a used wafer, per destination grade, or as a matrix `[from][to]`."""
    max_recycle: Shares = 0.8
    """Share of used wafers that are fit for their own grade again, per grade."""
    min_discard: Shares = 0.1
    """Share of used wafers that are scrap, per grade."""
    strategy: Literal["I", "II", "III", "IV"] = "IV"
    """I: buy only. II: also recycle. III: also downgrade by one grade. IV: by any number."""
    days: int = Field(364, ge=1, le=100_000_000)
    """Length of an episode."""
    holding_cost: Prices = 1.0
    """Cost of a ready wafer left over at the end of a day, per grade."""
    shortage_cost: Prices = 400.0
    """Cost of a use for which no wafer was ready, per grade. That use is lost."""
    delivery_days: Days = 5
    """Days until a new wafer is delivered."""
    reconditioning_days: Days = 2
    """Days to recondition a recycled or downgraded wafer."""
    preparation_days: Days = 1
    """Days of pre-disposition, after delivery or reconditioning."""
    use_days: int = Field(1, ge=1, le=365)
    """Days that a wafer is in use before it is inspected."""
    load_spread: float = Field(0.15, ge=0, le=1)
    """Standard deviation of the logarithm of the load, which scales a grade's demand."""
    load_persistence: float = Field(0.9, ge=0, le=1)
    """Correlation of the log load from one day to the next."""
    load_correlation: float = Field(0.5, ge=0, le=1)
    """Correlation of the log load between grades."""
    purchase_cap: float = Field(2.0, ge=1, le=100)
    """The action's range: the largest daily purchase for a grade, in days of its demand."""
    initial_stock: Annotated[Numbers, BeforeValidator(partial(_numbers, high=1000))] = 1.0
    """Ready stock at the start, in days of demand, per grade."""
    deterministic: StrictBool = False
    """Replace random demand and inspection by their means, carrying the fractions over."""
    values_stock: StrictBool = False
    """Count the wafers that are ready or on the way as assets, at their grade's lowest price. A
    day's cost is then less by what they gained, so running them down saves nothing."""

    @model_validator(mode="before")
    @classmethod
    def _spread_default_prices(cls, values: Any) -> Any:
        """With other than four grades, the default transfer cost still falls from 80 to 50."""
        if isinstance(values, dict) and "transfer_cost" not in values:
            demand = values.get("demand")
            if isinstance(demand, Mapping):
                demand = demand.get("uses")
            elif isinstance(demand, Production):
                demand = demand.uses
            lists = [demand, *(values.get(name) for name in PER_GRADE[1:])]
            grades = next((len(each) for each in lists if isinstance(each, list | tuple)), 4)
            if grades != 4 and demand is not None:
                prices = np.linspace(80, 50, min(max(grades, 1), MAX_GRADES))
                return {**values, "transfer_cost": prices.tolist()}
        return values

    @field_validator("strategy", mode="before")
    @classmethod
    def _in_capitals(cls, value: Any) -> Any:
        return value.strip().upper() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_grades(self) -> Self:
        (first, grades), *others = self._lengths().items() or [("", 0)]
        for name, length in others:
            if length != grades:
                raise InputError(
                    f"{name} has {length} entries and {first} has {grades}. "
                    "Give each one entry per grade, or a single number."
                )
        if np.shape(self.transfer_cost)[1:] not in ((), (grades,)):
            raise InputError(
                f"transfer_cost as a matrix must have {grades} rows of {grades} entries. "
                "Those below the diagonal are not used: write 0."
            )
        if np.ndim(self.transfer_cost) == 2 and grades > 1:
            below, above = np.tril(self.transfer_cost, -1), np.triu(self.transfer_cost, 1)
            if below.any() and not above.any():
                raise InputError(
                    "transfer_cost has prices only below its diagonal. "
                    "Transpose it: a row is the grade that a wafer leaves."
                )
        return self

    def _lengths(self) -> dict[str, int]:
        values = {name: getattr(self, name) for name in PER_GRADE}
        return {name: len(value) for name, value in values.items() if isinstance(value, tuple)}

    @property
    def grades(self) -> int:
        """The length of the lists; four if there are none."""
        return next(iter(self._lengths().values()), len(PAPER_DEMAND))

    @property
    def episode_steps(self) -> int:
        return self.days

    def bound(self) -> Bound:
        return Bound(solve(self).cost, "the LP optimum at mean demand (a yardstick, not a bound)")


def solve(scenario: Any = None, /, **keywords: Any) -> Plan:
    """Find the cheapest daily plan for buying, recycling and downgrading control wafers.

    This is the linear program of Chung, Pearn and Kang (2004), at mean demand. With purchases A,
    flows f from grade to grade, demand d and the shares Pr and Pd that are recyclable and scrap::

        minimise    sum_j c0_j A_j + sum_{i<=j} c_ij f_ij
        supply      A_j + sum_{i<=j} f_ij = d_j
        returns     sum_{k>=j} f_jk <= (1 - Pd_j) d_j
        recycling   f_jj <= Pr_j d_j

    Of several optima, it is the one that downgrades least: it minimises sum (j - i)^2 f_ij.

    Parameters
    ----------
    scenario : ControlWafersScenario, mapping or path, optional
        A scenario or its TOML file. By default the paper's four grades.
    **keywords
        Changes to it, as `gym.make` takes them.

    Returns
    -------
    Plan
        Purchases, flows and costs a day, and the shadow prices.

    Examples
    --------
    One grade uses 100 wafers a day, of which 80 can be recycled for 30 each. The rest are bought.

    >>> from fabgym.control_wafers import solve
    >>> plan = solve(demand=[100], new_cost=100, transfer_cost=30, max_recycle=0.8)
    >>> plan.purchases.tolist(), plan.flows.tolist(), plan.cost
    ([20.0], [[80.0]], 4400.0)
    """
    return cheapest_plan(Model.of(ControlWafersScenario.load(scenario, **keywords)))
