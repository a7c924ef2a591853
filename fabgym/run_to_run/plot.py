"""A picture of one run-to-run plant."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.figures import COLOURS


def draw_plant(figure: Figure, runs: int, trail: Records, errors: FloatArray) -> None:
    """The latest outputs and recipes, beside the error of each (tool, product) so far."""
    axes = figure.subplot_mosaic([["output", "error"], ["recipe", "error"]], width_ratios=[3, 2])
    trail = trail[max(len(trail) - runs, 0) :]
    numbers = np.arange(runs - len(trail), runs) + 1
    by = "tool" if len(errors) > 1 else "product"
    colours = np.array(COLOURS)[trail[by] % len(COLOURS)]
    for name in ("output", "recipe"):
        axes[name].scatter(numbers, trail[name], s=9, c=colours)
        axes[name].set(ylabel=name, xlim=(runs - len(trail), max(runs, 50) + 1))
    axes["output"].axhline(0, color="black", linewidth=0.8)
    axes["output"].set_title(f"Latest runs, coloured by {by}")
    axes["recipe"].set_xlabel("run")

    shown = errors[errors > 0]
    low, high = np.quantile(shown, [0.1, 1]) if shown.size else (1.0, 1.0)
    heat = axes["error"]
    image = heat.imshow(errors.T, aspect="auto", norm=LogNorm(low / 1.5, max(high, 3 * low)))
    heat.set(title="Mean squared error so far", xlabel="tool", ylabel="product")
    for axis in (heat.xaxis, heat.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    bar = figure.colorbar(image, ax=heat, format=LogFormatter())
    bar.ax.yaxis.set_minor_formatter(LogFormatter())
