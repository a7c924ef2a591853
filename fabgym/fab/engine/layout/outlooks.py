"""What lies ahead of each stage, for the rules that look at a lot's next steps."""

from collections.abc import Mapping

import numpy as np

from fabgym.core.arrays import BoolArray, IntArray, Records
from fabgym.fab.engine.tables import NONE
from fabgym.fab.model import Fab
from fabgym.fab.rules.view import BOTTLENECK, HORIZON, OUTLOOK


def outlooks(fab: Fab, tables: Mapping[str, Records]) -> Records:
    stages, loads = tables["stages"], np.array(list(fab.loads().values()))
    table = np.zeros(len(stages), OUTLOOK)
    table["load"] = loads[stages["station"]]
    certain = stages["probability"] >= 1
    busiest = certain & (table["load"] > BOTTLENECK * loads.max())
    table["next_stage"] = _next(stages, certain, len(stages))
    table["next_station"] = stages["station"][table["next_stage"]]
    table["batch_stage"] = _next(stages, stages["first_group"] != stages["end_group"], HORIZON)
    table["bottleneck_stage"] = _next(stages, busiest, HORIZON)
    table["dedicated_stage"] = _next(stages, stages["dedication_read"] != NONE, HORIZON)
    before = np.concatenate([[0], np.cumsum(stages["probability"] * stages["mean_time"])])
    for name in ("next", "batch", "bottleneck"):
        ahead = table[f"{name}_stage"]
        table[f"{name}_in"] = np.where(ahead == NONE, np.inf, before[ahead] - before[:-1])
    batching = table["batch_stage"] != NONE
    batches = stages[table["batch_stage"][batching]]
    least = tables["groups"]["least"][tables["memberships"][batches["first_group"]]]
    table["batch_min"][batching] = np.ceil(least / batches["size"])
    _add_limits(stages, table)
    return table


def _next(stages: Records, wanted: BoolArray, horizon: int) -> IntArray:
    """For each stage, the first wanted one among the next `horizon` of its route, or NONE."""
    here, found = np.arange(len(stages)), np.append(np.flatnonzero(wanted), 2 * len(stages))
    ahead = found[np.searchsorted(found, here, side="right")]
    return np.where(ahead - here <= np.minimum(stages["remaining_steps"] - 1, horizon), ahead, NONE)


def _add_limits(stages: Records, table: Records) -> None:
    """The range of a lot's marks that holds every queue-time limit which may be running."""
    first = np.full(len(stages), np.iinfo(np.int32).max)
    for start in np.flatnonzero(stages["limit_written"] != NONE).tolist():
        mark, end = stages["limit_written"][start], stages["limit_end"][start]
        span = slice(start + 1, end + 1)
        first[span] = np.minimum(first[span], mark)
        table["end_limit"][span] = np.maximum(table["end_limit"][span], mark + 1)
    table["first_limit"] = np.minimum(first, table["end_limit"])
