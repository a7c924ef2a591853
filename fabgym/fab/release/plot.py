"""A fab under release control, as a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fabgym.core.arrays import Records
from fabgym.core.figures import COLOURS, label

_MOST_STATIONS = 15


def draw(figure: Figure, shift: int, wip: Mapping[str, Any], trail: Records) -> None:
    """The fullest stations now, and the latest shifts' flows and levels."""
    layout: Any = [["stations", "flows"], ["stations", "levels"]]
    axes = figure.subplot_mosaic(layout, width_ratios=[1, 2.4])
    fullest = set(sorted(wip, key=lambda name: -wip[name])[:_MOST_STATIONS])
    names = [name for name in wip if name in fullest]
    stations = axes["stations"]
    stations.barh(range(len(names)), [wip[name] for name in names], height=0.6)
    stations.set_yticks(range(len(names)), [label(name[:24]) for name in names])
    stations.invert_yaxis()
    stations.set_xlim(0, 1.1 * max(10, *wip.values()))
    which = "" if len(names) == len(wip) else ", fullest stations"
    stations.set(title=f"WIP after shift {shift}{which}", xlabel="lots")

    shifts = np.arange(shift - len(trail), shift) + 1
    flows, levels = axes["flows"], axes["levels"]
    flows.fill_between(shifts, trail["demand"], step="mid", color="0.88", label="demand")
    flows.step(shifts, trail["released"], where="mid", linewidth=1, label="released")
    flows.step(
        shifts, trail["finished"], where="mid", linewidth=1, color=COLOURS[2], label="finished"
    )
    flows.set_ylabel("lots per shift")
    for field, name, colour in (
        ("wip", "WIP", 0),
        ("stock", "stock", 2),
        ("backlog", "backlog", 1),
    ):
        levels.plot(shifts, trail[field], color=COLOURS[colour], label=name)
    levels.set(xlabel="shift", ylabel="lots")
    for each in (flows, levels):
        each.set_xlim(shift - len(trail), max(shift, 10))
        each.set_ylim(0, max(each.get_ylim()[1], 1))
        each.xaxis.set_major_locator(MaxNLocator(integer=True))
        each.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
