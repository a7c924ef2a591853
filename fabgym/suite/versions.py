"""How each version of the suite scores. `fabgym.tasks.SUITES` holds its tasks and splits."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import baselines
import baselines.suite
from fabgym.bench import Recipe
from fabgym.core.arrays import FloatArray
from fabgym.suite.scores import Estimate, share_of_gap
from fabgym.tasks import Task

REFERENCE = "reference"


class Scoring(NamedTuple):
    """What a version of the suite makes of the costs on its tasks."""

    # The controllers that scores are measured against, by name. They run beside every entry.
    anchors: Mapping[str, Callable[[Task], Recipe]]
    # From an entry's costs (training seeds, episodes), each anchor's costs, and the floors.
    estimate: Callable[[FloatArray, Mapping[str, FloatArray], FloatArray], Estimate]
    methods: Collection[str]  # the names of its shipped agents
    agents: Callable[[str, str], Sequence[Recipe]]  # the training seeds of a method on a task
    explanation: str  # of the score, at the top of the report

    @property
    def own_names(self) -> tuple[str, ...]:
        """The policies that come with this version. They run if the user names none."""
        return (*self.anchors, *self.methods)


def reference_of(task: Task) -> Recipe:
    return baselines.recipe(task.reference, **task.parameters)


def _estimate_1(
    costs: FloatArray, anchors: Mapping[str, FloatArray], floors: FloatArray
) -> Estimate:
    return share_of_gap(costs, anchors[REFERENCE], floors)


SCORINGS = {
    1: Scoring(
        anchors={REFERENCE: reference_of},
        estimate=_estimate_1,
        methods=baselines.suite.METHODS,
        agents=baselines.suite.recipes,
        explanation=(
            "A score is 100 × (reference − cost) / (reference − floor), on the same episodes: "  # noqa: RUF001
            "0 ties the task's reference controller, and 100 reaches the floor. The overall score "
            "is the mean over the seven tasks, each clipped to ±100. Brackets hold 95% intervals."
        ),
    ),
}
