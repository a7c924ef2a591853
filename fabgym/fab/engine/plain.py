"""Plain lines: fabs that use only queues, batches and setups, and keep no station statistics.

The engine's one source is compiled a second time for them, with the fields below as constants.
The compiler then drops every feature that they lack.
"""

from collections.abc import Mapping

import numpy as np

from fabgym.core.arrays import Records
from fabgym.fab.engine.tables import NONE

# A fab is plain if these hold at the start. None of them can then change.
FIXED: dict[str, dict[str, float]] = {
    "status": {
        **dict.fromkeys(("has_vehicles", "has_start", "has_finish", "crew_unsettled"), False),
        **dict.fromkeys(("counts_late", "learns_delays", "records", "keeps_statistics"), False),
        **dict.fromkeys(("marks", "held", "slot", "slots_per_time", "late", "late_time"), 0),
        **dict.fromkeys(("forming_test", "settling", "forming_machine", "failed_station"), NONE),
        "forming_dedicated": False,
        "has_calendars": False,
        "has_snapshot": False,
        "heaped": False,
        "regulates": False,
    },
    "types": {"test": False},
    "stages": {
        **dict.fromkeys(
            ("dedication_written", "dedication_read", "limit_written", "limit_read"), NONE
        ),
        "rework_stage": NONE,
        "probability": 1,
        "setup_always": False,
    },
    "lanes": {"machine": NONE, "priority": 0},
    "stations": {
        **dict.fromkeys(("cascade", "transport", "controlled", "operated", "maintained"), False),
        **dict.fromkeys(("least_setup_machine", "has_min_runs", "frees_early"), False),
        **dict.fromkeys(("blank_clears_setup", "has_random_setups"), False),
        "buffer": 0,
        "key": NONE,
        "enforces_limits": False,
    },
    "machines": {
        **dict.fromkeys(("outage", "lanes", "wear_calendar"), NONE),
        **dict.fromkeys(("blocked", "run_left", "repairs_due", "services_due"), 0),
        **dict.fromkeys(("cooling", "overdue"), False),
    },
    "sources": {"listed": False, "lead_time_spread": 0},
    "timers": {"version": 0},
    "lots": {
        **dict.fromkeys(("row", "snapshot_row"), NONE),
        **dict.fromkeys(("moves", "late", "spoiled"), False),
        "delay": 0,
    },
}
CONSTANTS = {**FIXED, "status": {**FIXED["status"], "plain": True}}


def is_plain(template: Mapping[str, Records]) -> bool:
    """Lots are not in the template: their fields follow from the others."""
    return all(
        np.all(template[table][field] == value)
        for table, fields in FIXED.items()
        if table in template
        for field, value in fields.items()
    )
