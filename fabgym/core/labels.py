"""The words that a plant's tables and figures use."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

_SINGLE_LABELS = ("cost_unit", "step_name", "clock", "metric_titles", "breakdown_metrics")


class Labels(NamedTuple):
    """Units and headings for the tables and figures of a plant. They change no mean."""

    cost_unit: str = ""  # for the axes of figures, such as "lots"
    step_name: str = "step"  # what one step is, such as "shift"
    clock: str = ""  # the entry of `info` that holds the time, if steps differ in length
    metric_titles: Mapping[str, str] = {}  # headings, where a metric's name would mislead
    breakdown_metrics: tuple[str, ...] = ()  # the metrics `name[part]` that get a table by part
    # What a mean cannot pass, so that its interval stops there. `name` also covers `name[part]`.
    least_cost: float = -math.inf
    shares: tuple[str, ...] = ()  # the metrics that lie between 0 and 1
    amounts: tuple[str, ...] = ()  # the metrics that cannot be negative
    # Shares that tables show beside the cost, by heading: the metrics of a part and of its whole.
    beside_cost: Mapping[str, tuple[str, str]] = {}

    @classmethod
    def of(cls, scenario: Any) -> Self:
        """A scenario's `table_labels`, with any single label that its class overrides."""
        single = {name: getattr(scenario, name) for name in _SINGLE_LABELS}
        return cls(**{**scenario.table_labels._asdict(), **single})

    @property
    def time(self) -> str:
        """What an episode is drawn against."""
        return self.clock or self.step_name

    def title(self, metric: str) -> str:
        """The heading of a metric."""
        return self.metric_titles.get(metric, metric)

    def limits(self, metric: str | None) -> tuple[float, float]:
        """The least and the most that a metric can be. None stands for the cost."""
        if metric is None:
            return self.least_cost, math.inf
        name = metric.partition("[")[0]
        if name in self.shares:
            return 0.0, 1.0
        return (0.0 if name in self.amounts else -math.inf), math.inf

    def shares_beside_cost(self, metrics: Mapping[str, float]) -> dict[str, float]:
        """Those of `beside_cost` for which these metrics have counted anything."""
        return {
            heading: metrics[part] / metrics[whole]
            for heading, (part, whole) in self.beside_cost.items()
            if metrics.get(whole, 0) > 0
        }

    def with_unit(self, quantity: str) -> str:
        """The name of a cost, followed by its unit if there is one."""
        return f"{quantity} ({self.cost_unit})" if self.cost_unit else quantity


class OneLabel:
    """A class attribute that reads the label of the same name from the class's `table_labels`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: Any) -> Any:
        return getattr(owner.table_labels, self.name)
