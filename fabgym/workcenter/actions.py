"""The numbers of the actions, and when each is allowed."""

from fabgym.core.arrays import Record, Records
from fabgym.core.compiler import inline_routine

IDLE = 0
"""The action that leaves the tool idle for a slot."""
CONTROL_WAFER = 1
"""The action that checks the tool for an excursion, and repairs it if there is one."""
MAINTENANCE = 2
"""The action that services the tool."""
FIRST_RUN = 3


@inline_routine
def run_action(product: int, measured: bool) -> int:
    """The action that runs the oldest lot of a product, and sends it to metrology or not."""
    if measured:
        return FIRST_RUN + 2 * product + 1
    return FIRST_RUN + 2 * product


@inline_routine
def run_of(action: int) -> tuple[int, bool]:
    """The product that an action runs, and whether the lot is measured."""
    return (action - FIRST_RUN) // 2, (action - FIRST_RUN) % 2 == 1


@inline_routine
def is_allowed(action: int, tool: Record, queues: Records) -> bool:
    if action == IDLE:
        return True
    if tool.free_in > 0:  # only as an episode ends is a tool asked that is not free
        return False
    if action == CONTROL_WAFER:
        return tool.unchecked > 0
    if action == MAINTENANCE:
        return tool.wear > 0
    product, _ = run_of(action)
    return queues[product].lots > 0


@inline_routine
def action_count(products: int) -> int:
    return FIRST_RUN + 2 * products
