"""Trying each candidate of a choice on forks of the fab."""

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.errors import InputError
from fabgym.fab.dispatch.episodes import Episodes
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine import Engine, tables
from fabgym.fab.engine.storage import SavedPlant
from fabgym.fab.rules import RuleChoice

_LAYOUT = {"directory", "slots_per_time"}  # how a state is stored, which must stay with it


class LookAhead:
    """A batch of forks, one for each future, in which a rule takes over after the first pick."""

    def __init__(self, scenario: DispatchScenario, futures: int) -> None:
        self._forks = Episodes(scenario, futures)
        self.futures = futures
        self._source: Engine | None = None
        self._drawn: list[tuple[str, str]] = []  # the tables' fields in which the source differs

    def costs(
        self,
        source: Engine,
        plant: int,
        lots: IntArray,
        days: float,
        seeds: IntArray,
        rule: RuleChoice | None,
        continues_releases: bool,
    ) -> FloatArray:
        """The time-average cost over `days` after each pick: (lots, futures)."""
        forks, engine = self._forks, self._forks.engine
        state = self._state(source, plant, continues_releases)
        rulebook = forks.rulebook(rule)
        now, choosing = source.status[["now", "settling"]][plant].item()
        elapsed, length = now - forks.codec.scales["start"][0], days * engine.fab.day
        costs = np.zeros((len(lots), engine.size))
        for row, lot in zip(costs, lots, strict=True):
            engine.restore(0, engine.size, state)
            forks.redraw(0, engine.size, seeds)
            before = forks.costs() * elapsed
            forks.hand_over(rulebook)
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

    def _state(self, source: Engine, plant: int, continues_releases: bool) -> SavedPlant:
        """The plant's state, with the forks' own parameters wherever ranges drew others."""
        engine = self._forks.engine
        if source is not self._source:
            fields = drawn_fields(source, engine)
            if fields is None:
                raise InputError("look_ahead follows the nominal fab, and ranges drew another one.")
            self._source, self._drawn = source, fields
        if not self._drawn:
            return source.save(plant)
        move_state(source, plant, engine, self._drawn)
        if continues_releases:
            continue_releases(source.sources[plant], engine.sources[0])
        return engine.save(0)


def move_state(source: Engine, plant: int, engine: Engine, fields: list[tuple[str, str]]) -> None:
    """Give plant 0 of `engine` the state of a plant of `source`, but keep its own `fields`."""
    engine.restore(0, 1, source.save(plant))
    for table, field in fields:
        getattr(engine, table)[field][:1] = engine.template[table][field]


def continue_releases(before: Records, sources: Records) -> None:
    """Regular releases come at `first + made * interval`. A new interval must count from now."""
    regular = sources["between"]["law"] == tables.CONSTANT
    change = sources["between"]["offset"] - before["between"]["offset"]
    sources["first"][regular] = (before["first"] - before["made"] * change)[regular]


def drawn_fields(source: Engine, engine: Engine) -> list[tuple[str, str]] | None:
    """The fields of the tables in which two fabs differ, or None if their sizes do.

    Before a run, these are only their parameters.
    """
    found = []
    for name, table in engine.template.items():
        theirs = source.template[name]
        if len(theirs) != len(table) and name != "keys":
            return None
        if name not in tables.SHARED:
            fields = set(table.dtype.names or ()) - _LAYOUT
            found += [(name, field) for field in fields if (table[field] != theirs[field]).any()]
    return found
