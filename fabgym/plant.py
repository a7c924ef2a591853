"""The base classes of a plant of your own, and its check. See docs/guides/extending.md."""

from fabgym.core.checking import check_plant
from fabgym.core.codec import Codec
from fabgym.core.env import PlantEnv, step_cost
from fabgym.core.ids import register
from fabgym.core.labels import Labels
from fabgym.core.plants import Plants, report_type
from fabgym.core.scenario import Bound, LowerBound, Scenario, scenario_of
from fabgym.core.time_average import time_average_cost
from fabgym.core.vector import PlantVectorEnv

__all__ = [
    "Bound",
    "Codec",
    "Labels",
    "LowerBound",
    "PlantEnv",
    "PlantVectorEnv",
    "Plants",
    "Scenario",
    "check_plant",
    "register",
    "report_type",
    "scenario_of",
    "step_cost",
    "time_average_cost",
]
