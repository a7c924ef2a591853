"""A picture of one workcenter: what each tool did in the latest slots, and where the money went."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fabgym.core.arrays import BoolArray, IntArray, Records
from fabgym.core.figures import COLOURS
from fabgym.workcenter.actions import CONTROL_WAFER, FIRST_RUN, MAINTENANCE, run_of

_PRODUCT_COLOURS = [colour for colour in COLOURS if colour not in ("#555555", "#D55E00")]
_LEAST_SLOTS = 50  # across the picture


def draw_workcenter(
    figure: Figure,
    headline: str,
    slots: IntArray,
    log: Records,
    products: int,
    costs: Mapping[str, float],
) -> None:
    """`log` has a row for each of `slots` and a column for each tool."""
    tools, parts = figure.subplots(1, 2, width_ratios=[5, 1])
    _draw_tools(tools, slots, log, products)
    tools.set_title(headline, loc="left")
    figure.legend(loc="outside lower center", ncols=6)

    names = [name.removesuffix("_cost").replace("_", " ") for name in costs]
    parts.barh(names, np.nan_to_num(list(costs.values())), color="#555555")
    parts.invert_yaxis()
    parts.set(xlabel="cost per slot so far", xlim=(0, None))


def _draw_tools(axes: Axes, slots: IntArray, log: Records, products: int) -> None:
    def bars(where: BoolArray, top: float, height: float, **style: Any) -> None:
        """A mark in each slot and tool that `where` flags."""
        times, tools = np.nonzero(where)
        left, right = slots[times], slots[times] + 1
        upper, lower = tools + top, tools + top + height
        corners = [[left, upper], [right, upper], [right, lower], [left, lower]]
        boxes = list(np.transpose(corners, (2, 0, 1)))
        axes.add_collection(PolyCollection(boxes, linewidth=0, **style))

    action, down = log["action"], log["down"]
    is_run = action >= FIRST_RUN
    product, measured = run_of(action)
    colours = len(_PRODUCT_COLOURS)
    for first, colour in enumerate(_PRODUCT_COLOURS[:products]):
        label = f"product {first}"
        if first + colours < products:
            label += f", {first + colours}, …"
        bars(is_run & (product % colours == first), -0.22, 0.44, color=colour, label=label)
    bars(down & (action == MAINTENANCE), -0.22, 0.44, color="#C8C8C8", label="maintenance")
    bars(down & (action == CONTROL_WAFER), -0.22, 0.44, color="#555555", label="repair")
    bars(log["excursion"], 0.25, 0.1, color="#D62728", label="excursion (hidden)")

    times, tools = np.nonzero(is_run & measured)
    axes.plot(slots[times] + 0.5, tools - 0.3, "k.", markersize=3, label="measured")
    was_down = np.roll(down, 1, axis=0)
    was_down[:1] = down[:1]  # what came before the first slot is not known
    times, tools = np.nonzero((action == CONTROL_WAFER) & ~(down & was_down))
    axes.plot(slots[times] + 0.5, tools, "kv", markersize=4, label="control wafer")

    start = slots[0] if len(slots) else 0
    axes.set(xlabel="slot", xlim=(start, start + max(len(slots), _LEAST_SLOTS)))
    axes.set(ylabel="tool", ylim=(log.shape[1] - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
