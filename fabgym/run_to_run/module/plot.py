"""A picture of one process module."""

import numpy as np
from matplotlib.figure import Figure

from fabgym.core.arrays import Records
from fabgym.core.figures import COLOURS
from fabgym.run_to_run.module.model import ModuleModel

MOST_NAMED = 8


def draw_module(figure: Figure, model: ModuleModel, runs: int, trail: Records) -> None:
    """The latest outputs between their spec limits, over the knobs between theirs."""
    trail = trail[max(len(trail) - runs, 0) :]
    numbers = np.arange(runs - len(trail), runs) + 1
    middle, half = (
        (model.recipe_max + model.recipe_min) / 2,
        (model.recipe_max - model.recipe_min) / 2,
    )
    panels = (
        ("output", model.target, model.tolerance, "error, in tolerances"),
        ("recipe", middle, half, "setting (±1: the limits)"),
    )
    for axes, (name, origin, unit, label) in zip(
        figure.subplots(2, sharex=True), panels, strict=True
    ):
        for place in range(len(origin)):
            values = (trail[f"{name}_{place}"] - origin[place]) / unit[place]
            word = "output" if name == "output" else "knob"
            colour = COLOURS[place % len(COLOURS)]
            axes.plot(numbers, values, ".", markersize=4, color=colour, label=f"{word} {place}")
        for limit in -1, 1:
            axes.axhline(limit, color="black", linewidth=0.8, linestyle="--")
        axes.set(ylabel=label, xlim=(runs - len(trail), max(runs, 50) + 1))
        if len(origin) <= MOST_NAMED:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_xlabel("run")
