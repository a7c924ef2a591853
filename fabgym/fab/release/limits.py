"""Release control of a fab that may have queue-time limits, which `info` and the metrics count."""

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records, record_type
from fabgym.core.compiler import kernel
from fabgym.core.plants import report_type
from fabgym.fab.engine import EngineStep
from fabgym.fab.engine.handle import open_plant
from fabgym.fab.release.codec import ReleaseCodec
from fabgym.fab.release.plants import ReleasePlants
from fabgym.fab.release.scenario import ReleaseScenario

# The entries of every release report, between its cost and its reward and flag.
_SHARED = [
    (name, ReleasePlants.report[name].type) for name in (ReleasePlants.report.names or ())[1:-2]
]
_COUNTS = ("queue_limits_checked", np.int64), ("queue_limits_missed", np.int64)


class FabReleasePlants(ReleasePlants):
    report = report_type(*_SHARED, *_COUNTS)

    def __init__(
        self, scenario: ReleaseScenario, size: int, codec: ReleaseCodec | None = None
    ) -> None:
        super().__init__(scenario, size, codec)
        self._reported: Records = np.zeros(size, record_type(_COUNTS))  # in the episode so far

    def restart(self, plant: int, seed: int) -> None:
        super().restart(plant, seed)
        self._reported[plant] = 0
        for name in "limits_kept", "limits_missed":  # those of the warm-up
            self.engine.status[name][plant] = 0

    def bind_step(self) -> EngineStep:
        counting = _count_limits, self.engine.handles, self._reported, self.reports
        return super().bind_step().followed_by(counting)

    def metrics(self) -> dict[str, FloatArray]:
        metrics, status = super().metrics(), self.engine.status
        if self.engine.fab.has_queue_limits:
            missed = status["limits_missed"].astype(float)
            metrics["queue_limits_checked"] = status["limits_kept"] + missed
            metrics["queue_limits_missed"] = missed
        return metrics


@kernel
def _count_limits(
    first: int, last: int, handles: IntArray, reported: Records, reports: Records
) -> None:
    for plant in range(first, last):
        status = open_plant(handles[plant]).status
        if not status.halted:
            before, report = reported[plant], reports[plant]
            checked = status.limits_kept + status.limits_missed
            report.queue_limits_checked = checked - before.queue_limits_checked
            report.queue_limits_missed = status.limits_missed - before.queue_limits_missed
            before.queue_limits_checked, before.queue_limits_missed = checked, status.limits_missed
