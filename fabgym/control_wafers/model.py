"""A scenario as arrays: what a planner knows of the plant."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.display import short_repr

MAX_GRADES = 100
PER_GRADE = (
    "demand",
    "new_cost",
    "transfer_cost",
    "max_recycle",
    "min_discard",
    "holding_cost",
    "shortage_cost",
    "initial_stock",
)


@dataclass(frozen=True, eq=False)
class Model:
    """Vectors have an entry per grade, and matrices are [from, to]. Times are in days."""

    demand: FloatArray
    new_cost: FloatArray
    transfer_cost: FloatArray  # matrix
    allowed: BoolArray  # matrix: the flows that the strategy permits
    max_recycle: FloatArray  # at most 1 - min_discard
    min_discard: FloatArray
    holding_cost: FloatArray
    shortage_cost: FloatArray
    initial_stock: IntArray  # wafers
    purchase_cap: IntArray  # wafers a day
    purchase_lead: int  # from an order until the wafer is ready
    transfer_lead: int  # from recycling or downgrading until the wafer is ready
    use_days: int
    load_spread: float
    load_persistence: float
    load_correlation: float
    deterministic: bool

    __repr__ = short_repr

    @classmethod
    def of(cls, scenario: Any) -> Self:
        """From a `ControlWafersScenario`."""
        grades = scenario.grades
        arrays = {
            name: np.full(
                (grades, grades) if name == "transfer_cost" else grades, getattr(scenario, name)
            )
            for name in PER_GRADE
        }
        demand = arrays["demand"]
        arrays["max_recycle"] = np.minimum(arrays["max_recycle"], 1 - arrays["min_discard"])
        arrays["initial_stock"] = nearest(arrays["initial_stock"] * demand)
        reach = {"I": -1, "II": 0, "III": 1, "IV": grades}[scenario.strategy]
        grade = np.arange(grades)
        steps_down = grade - grade[:, None]  # [from, to]
        return cls(
            **arrays,
            allowed=(steps_down >= 0) & (steps_down <= reach),
            purchase_cap=np.ceil(scenario.purchase_cap * np.maximum(demand, 1)).astype(np.int64),
            purchase_lead=scenario.delivery_days + scenario.preparation_days,
            transfer_lead=scenario.reconditioning_days + scenario.preparation_days,
            use_days=scenario.use_days,
            load_spread=0.0 if scenario.deterministic else scenario.load_spread,
            load_persistence=scenario.load_persistence,
            load_correlation=scenario.load_correlation,
            deterministic=scenario.deterministic,
        )

    @property
    def grades(self) -> int:
        return len(self.demand)

    @property
    def all_recyclable(self) -> BoolArray:
        """The grades whose used wafers are either scrap or fit for recycling."""
        return self.max_recycle >= 1 - self.min_discard

    @property
    def lowest_price(self) -> FloatArray:
        """The least that can be paid to put a wafer into each grade."""
        return np.minimum(self.new_cost, np.where(self.allowed, self.transfer_cost, np.inf).min(0))


def nearest(amounts: FloatArray) -> IntArray:
    """Whole wafers, with halves rounded up."""
    return np.floor(amounts + 0.5).astype(np.int64)
