"""Fabs: their description, their simulation, and the environments for release and dispatching."""

from fabgym.fab.changes import with_changes
from fabgym.fab.engine import DeadlockWarning
from fabgym.fab.engine.rules import rank_lots
from fabgym.fab.files import load_fab, save_fab
from fabgym.fab.generator import generate_fab
from fabgym.fab.model import Fab
from fabgym.fab.replications import DeadlockError
from fabgym.fab.results import LotResult, Simulation, StationResult
from fabgym.fab.rules import LOT_FIELDS, NAMED_RULES, RULES, Rule, rule
from fabgym.fab.simulation import OverloadWarning, simulate
from fabgym.fab.smt2020 import read_smt2020

__all__ = [
    "LOT_FIELDS",
    "NAMED_RULES",
    "RULES",
    "DeadlockError",
    "DeadlockWarning",
    "Fab",
    "LotResult",
    "OverloadWarning",
    "Rule",
    "Simulation",
    "StationResult",
    "generate_fab",
    "load_fab",
    "rank_lots",
    "read_smt2020",
    "rule",
    "save_fab",
    "simulate",
    "with_changes",
]
