"""The table `[release_rule]` of a fab file: when a lot that is due for release may enter."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, model_validator

from fabgym.core.errors import unknown
from fabgym.core.scenario import Frozen
from fabgym.fab.durations import PositiveTime, Time

_Name = Literal["conwip", "workload-regulation", "starvation-avoidance"]
RELEASE_RULES: tuple[str, ...] = get_args(_Name)


def known_release_rule(name: Any) -> Any:
    spelt = str(name).lower().replace("_", "-")
    if spelt not in RELEASE_RULES:
        raise unknown("release rule", name, RELEASE_RULES)
    return spelt


class ReleaseRule(Frozen):
    """New lots wait outside, by priority and then in turn, while the fab is at the limit.

    Their cycle time runs meanwhile.
    """

    name: Annotated[_Name, BeforeValidator(known_release_rule)]
    limit: PositiveTime
    """Lots in the fab for "conwip". Otherwise work for each machine of the bottleneck."""
    station: str | None = None
    """The bottleneck. By default the station with the highest load."""
    lead_time: Time | None = None
    """How far "starvation-avoidance" looks ahead. By default the raw process time from release
    to the bottleneck."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name == "conwip" and (self.limit % 1 or self.station is not None):
            raise ValueError("conwip takes a whole number of lots as its limit, and no station.")
        if self.name != "starvation-avoidance" and self.lead_time is not None:
            raise ValueError("only starvation-avoidance takes a lead_time.")
        return self
