"""A run of the engine as an environment's step."""

from fabgym.core.compiler import Call
from fabgym.core.separate import PrefetchingChain
from fabgym.fab.engine.engine import Engine
from fabgym.fab.engine.prefetching import prefetch_plants


class EngineStep(PrefetchingChain):
    """A kernel, a run of `duration`, and a kernel that must pass over halted plants."""

    def __init__(self, engine: Engine, before: Call, duration: float, after: Call) -> None:
        super().__init__(before, engine.call_for(duration), after, span=4)
        self._engine, self._duration, self._after = engine, duration, after

    def prefetch_call(self) -> Call:
        return prefetch_plants, self._engine.handles

    def finish(self, first: int, last: int) -> None:
        """Resume the plants that halted, and give them the last kernel."""
        work, *arguments = self._after
        for plant in self._engine.halted(first, last):
            self._engine.resume(plant, self._duration)
            work(plant, plant + 1, *arguments)
