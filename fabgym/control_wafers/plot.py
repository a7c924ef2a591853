"""Pictures of a plan and of a running plant."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.control_wafers.codec import Stock
from fabgym.control_wafers.plan import Plan
from fabgym.core.arrays import Records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOX = 0.21  # half the side of a grade's box; grades stand 1 apart


def plot_plan(plan: Plan) -> "Figure":
    """The daily flows as arrows between the grades, wider where more wafers move."""
    from matplotlib.patches import FancyArrowPatch, Rectangle

    from fabgym.core.figures import COLOURS, new_figure, style

    grades = plan.model.grades
    widest = max(plan.flows.max(), plan.purchases.max(), plan.discards.max(), 1e-9)
    skips = [j - i for i, j in zip(*np.nonzero(np.triu(plan.flows, 2)), strict=True)]
    depth = 0.85 + 0.09 * np.sqrt(max(skips, default=0))
    with style():
        figure = new_figure(max(2.0 * grades + 0.4, 6.0), 2.0 * (depth + 0.8) + 0.6)
        axes = figure.add_subplot(aspect="equal", xlim=(-0.5, grades - 0.5), ylim=(-depth, 0.8))
        axes.set_axis_off()
        axes.set_title(f"Wafers a day, at a cost of {plan.cost:,.2f}")

        def arrow(amount: float, kind: int, path: Any, text: str, at: Any) -> None:
            if amount <= 0:
                return
            start, end, bend = path
            width = 1 + 6 * amount / widest
            shape = f"simple,tail_width={width},head_width={5 + 1.5 * width},head_length=9"
            axes.add_patch(
                FancyArrowPatch(
                    start,
                    end,
                    arrowstyle=shape,
                    connectionstyle=f"arc3,rad={bend}",
                    facecolor=COLOURS[kind],
                    linewidth=0,
                )
            )
            axes.text(
                at[0], at[1], f"{text}\n{amount:.5g}", color=COLOURS[kind], ha="center", va="center"
            )

        for j, demand in enumerate(plan.model.demand):
            axes.add_patch(Rectangle((j - _BOX, -_BOX), 2 * _BOX, 2 * _BOX, color="#E8E8E8"))
            axes.text(j, 0, f"grade {j + 1}\nuses {demand:.5g}", ha="center", va="center")
            x = j - 0.15
            arrow(plan.purchases[j], 0, ((x, 0.6), (x, _BOX), 0), "buy", (x, 0.69))
            loop = (j + 0.19, _BOX), (j - 0.04, _BOX), 1.8
            arrow(plan.flows[j, j], 2, loop, "recycle", (j + 0.09, 0.54))
            down = (j, -_BOX), (j, -0.42), 0
            arrow(plan.discards[j], 6, down, "discard", (j, -0.5))
            for k in np.flatnonzero(plan.flows[j, j + 1 :]) + j + 1:
                if k == j + 1:
                    path, at = ((j + _BOX, 0.0), (k - _BOX, 0.0), 0.0), (j + 0.5, 0.13)
                else:
                    sag = 0.45 + 0.09 * np.sqrt(k - j)
                    bend = 2 * sag / (k - j - 2 * _BOX)
                    path = (j + _BOX, -_BOX), (k - _BOX, -_BOX), bend
                    at = (j + k) / 2, -_BOX - sag - 0.1
                arrow(plan.flows[j, k], 1, path, f"to grade {k + 1}", at)
    return figure


def draw_day(figure: "Figure", plan: Plan, stock: Stock, day: int, trail: Records) -> None:
    """One plant's wafers by grade, and its latest daily costs."""
    wafers, costs = figure.subplots(1, 2, width_ratios=(2, 3))
    grades = np.arange(1, plan.model.grades + 1)
    top = np.zeros(len(grades))
    for name, count in (
        ("ready", stock.ready),
        ("on the way", stock.pipeline.sum(axis=1)),
        ("in use or back", stock.in_use.sum(axis=1) + stock.recyclable + stock.downgrade_only),
    ):
        wafers.bar(grades, count, bottom=top, label=name)
        top += count
    wafers.plot(grades, plan.model.demand * np.exp(stock.load), "k_", ms=18, label="daily demand")
    wafers.set(title=f"Day {day}", xlabel="grade", ylabel="wafers", ylim=(0, 1.3 * top.max() + 1))
    wafers.locator_params(axis="x", integer=True, min_n_ticks=1)
    wafers.legend(ncols=2, loc="upper left")

    parts = ["recycle", "downgrade", "purchase", "holding", "shortage"]
    colours = ["C2", "C4", "C0", "C6", "C1"]
    days = np.arange(day - len(trail), day) + 1
    layers = [trail[f"{part}_cost"] for part in parts]
    costs.stackplot(days, layers, labels=parts, colors=colours, step="mid")
    costs.axhline(plan.cost, color="black", linestyle="--", linewidth=1, label="LP optimum")
    highest = max(trail["cost"].max(initial=0), plan.cost) or 1.0
    costs.set(title="Cost a day", xlabel="day", ylim=(0, 1.3 * highest))
    costs.set_xlim(day - len(trail), max(day, 10))
    costs.legend(ncols=3, loc="upper left")
