"""`ControlWafers-v0`, single and vectorised."""

from typing import TYPE_CHECKING

import numpy as np

from fabgym.control_wafers import dynamics
from fabgym.control_wafers.codec import ControlWafersCodec, Stock
from fabgym.control_wafers.model import Model
from fabgym.control_wafers.plot import draw_day
from fabgym.control_wafers.scenario import ControlWafersScenario, solve
from fabgym.core.arrays import FloatArray, Records
from fabgym.core.compiler import KernelChain
from fabgym.core.env import PlantEnv
from fabgym.core.plants import Plants, check_batch_size
from fabgym.core.vector import PlantVectorEnv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REWARD_UNIT = 0.05  # a reward of -1 is as bad as missing this share of a day's demand
_OF_EACH_GRADE = (
    *("demand", "max_recycle", "min_discard", "initial_stock"),
    *("lowest_price", "holding_cost", "shortage_cost"),
)


class ControlWafersPlants(Plants):
    report = dynamics.REPORT
    redrawn_fields = ControlWafersScenario.ranged_fields
    codec: ControlWafersCodec

    def __init__(
        self, scenario: ControlWafersScenario, size: int, codec: ControlWafersCodec | None = None
    ) -> None:
        codec = codec or ControlWafersCodec(solve(scenario))
        per_plant = 12 * codec.centres.size + 8 * codec.planned_shares.size
        check_batch_size(size, per_plant + scenario.grades * dynamics.GRADE.itemsize)
        super().__init__(scenario, codec, size)
        self._shared_plant = _shared_plant_record(codec, scenario)
        self._nominal = self._opening_records(scenario)
        self._drawn: dict[int, tuple[Records, Records]] = {}  # the same, of redrawn plants
        self._routes = _route_records(codec)
        self._units = np.stack([codec.centres, codec.scales])
        self._plants = np.zeros(size, dynamics.PLANT)
        self._grades = np.zeros((size, scenario.grades), dynamics.GRADE)
        self._counts = np.zeros((size, *codec.centres.shape), np.int64)

    def redraw(self, plant: int, scenario: ControlWafersScenario) -> None:
        self._drawn[plant] = self._opening_records(scenario)

    def _opening_records(self, scenario: ControlWafersScenario) -> tuple[Records, Records]:
        """The records of a plant and of its grades before the first day."""
        true, plant = Model.of(scenario), self._shared_plant.copy()
        plant["days"], plant["spread"] = scenario.days, true.load_spread
        plant["persistence"], plant["correlation"] = true.load_persistence, true.load_correlation
        grades = np.zeros(true.grades, dynamics.GRADE)
        for name in _OF_EACH_GRADE:
            grades[name] = getattr(true, name)
        grades["purchase_cap"] = self.codec.model.purchase_cap  # the action's range
        return plant, grades

    def restart(self, plant: int, seed: int) -> None:
        self._plants[plant], self._grades[plant] = self._drawn.get(plant, self._nominal)
        dynamics.restart(
            plant, seed, self._plants, self._grades, self._counts, self._units, self.observations
        )

    def bind_step(self) -> KernelChain:
        state = self._plants, self._grades, self._counts, self._units, self._routes
        call = dynamics.advance, *state, self.actions, self.observations, self.reports
        return KernelChain(call, span=16)

    def metrics(self) -> dict[str, FloatArray]:
        days, grades = np.maximum(self._plants["day"], 1), self._grades
        metrics = {"fill_rate": _fill_rate(grades["used"].sum(1), grades["demanded"].sum(1))}
        metrics |= {name: self._plants[name] / days for name in dynamics.COSTS}
        for name, total in (("stock", "held"), ("purchases", "bought"), ("discards", "discarded")):
            metrics[name] = grades[total].sum(axis=1) / days
        for j, grade in enumerate(grades.T):
            metrics[f"fill_rate[{j}]"] = _fill_rate(grade["used"], grade["demanded"])
            metrics[f"stock[{j}]"] = grade["held"] / days
        return metrics

    def describe(self, plant: int) -> str:
        stock = self._stock(plant)
        lines = [
            f"day {self._plants['day'][plant]}",
            "grade    ready  on the way  recyclable  downgrade only   load",
        ]
        for j, (ready, pipeline, _, recyclable, worn, load) in enumerate(zip(*stock, strict=True)):
            lines.append(
                f"{j + 1:5} {ready:8} {pipeline.sum():11} {recyclable:11} {worn:15} "
                f"{np.expm1(load):+6.0%}"
            )
        return "\n".join(lines)

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        draw_day(figure, self.codec.plan, self._stock(plant), self._plants["day"][plant], trail)

    def _stock(self, plant: int) -> Stock:
        return Stock(*(field[0] for field in self.codec.decode(self.observations[[plant]])))


