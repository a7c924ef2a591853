"""Judging policies on common random numbers: evaluate, compare, tune and sweep."""

from fabgym.bench.comparing import PolicyError, compare, evaluate
from fabgym.bench.entrants import Recipe
from fabgym.bench.evaluation import Difference, Evaluation
from fabgym.bench.results import Comparison
from fabgym.bench.sweeping import Sweep, sweep
from fabgym.bench.tuning import Tuning, tune

__all__ = [
    "Comparison",
    "Difference",
    "Evaluation",
    "PolicyError",
    "Recipe",
    "Sweep",
    "Tuning",
    "compare",
    "evaluate",
    "sweep",
    "tune",
]
