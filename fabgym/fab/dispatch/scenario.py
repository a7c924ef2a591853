"""The keywords of the dispatching environments."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.errors import unknown
from fabgym.core.scenario import Bound, Scenario
from fabgym.fab.files import FabField
from fabgym.fab.model import Fab
from fabgym.fab.parts import RULES, Rule

Days = Annotated[float, Field(ge=1e-6, le=1e9)]
Load = Annotated[float, Field(ge=1e-6, le=1e6)]


def _names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class DispatchScenario(Scenario):
    path_fields: ClassVar[tuple[str, ...]] = ("fab",)

    fab: FabField = Field(default="II")  # type: ignore[assignment]
    """A fab file, an SMT2020 folder, or the preset "I", "II" or "intel"."""
    days: Days = 14
    """The simulated length of an episode."""
    release_factor: Load = 1
    """A factor on all of the fab's release rates."""
    stations: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = None
    """The stations where the agent chooses; by default all."""
    rule: Rule | None = None
    """The rule at the other stations, and behind action 0; by default the fab's own."""
    candidates: Annotated[int, Field(ge=len(RULES), le=256)] = 10
    """The most lots offered at once. Each rule's pick is always among them."""
    late_cost: Annotated[float, Field(ge=0, le=1e6)] = 0
    """What a lot past its due date costs on top of the 1 that every lot in the fab costs."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stations == ():
            raise ValueError("stations: name at least one, or leave the key out for all.")
        for name in self.stations or ():
            if name not in self.fab.stations:
                raise ValueError(f"stations: {unknown('station', name, self.fab.stations)}")
        if not (self.fab.release or self.fab.orders or self.fab.initial):
            raise ValueError("fab: it has no lots. Add a [release] table, orders or initial lots.")
        return self

    @property
    def suggested_episodes(self) -> int:
        return 3  # an episode of a large fab takes seconds

    @property
    def training_defaults(self) -> dict[str, Any]:
        return {
            "steps": 2_500_000,
            "plants": 128,
            "n_steps": 128,
            "batch_size": 1024,
            "n_epochs": 2,
            "gamma": 0.993,
            "gae_lambda": 0.8,
            "learning_rate": 2e-3,
            "log_std_init": -1,
            "layers": (32, 32),
            "threads": 2,
        }

    def loaded_fab(self) -> Fab:
        return self.fab.with_load(self.release_factor)

    def bound(self) -> Bound | None:
        fab = self.loaded_fab()
        wip = sum(rate * fab.raw_process_time(name) for name, rate in fab.release_rates().items())
        return Bound(wip, "the long-run WIP if no lot ever waited") if wip else None


class MiniFabDispatchScenario(DispatchScenario):
    fab: FabField = Field(default="intel")  # type: ignore[assignment]
    """A fab file, an SMT2020 folder, or the preset "I", "II" or "intel"."""
    days: Days = 70
    """The simulated length of an episode."""
    release_factor: Load = 5 / 6
    """A factor on the 84 lots a week, which the staff cannot keep up with. 5/6 is 70 a week."""

    @property
    def suggested_episodes(self) -> int:
        return 100
