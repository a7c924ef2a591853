"""The rows of initial lots that have a state of their own."""

import math
from typing import Any

from fabgym.fab.consistency import running_jobs
from fabgym.fab.engine.layout.rows import Rows
from fabgym.fab.model import Fab


def add_snapshot(
    rows: Rows, fab: Fab, first_stages: list[int], due_dates: list[float], *, planned: bool
) -> None:
    """The two lists go by the entries of `fab.initial`. `planned` keeps the planned starts."""

    def add(entry: int, **fields: Any) -> None:
        lots, first = fab.initial[entry], first_stages[entry]
        if lots.deadline is not None:
            limit_start = fab.products[lots.product].running_limit(lots.step)
            assert limit_start is not None
            limit = rows["stages"][first + limit_start]
            if not (lots.is_running and limit["limit_end"] == first + lots.step):  # or it is over
                fields |= {"limit_mark": limit["limit_written"], "deadline": lots.deadline}
        rows.add(
            "snapshot",
            entry=entry,
            stage=first + lots.step,
            due=due_dates[entry],
            released=lots.released or 0.0,
            hold_until=lots.hold_until or 0.0,
            left=math.inf,
            **fields,
        )

    stations = dict(zip(fab.stations, rows["stations"], strict=True))
    for job in running_jobs(fab):
        machine = stations[job.station]["first_machine"] + job.machine
        for entry in job.lots:
            add(entry, machine=machine, since=fab.initial[entry].start)
        rows["snapshot"][-1]["ends_job"] = True
    for entry, lots in sorted(enumerate(fab.initial), key=lambda each: each[1].arrival or 0.0):
        if not lots.is_running and (planned or not lots.is_planned):
            for _ in range(lots.count):
                add(entry, since=lots.arrival or 0.0)
