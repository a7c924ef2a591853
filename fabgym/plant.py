"""The base classes of a plant of your own, and a check for its tests. See docs/extending.md."""

from fabgym.core.checking import check_plant
from fabgym.core.codec import Codec
from fabgym.core.env import PlantEnv
from fabgym.core.ids import register
from fabgym.core.plants import Plants, report_type
from fabgym.core.scenario import Bound, LowerBound, Scenario
from fabgym.core.vector import PlantVectorEnv

__all__ = [
    "Bound",
    "Codec",
    "LowerBound",
    "PlantEnv",
    "PlantVectorEnv",
    "Plants",
    "Scenario",
    "check_plant",
    "register",
    "report_type",
]
