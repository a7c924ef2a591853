"""Fabs: their description, their simulation, and the environments for release and dispatching."""

from fabgym.fab.engine import DeadlockWarning
from fabgym.fab.engine.rules import rank_lots
from fabgym.fab.files import load_fab
from fabgym.fab.model import Fab
from fabgym.fab.parts import RULES
from fabgym.fab.results import LotResult, Simulation, StationResult
from fabgym.fab.simulation import DeadlockError, OverloadWarning, simulate

__all__ = [
    "RULES",
    "DeadlockError",
    "DeadlockWarning",
    "Fab",
    "LotResult",
    "OverloadWarning",
    "Simulation",
    "StationResult",
    "load_fab",
    "rank_lots",
    "simulate",
]
