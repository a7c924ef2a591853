"""One score for a controller, on frozen tasks and on plants that it has not seen."""

from fabgym.suite.results import Results
from fabgym.suite.running import run
from fabgym.suite.scores import Overall, Score

__all__ = ["Overall", "Results", "Score", "run"]
