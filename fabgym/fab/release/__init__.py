"""Release control: how many lots of each product to start in each shift."""

from fabgym.fab.release.codec import ReleaseCodec, ReleaseState, Targets
from fabgym.fab.release.env import (
    FabReleaseEnv,
    FabReleaseVectorEnv,
    MiniFabEnv,
    MiniFabVectorEnv,
)
from fabgym.fab.release.scenario import FabReleaseScenario, MiniFabScenario

__all__ = [
    "FabReleaseEnv",
    "FabReleaseScenario",
    "FabReleaseVectorEnv",
    "MiniFabEnv",
    "MiniFabScenario",
    "MiniFabVectorEnv",
    "ReleaseCodec",
    "ReleaseState",
    "Targets",
]
