"""Case II of the mini-fab in plain SimPy, written as a careful user would write it.

A process per machine, a list per buffer, no logging and no polling. It does what `MiniFab-v0` does
in a shift: releases, quotas, least slack per step, batches, setups and the closing cost.
"""

import math
import random
from dataclasses import dataclass

import simpy

SHIFT = 720.0
STATION = (0, 1, 2, 1, 0, 2)
PROCESS_TIME = (240, 30, 55, 50, 240, 10)
HANDLING, MACHINES, BATCH = (60, 30, 20), (2, 2, 1), (3, 1, 1)
SETUP = (0, 0, 10)
REMAINING = (850, 550, 480, 425, 355, 55)  # the planner's effective times, from each step on
STEPS = len(STATION)


@dataclass(slots=True, eq=False)
class Lot:
    step: int
    due: float
    released: float | None  # None for the initial WIP


class Line:
    def __init__(self, seed: int) -> None:
        self.env = simpy.Environment()
        self.random = random.Random(seed)
        self.buffers: list[list[Lot]] = [[], [], []]
        self.idle: list[list[simpy.Event]] = [[], [], []]
        self.wip = [0] * STEPS
        self.quota = [0.0] * STEPS
        self.finished = self.demanded = self.counted = 0
        self.flow_time = 0.0
        for station, count in enumerate(MACHINES):
            for _ in range(count):
                self.env.process(self.machine(station))
        for step in (0, 4):
            self.arrive(Lot(step, REMAINING[step], None))

    def arrive(self, lot: Lot) -> None:
        station = STATION[lot.step]
        self.wip[lot.step] += 1
        self.buffers[station].append(lot)
        if self.idle[station] and len(self.buffers[station]) >= BATCH[station]:
            self.idle[station].pop(0).succeed()

    def pick(self, station: int) -> list[Lot]:
        buffer, now = self.buffers[station], self.env.now
        if len(buffer) < BATCH[station]:
            return []

        def slack(lot: Lot) -> float:
            return (lot.due - now - REMAINING[lot.step]) / (STEPS - lot.step)

        left, job = self.quota.copy(), []
        for lot in sorted(buffer, key=slack):
            if left[lot.step] >= 0.999:
                left[lot.step] -= 1
                job.append(lot)
                if len(job) == BATCH[station]:
                    self.quota = left
                    for chosen in job:
                        buffer.remove(chosen)
                    return job
        return []

    def machine(self, station: int):
        last_step = None
        while True:
            job = self.pick(station)
            if not job:
                self.idle[station].append(self.env.event())
                yield self.idle[station][-1]
                continue
            step = job[0].step
            mean = PROCESS_TIME[step]
            setup = SETUP[station] if last_step not in (None, step) else 0
            last_step = step
            process = 0.8 * mean + self.random.gammavariate(1 / 37.5, 7.5 * mean)
            yield self.env.timeout(setup + HANDLING[station] + process)
            for lot in job:
                self.wip[lot.step] -= 1
                lot.step += 1
                if lot.step < STEPS:
                    self.arrive(lot)
                    continue
                self.finished += 1
                if lot.released is not None:
                    self.counted += 1
                    self.flow_time += self.env.now - lot.released

    def shift(self, release: int, demand: int, quota: float = math.inf) -> float:
        """Run one shift and return its cost."""
        now = self.env.now
        self.quota = [left + quota for left in self.quota]
        for index in range(release):
            self.arrive(Lot(0, now + REMAINING[0] + 5 * index, now))
        for station, waiting in enumerate(self.idle):
            while waiting and len(self.buffers[station]) >= BATCH[station]:
                waiting.pop(0).succeed()
        self.env.run(until=now + SHIFT)
        self.demanded += demand
        net = self.finished - self.demanded
        holding = sum(20 * (1 + step / 2) * lots for step, lots in enumerate(self.wip))
        return holding + 80 * max(net, 0) + 10_000 * max(-net, 0)
