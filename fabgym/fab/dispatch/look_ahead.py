"""Trying each candidate of a choice on forks of the fab."""

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.fab.dispatch.episodes import Episodes
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine import Engine, tables
from fabgym.fab.rules import RuleChoice


class LookAhead:
    """A batch of forks, one for each future, in which `rule` takes over after the first pick."""

    def __init__(self, scenario: DispatchScenario, futures: int, rule: RuleChoice | None) -> None:
        self._forks = Episodes(scenario, futures)
        self._rulebook = self._forks.rulebook(rule)

    def costs(
        self, source: Engine, plant: int, lots: IntArray, days: float, seeds: IntArray
    ) -> FloatArray:
        """The time-average cost over `days` after each pick: (lots, futures)."""
        forks, engine, state = self._forks, self._forks.engine, source.save(plant)
        now, choosing = source.status[["now", "settling"]][plant].item()
        elapsed, length = now - forks.codec.scales["start"][0], days * engine.fab.day
        costs = np.zeros((len(lots), engine.size))
        for row, lot in zip(costs, lots, strict=True):
            engine.restore(0, engine.size, state)
            forks.redraw(0, engine.size, seeds)
            before = forks.costs() * elapsed
            forks.hand_over(self._rulebook)
            engine.status["until"] = now + length
            # The station takes the pick while it is controlled, and then pauses at its next one.
            engine.status["choice"], engine.stations["controlled"][:, choosing] = lot, True
            engine.stations["keeps_due_order"][:, choosing] = True
            engine.stations["keeps_arrival_order"][:, choosing] = True
            engine.run(0.0)
            engine.stations["controlled"], engine.status["choice"] = False, tables.NONE
            engine.run(0.0)
            row[:] = (forks.costs() * (elapsed + length) - before) / length
        return costs
