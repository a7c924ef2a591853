"""Judging policies on common random numbers: evaluate, compare, optimise and sweep."""

from fabgym.bench.comparing import PolicyError, compare, evaluate
from fabgym.bench.optimising import optimise
from fabgym.bench.recipes import Recipe
from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.results.sweep import Sweep
from fabgym.bench.results.tuning import Tuning
from fabgym.bench.statistics import Difference
from fabgym.bench.sweeping import sweep

tune = optimise  # its name in the first release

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
    "optimise",
    "sweep",
    "tune",
]
