"""Run-to-run control of tools that make several products."""

from fabgym.run_to_run import theory
from fabgym.run_to_run.codec import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.run_to_run.logs.history import History, read_history
from fabgym.run_to_run.logs.twin import Twin
from fabgym.run_to_run.logs.twin_fit import fit_twin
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
    "Twin",
    "Upcoming",
    "fit_twin",
    "read_history",
    "theory",
]
