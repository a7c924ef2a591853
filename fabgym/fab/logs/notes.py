"""What the reader of a fit should know: where the fab and its history differ, and why."""

from collections.abc import Iterator

import numpy as np

from fabgym.fab.logs.capacity import Capacity
from fabgym.fab.logs.check import ProductCheck, StationCheck, cycle_time_error, extra_days
from fabgym.fab.logs.history import LotHistory
from fabgym.fab.model import Fab

CLOSE = 0.1  # an error in cycle time up to this counts as agreement
_FEW_ROWS = 0.03  # with more rows left out, the fab is not that of the whole history


def listed(names: list[str]) -> str:
    shown = ", ".join(names[:5])
    return f"{shown} and {len(names) - 5} more" if len(names) > 5 else shown


def missed(products: dict[str, ProductCheck]) -> dict[str, ProductCheck]:
    """The products whose simulated and observed cycle times do not agree."""
    return {name: each for name, each in products.items() if abs(cycle_time_error(each)) > CLOSE}


def verdicts(
    lots: LotHistory, products: dict[str, ProductCheck], stations: dict[str, StationCheck]
) -> Iterator[str]:
    """`stations` has the one with the largest difference first."""
    left_out, rows = lots.log.left_out, lots.log.left_out + len(lots.log)
    is_whole = left_out <= _FEW_ROWS * rows
    if left_out:
        note = (
            f"{left_out:,} of {rows:,} rows lack a value or have a doubtful time, and are left out."
        )
        if not is_whole:
            note += (
                " Unless they were still running at the export, the fab lacks their load, and "
                "the check cannot show that. Complete them."
            )
        yield note
    if full := [name for name, each in stations.items() if each.load >= 1]:
        yield (
            f"The fitted fab cannot keep up at {listed(full)}, so it has no steady state. Either "
            "the real one could not, or lots waited there for something that the history omits."
        )
    apart = missed(products)
    chance = [
        name
        for name, each in apart.items()
        if each.usual_days and each.usual_days[0] <= each.observed_days <= each.usual_days[1]
    ]
    if chance:
        yield (
            f"The difference for {listed(chance)} is over {CLOSE:.0%}, but usual in a history "
            "this short. A longer one would pin the fab down better."
        )
    if real := [name for name in apart if name not in chance]:
        name, worst = next(iter(stations.items()))
        yield (
            f"The fab misses the cycle time of {listed(real)} by over {CLOSE:.0%}. The largest "
            f"part is at {name}, where its lots spend {abs(extra_days(worst)):.3g} days "
            f"{'more' if extra_days(worst) > 0 else 'less'}. Look there for what a history does "
            "not show: priorities, a dispatching rule, holds, dedicated machines or a WIP limit."
        )
    is_checked = any(each.lots and each.simulated_days > 0 for each in products.values())
    if is_whole and is_checked and not apart:
        yield f"The cycle times agree within {CLOSE:.0%}."


def blind_spots(
    lots: LotHistory, capacity: Capacity, products: dict[str, ProductCheck], fab: Fab
) -> Iterator[str]:
    """What the history could not tell."""
    if few := [name for name, each in products.items() if each.lots < 20]:
        yield f"Under 20 lots of {listed(few)} are seen whole. Export a longer history."
    longest = max(np.nan_to_num(each.observed_days) for each in products.values())
    if 2 * longest * fab.day > lots.exit.max():
        yield "The history is under two cycle times long, so its routes may lack their ends."
    if lost := int(lots.lost.sum()):
        yield f"{lost:,} lots stop in mid-route, as if scrapped or held. The fab releases fewer."
    if joined := int(np.sum(~lots.entered & ~lots.early)):
        yield f"{joined:,} lots appear in mid-route, as if split or renamed. The fab has none."
    if strays := int(np.sum(lots.step < 0)):
        yield f"{strays:,} of {len(lots.log):,} operations fit no route, and are left out."
    if not lots.log.has_stations:
        yield "Each machine is a station of its own. If some share a queue, add a station column."
    if changed := [
        name for name, part in zip(fab.stations, capacity.part_time, strict=True) if part
    ]:
        yield f"Some machines at {listed(changed)} ran only for a while. Check their number."
