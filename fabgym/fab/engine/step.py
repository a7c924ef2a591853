"""A run of the engine as an environment's step."""

from fabgym.core.compiler import Call
from fabgym.core.separate import PrefetchingChain
from fabgym.fab.engine.engine import Engine
from fabgym.fab.engine.prefetching import prefetch_plants


class EngineStep(PrefetchingChain):
    """A kernel, a run of `duration`, and then kernels that must pass over halted plants."""

    def __init__(
        self, engine: Engine, before: Call, duration: float, after: Call, *later: Call
    ) -> None:
        super().__init__(before, engine.call_for(duration), after, *later, span=4)
        self._engine, self._duration = engine, duration
        self._before, self._after = before, (after, *later)

    def followed_by(self, call: Call) -> "EngineStep":
        """This step with one more kernel at its end."""
        after, *later = self._after
        return EngineStep(self._engine, self._before, self._duration, after, *later, call)

    def prefetch_call(self) -> Call:
        return prefetch_plants, self._engine.handles

    def finish(self, first: int, last: int) -> None:
        """Resume the plants that halted, and give them the kernels after the run."""
        for plant in self._engine.halted(first, last):
            self._engine.resume(plant, self._duration)
            for work, *arguments in self._after:
                work(plant, plant + 1, *arguments)
