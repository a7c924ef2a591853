"""How much of the machine this process may use."""

import os


def usable_cores() -> int:
    """The cores that this process may run on, which a cluster's scheduler may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def room_for_a_process(seconds: float) -> bool:
    """Whether, over the next `seconds`, a usable core is idle and the memory is ample."""
    import psutil

    busy = psutil.cpu_percent(seconds, percpu=True)
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(busy))
    idle = sum(1 - percent / 100 for core, percent in enumerate(busy) if core in usable)
    return idle >= 0.6 and psutil.virtual_memory().available > 3 * psutil.Process().memory_info()[0]
