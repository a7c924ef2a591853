"""Reading a table of dated outages."""

import warnings
from dataclasses import replace
from datetime import datetime

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError
from fabgym.fab.model import Fab
from fabgym.fab.parts import MAX_OUTAGES
from fabgym.planning.forecasting import inputs
from fabgym.tables import Layout

REQUIRED, OPTIONAL = ("station", "start", "end"), ("machine",)


def read_outages(fab: Fab, source: inputs.TableSource, now: datetime | None, layout: Layout) -> Fab:
    """The fab with these outages added to its own. Those that are already over are left out."""
    own = replace(layout, columns={}, sheet=None, from_flags=False)  # those are the snapshot's
    table = inputs.open_table(source, "the outages", REQUIRED, OPTIONAL, own, allow_empty=True)
    if len(table) > MAX_OUTAGES:
        raise InputError(
            f"{table.source} has {len(table):,} rows, and the limit is {MAX_OUTAGES:,}."
        )
    if "machine" not in table and table.others:
        message = (
            f"{table.source} has no column machine, so each row takes a whole station down. "
            f"The column {table.others[0]!r} is not read."
        )
        warnings.warn(message, FabgymWarning, stacklevel=3)
    times = inputs.times_from_now(table, ("start", "end"), fab, now, layout.from_flags)
    start, end = times["start"], times["end"]
    machines = inputs.optional_names(table, "machine")
    outages = []
    for row, name in enumerate(table.text("station")):
        station = inputs.known_name(table, row, "station", name, fab.stations)
        if (machine := machines[row]) is not None:
            machine = inputs.known_machine(table, row, machine, fab, station)
        for column in ("start", "end"):
            if np.isnan(times[column][row]):
                raise table.error(row, column, "there is no time. Fill it in, if only by a guess.")
        if end[row] <= start[row]:
            raise table.error(row, "end", "the outage must end after it starts. Correct the times.")
        if end[row] > 0:
            begins = max(start[row], 0)
            outages.append(
                {"station": station, "machine": machine, "start": begins, "end": end[row]}
            )
    if len(outages) < len(table):
        lines = ", ".join(map(str, table.lines[end <= 0][:10]))
        message = f"{table.source}: outages that are over by now are left out (lines {lines})."
        warnings.warn(message, FabgymWarning, stacklevel=3)
    coming = table.take(end > 0)
    return inputs.load_rows(fab, "outages", [*fab.outages, *outages], coming, len(fab.outages))
