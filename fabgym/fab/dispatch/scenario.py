"""The keywords of the dispatching environments."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.errors import InputError, unknown
from fabgym.core.scenario import Bound, Scenario
from fabgym.fab.changes import drawn_fab
from fabgym.fab.dispatch.labels import LABELS
from fabgym.fab.dispatch.training import FOUNDRY_PPO, PPO
from fabgym.fab.engine.rulebook import station_rules
from fabgym.fab.files import FabField
from fabgym.fab.model import Fab
from fabgym.fab.rules import LOT_FIELDS, RULES, RuleField
from fabgym.fab.rules.choice import matching
from fabgym.fab.rules.classic import built_in

Days = Annotated[float, Field(ge=1e-6, le=1e9)]
Warmup = Annotated[float, Field(ge=0, le=1e9)]
Load = Annotated[float, Field(ge=1e-6, le=1e6)]
Cost = Annotated[float, Field(ge=0, le=1e6)]

_STAYS_IN_A_LONG_RUN = 5  # after which a cold start matters little


def _names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]


class DispatchScenario(Scenario):
    """The keywords of `FabDispatch-v0`."""

    path_fields: ClassVar[tuple[str, ...]] = ("fab",)
    length_field: ClassVar[str] = "days"
    ranged_fields = ("release_factor", "breakdown_factor", "days", "fab", "fab.*")
    table_labels = LABELS
    ppo_settings = PPO

    fab: FabField = Field(default="II")  # type: ignore[assignment]
    """A fab file, an SMT2020 folder or a preset."""
    days: Days = 14
    """The simulated length of an episode, after the warm-up."""
    release_factor: Load = 1
    """A factor on all of the fab's release rates."""
    stations: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = None
    """The stations where the agent chooses, by name or as in "Litho*"; by default all."""
    rule: RuleField = None
    """The rule of the warm-up, of the other stations and of action 0; by default the fab's own."""
    candidates: Annotated[int, Field(ge=len(RULES), le=256)] = 10
    """The most lots offered at once. The pick of each of the nine flagged rules is among them."""
    late_cost: Cost = 0
    """What a lot past its due date costs on top of the 1 that every lot in the fab costs."""
    warmup: Warmup = 0
    """Days that the fab runs under `rule` before the episode begins."""
    warm_states: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """Let episodes branch off from this many warm-ups; by default each seed has its own."""
    wip_weights: dict[str, Cost] = Field(default_factory=dict)
    """What a lot in the fab costs in place of 1, by lot type or as in "Hot*"."""
    late_weights: dict[str, Cost] = Field(default_factory=dict)
    """Factors on `late_cost`, by lot type."""
    queue_limit_cost: Cost = 0
    """What a missed queue-time limit costs, in days of one lot in the fab."""
    breakdown_factor: Annotated[float, Field(ge=0, le=1e3)] = 1
    """A factor on how often machines fail."""
    features: Names = ()
    """Fields of `fabgym.fab.LOT_FIELDS` to add to each candidate's row of the observation."""
    queue_lengths: bool = False
    """Add the lots at every step of every lot type to the end of the observation."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stations == ():
            raise ValueError("stations: name at least one, or leave the key out for all.")
        for key, check in ("stations", self.controlled), ("rule", self._check_rule):
            try:
                check()
            except InputError as error:
                raise ValueError(f"{key}: {error}") from None
        for position, name in enumerate(self.features):
            if name not in LOT_FIELDS:
                raise ValueError(f"features: {unknown('field', name, LOT_FIELDS)}")
            if name in self.features[:position]:
                raise ValueError(f"features: {name!r} is there twice. Remove one.")
        if not self.fab.has_lots:
            raise ValueError("fab: it has no lots. Add a [release] table, orders or initial lots.")
        if self.late_weights and not self.late_cost:
            raise ValueError("late_weights: they are factors on late_cost, which is 0. Set it.")
        if self.warm_states and not self.warmup:
            raise ValueError("warm_states: there is no warm-up. Set warmup.")
        return self

    def _check_rule(self) -> None:
        rules = station_rules(self.fab, self.rule)
        if self.candidates == len(RULES) and None in map(built_in, rules.values()):
            raise InputError(f"its pick needs a place of its own. Set candidates={len(RULES) + 1}.")

    @property
    def suggested_episodes(self) -> int:
        return 3  # an episode of a large fab takes seconds

    def with_drawn(self, values: Mapping[str, Any]) -> Self:
        return self.load(self, ranges=None, **drawn_fab(self.fab, values))

    def controlled(self) -> list[str]:
        """The stations where the agent chooses."""
        every = self.fab.stations
        return [name for each in self.stations or ["*"] for name in matching(each, every)]

    def loaded_fab(self) -> Fab:
        """The fab with `release_factor` and `breakdown_factor` applied."""
        fab, factor = self.fab.with_load(self.release_factor), self.breakdown_factor
        if factor == 1:
            return fab
        stations = {}
        for name, station in fab.stations.items():
            breakdowns = [
                each.load(
                    each,
                    between=each.between.scaled(1 / factor),
                    first=each.first and each.first.scaled(1 / factor),
                )
                for each in station.breakdowns
                if factor
            ]
            stations[name] = station.load(station, breakdowns=breakdowns)
        return Fab.load(fab, stations=stations)

    def bound(self) -> Bound | None:
        fab = self.loaded_fab()
        wip = sum(rate * fab.raw_process_time(name) for name, rate in fab.release_rates().items())
        if not wip or self.wip_weights:
            return None
        return Bound(wip, "the long-run WIP if no lot ever waited")

    def notes(self, metrics: Mapping[str, float]) -> list[str]:
        return self._scrap_notes() + self._transient_notes(metrics)

    def _scrap_notes(self) -> list[str]:
        limits = [step.queue_limit for each in self.fab.products.values() for step in each.route]
        if self.queue_limit_cost or not any(each and each.missed == "scrap" for each in limits):
            return []
        return [
            "a missed queue-time limit scraps the lot, which lowers the WIP, so this cost rewards "
            "misses. Set queue_limit_cost to what a lot is worth, in days of one lot in the fab."
        ]

    def _transient_notes(self, metrics: Mapping[str, float]) -> list[str]:
        if not {"wip", "throughput_per_day", "finished", "released"} <= metrics.keys():
            return []  # episodes that an earlier release stored
        wip, leaving = metrics["wip"], metrics["throughput_per_day"]
        stay = wip / leaving if leaving else math.inf  # by Little's law
        counts = (
            f"Cycle times count {metrics['finished']:.0f} finished lots, "
            f"and {metrics['released']:.0f} were released."
        )
        if self.warmup < stay and self.days < _STAYS_IN_A_LONG_RUN * stay:
            took = f"a lot stays about {stay:.3g} days" if leaving else "no lot left it"
            return [
                f"the fab is in a transient: {took}, and the run has {self.warmup:g} days of "
                f"warm-up and {self.days:g} more. {counts} Raise warmup and days."
            ]
        left = metrics["finished"] if "days" in (self.ranges or ()) else leaving * self.days
        growth = metrics["released"] - left - metrics["scrapped"]
        if self.warmup and abs(growth) > wip / 3 + 10:
            return [f"the fab is in a transient: its WIP changed by {growth:+.0f} lots. {counts}"]
        return []


class MiniFabDispatchScenario(DispatchScenario):
    """The keywords of `MiniFabDispatch-v0`."""

    fab: FabField = Field(default="intel")  # type: ignore[assignment]
    """A fab file, an SMT2020 folder or a preset."""
    days: Days = 70
    """The simulated length of an episode, after the warm-up."""
    release_factor: Load = 5 / 6
    """A factor on the 84 lots a week, which the staff cannot keep up with. 5/6 is 70 a week."""

    @property
    def suggested_episodes(self) -> int:
        return 100


class FoundryDispatchScenario(DispatchScenario):
    """The keywords of `FoundryDispatch-v0`."""

    ppo_settings = FOUNDRY_PPO

    fab: FabField = Field(default="foundry")  # type: ignore[assignment]
    """A fab file, an SMT2020 folder or a preset."""
    days: Days = 180
    """The simulated length of an episode, after the warm-up."""
    late_cost: Cost = 1
    """What a lot past its due date costs on top of the 1 that every lot in the fab costs."""
    warmup: Warmup = 180
    """Days that the fab runs under `rule` before the episode begins."""
    features: Names = (
        "machine_time",
        "queue_time_slack",
        "batch_fill",
        "weight",
        "late_weight",
        "next_work",
        "next_free",
        "next_load",
        "second_work",
        "batch_in",
        "batch_waiting",
        "batch_coming",
    )
    """Fields of `fabgym.fab.LOT_FIELDS` to add to each candidate's row of the observation."""

    @property
    def suggested_episodes(self) -> int:
        return 10
