"""Run-to-run control of tools that make several products."""

from fabgym.run_to_run import theory
from fabgym.run_to_run.codec import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.run_to_run.history import History, read_history
from fabgym.run_to_run.scenario import CyclicScenario, HighMixScenario, RunToRunScenario

__all__ = [
    "CyclicScenario",
    "HighMixScenario",
    "History",
    "Measured",
    "Model",
    "RunToRunCodec",
    "RunToRunScenario",
    "RunToRunState",
    "Upcoming",
    "read_history",
    "theory",
]
