"""The rows that a release rule needs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fabgym.fab.engine.layout.routes import LotType
from fabgym.fab.engine.layout.rows import Rows
from fabgym.fab.model import Fab
from fabgym.fab.workloads import settled, workloads


def add_release_rule(rows: Rows, fab: Fab, lot_types: Sequence[LotType]) -> dict[str, Any]:
    """Add each stage's weight, and return the rule's fields of the status."""
    if fab.release_rule is None or not lot_types:
        return {}
    rule = settled(fab, fab.release_rule)
    weights = np.concatenate(
        [workloads(fab, rule, kind.product, kind.wafers) for kind in lot_types]
    )
    # Multiples of one power of two add and subtract exactly, so the running sum cannot drift.
    grid = math.ldexp(1, math.frexp(weights.max())[1] - 28)
    rows["workloads"].extend((np.ceil(weights / grid) * grid).tolist())
    status = {"regulates": True, "workload_limit": rule.limit}
    if rule.name == "starvation-avoidance":
        status["bottleneck"] = list(fab.stations).index(str(rule.station))
    return status
