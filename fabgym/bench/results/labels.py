"""What a scenario tells its results about how to show them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fabgym.core.scenario import Scenario


class Labels(NamedTuple):
    """A scenario's words for its tables and figures."""

    cost_unit: str = ""
    time: str = "step"  # against which an episode is drawn
    metric_titles: Mapping[str, str] = {}
    breakdown_metrics: Sequence[str] = ()

    @classmethod
    def of(cls, scenario: Scenario) -> "Labels":
        time = scenario.clock or scenario.step_name
        return cls(scenario.cost_unit, time, scenario.metric_titles, scenario.breakdown_metrics)

    def title(self, metric: str) -> str:
        return self.metric_titles.get(metric, metric)

    def with_unit(self, quantity: str) -> str:
        return f"{quantity} ({self.cost_unit})" if self.cost_unit else quantity