def _fill_rate(used: FloatArray, demanded: FloatArray) -> FloatArray:
    return np.divide(used, demanded, out=np.ones_like(used), where=demanded > 0)


def _shared_plant_record(codec: ControlWafersCodec, scenario: ControlWafersScenario) -> Records:
    """The part of a plant's record that no range draws."""
    model, plant = codec.model, np.zeros((), dynamics.PLANT)
    day_missed = model.demand @ np.maximum(model.shortage_cost, model.new_cost)
    for name, value in {
        "purchase_lead": model.purchase_lead,
        "transfer_lead": model.transfer_lead,
        "pipeline_days": codec.pipeline_days,
        "deterministic": model.deterministic,
        "values_stock": scenario.values_stock,
        "reward_centre": codec.plan.cost,
        "reward_scale": REWARD_UNIT * day_missed if day_missed > 1e-100 else 1.0,
    }.items():
        plant[name] = value
    return plant


def _route_records(codec: ControlWafersCodec) -> Records:
    model = codec.model
    sources = np.concatenate([codec.recycled_grades, codec.sources])
    targets = np.concatenate([codec.recycled_grades, codec.targets])
    routes = np.zeros(len(codec.planned_shares), dynamics.ROUTE)
    routes["source"] = np.concatenate([np.full(model.grades, dynamics.NEW), sources])
    routes["target"] = np.concatenate([np.arange(model.grades), targets])
    routes["price"] = np.concatenate([model.new_cost, model.transfer_cost[sources, targets]])
    routes["planned_share"] = codec.planned_shares
    routes["dead_zone"] = codec.dead_zone
    return routes


class ControlWafersEnv(PlantEnv):
    """Buy, recycle, downgrade or discard control wafers, one day a step.

    ## Observation
    Per grade: ready stock, the pipeline by day, wafers in use by day, and today's recyclable
    and downgrade-only returns, each as asinh of its distance from the LP's steady state in
    days of demand. Then per grade the log load in standard deviations, per grade the wafers
    at hand within the reconditioning lead time, and last all wafers together. 45 numbers by
    default. `codec.decode` gives a `Stock` in whole wafers.

    ## Action
    Shares, each centred on the LP's plan: per grade the purchase as a share of its cap; per
    grade the share of recyclable returns to recycle; then per grade and allowed dirtier
    grade, nearest first, a share of the returns still unassigned. The rest is discarded.
    14 numbers by default. Every action is feasible. `codec.encode` takes `Orders`.

    ## Reward
    (LP optimum - cost) / (0.05 x the cost of missing a whole day's demand). `info` holds
    `cost`, its parts `purchase_cost`, `recycle_cost`, `downgrade_cost`, `holding_cost` and
    `shortage_cost`, the wafer counts `demand`, `shortage` and `discards`, and
    `avoidable_cost`: the cost less each grade's lowest price for every wafer that entered
    it or was missed. With `values_stock`, `cost` is its parts less the gain in the stock's value.

    ## Episode
    Truncated after `days`. It starts in the LP's steady state at mean load.

    ## Arguments
    The fields of `ControlWafersScenario`, or `scenario`, a TOML file of them; `reward="cost"`;
    `render_mode`.
    """

    scenario_type = ControlWafersScenario
    plants_type = ControlWafersPlants


class ControlWafersVectorEnv(PlantVectorEnv):
    """Many control-wafer plants in one kernel call."""

    single = ControlWafersEnv
