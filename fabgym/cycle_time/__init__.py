"""Cycle time as a function of product mix and load, fitted once from few simulation runs."""

from fabgym.cycle_time.capacity import Capacity, Region
from fabgym.cycle_time.fab_runs import fab_capacity
from fabgym.cycle_time.fitting import fit
from fabgym.cycle_time.model import Model, Prediction, load_model
from fabgym.cycle_time.paper import PaperMethod
from fabgym.cycle_time.queueing import jackson_cycle_times
from fabgym.cycle_time.report import Report
from fabgym.cycle_time.simulator import Simulator

__all__ = [
    "Capacity",
    "Model",
    "PaperMethod",
    "Prediction",
    "Region",
    "Report",
    "Simulator",
    "fab_capacity",
    "fit",
    "jackson_cycle_times",
    "load_model",
]
