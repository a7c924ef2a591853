"""What is kept of one episode."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

TRACE_POINTS = 200


class Episode(NamedTuple):
    seed: int
    cost: float  # the mean per step
    steps: int
    clipped: int
    metrics: dict[str, float]


@dataclass
class Trace:
    """One episode's course in bounded memory: sums of the cost over `stride` steps each."""

    stride: int = 1
    steps: int = 0
    sums: list[float] = field(default_factory=list)
    seconds: float = 0.0  # spent deciding, without the slowest decision, which may have compiled
    slowest: float = 0.0
    first: float = 0.0  # the cost of the first step
    times: list[float] = field(default_factory=list)  # at each stretch's end, if steps are uneven

    def add(self, cost: float, seconds: float, time: float | None = None) -> None:
        if self.steps == TRACE_POINTS * self.stride:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.times = self.times[1::2]
            self.stride *= 2
        if self.steps % self.stride == 0:
            self.sums.append(0.0)
        self.sums[-1] += cost
        if time is not None:
            del self.times[len(self.sums) - 1 :]  # an earlier time of the same stretch
            self.times.append(float(time))
        if self.steps == 0:
            self.first = cost
        self.seconds += min(seconds, self.slowest)
        self.slowest = max(seconds, self.slowest)
        self.steps += 1

    def points(self) -> tuple[Any, Any]:
        """The last step of each stretch, and the mean cost per step in it."""
        ends = np.minimum(np.arange(1, len(self.sums) + 1) * self.stride, self.steps)
        return ends, np.array(self.sums, dtype=float) / np.diff(ends, prepend=0)
