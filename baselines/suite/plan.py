"""How each of the suite's agents is trained. The methods were chosen on tuning seeds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fabgym.tasks import TASKS

SEEDS = (0, 1, 2)


class Training(NamedTuple):
    name: str  # of the method, for tables
    options: Mapping[str, Any]
    algo: str = "ppo"
    residual_scale: float = 0.0  # above 0, it learns a correction to the task's reference
    residual_parameters: Mapping[str, Any] | None = None  # laid over the reference's
    in_reference: bool = False  # the trained rule becomes the reference's base rule


METHODS: dict[str, dict[str, Training]] = {
    "learned": {},
    "ppo": {task: Training("PPO", {}) for task in TASKS},
}
"""How each method is trained, by task."""
