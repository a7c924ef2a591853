"""Pictures of a model: regions and surfaces over the mix, and curves against throughput."""

from itertools import combinations_with_replacement
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabgym.core.arrays import FloatArray
from fabgym.core.figures import COLOURS, label, new_figure, style
from fabgym.cycle_time.capacity import Capacity

CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
DIVISIONS = 12  # of each triangle that a region is cut into


class Fitted(Protocol):
    """What is drawn of a `Model`, which imports this module."""

    capacity: Capacity
    products: tuple[str, ...]
    utilisation: tuple[float, float]
    day: float

    @property
    def design(self) -> FloatArray: ...

    def predict_many(self, mixes: Any, utilisations: Any) -> tuple[FloatArray, FloatArray]: ...


@style()
def plot_model(model: Fitted, mix: FloatArray, utilisation: float) -> Figure:
    count = len(model.products)
    if count == 3:
        figure = new_figure(10, 6.6)
        top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
        regions, curves = top.subplots(1, 2)
        _draw_regions(regions, model, mix)
        _draw_surfaces(bottom.subplots(1, 3), model, utilisation)
    elif count == 1:
        figure = new_figure(5.5, 3.8)
        curves = figure.subplots()
    else:
        figure = new_figure(10, 3.8)
        paths, curves = figure.subplots(1, 2)
        _draw_paths(paths, model, mix, utilisation)
    _draw_curves(curves, model, mix)
    return figure


def _draw_triangle(axes: Axes, model: Fitted) -> None:
    axes.fill(*CORNERS.T, fill=False, edgecolor="0.6", linewidth=0.8)
    for corner, name, lift in zip(CORNERS, model.products, (-10, -10, 5), strict=True):
        axes.annotate(label(name), corner, (0, lift), textcoords="offset points", ha="center")
    axes.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.08, 0.96))
    axes.set_axis_off()


def _draw_regions(axes: Axes, model: Fitted, mix: FloatArray) -> None:
    for region in model.capacity.regions():
        outline = (region.vertices @ CORNERS).T
        axes.fill(*outline, alpha=0.35, label=label(region.bottleneck))
    axes.plot(*(model.design @ CORNERS).T, ".", color="0.25", markersize=3, label="simulated mixes")
    axes.plot(*(mix @ CORNERS), "*", color="black", markersize=10, label="mix of the curves")
    _draw_triangle(axes, model)
    axes.legend(loc="upper left", bbox_to_anchor=(0.8, 1))
    axes.set_title("Bottleneck")


def _draw_surfaces(panels: Any, model: Fitted, utilisation: float) -> None:
    regions = model.capacity.regions()
    # A fan of triangles in each region, so that the grid follows the kinks on its borders.
    fans = [r.vertices[[0, n, n + 1]] for r in regions for n in range(1, len(r.vertices) - 1)]
    picks = combinations_with_replacement(range(3), DIVISIONS)
    weights = np.array([np.bincount(pick, minlength=3) for pick in picks]) / DIVISIONS
    mixes = np.unique(np.vstack([weights @ fan for fan in fans]).round(11), axis=0)
    times = model.predict_many(mixes, utilisation)[0]
    for axes, name, values in zip(panels, model.products, times.T, strict=True):
        shading = axes.tricontourf(*(mixes @ CORNERS).T, values, levels=12, cmap="viridis")
        for region in regions:
            axes.fill(*(region.vertices @ CORNERS).T, fill=False, edgecolor="white", linewidth=0.7)
        axes.figure.colorbar(shading, ax=axes, shrink=0.7, label="days")
        _draw_triangle(axes, model)
        axes.set_title(f"Cycle time of {label(name)} at utilisation {utilisation:g}")


def _draw_band(axes: Axes, along: FloatArray, estimate: Any, product: int, name: str) -> None:
    times, errors = (part[:, product] for part in estimate)
    colour, dashes = COLOURS[product % len(COLOURS)], "-" if product < len(COLOURS) else "--"
    axes.plot(along, times, dashes, color=colour, label=label(name))
    axes.fill_between(along, times - 2 * errors, times + 2 * errors, color=colour, alpha=0.2, lw=0)
    axes.set_ylabel("cycle time (days) \u00b1 2 standard errors")


def _draw_paths(axes: Axes, model: Fitted, mix: FloatArray, utilisation: float) -> None:
    """Each product's own share varies, and the others keep their proportions."""
    pair = len(mix) == 2
    for product, name in enumerate(model.products):
        varied = np.arange(len(mix)) == (0 if pair else product)
        others = (mix + 1e-12) * ~varied
        shares = np.linspace(0, 1, 201)[:, None]
        mixes = shares * varied + (1 - shares) * others / others.sum()
        mixes = mixes[model.capacity.allows(mixes)]
        if len(mixes):
            _draw_band(axes, mixes @ varied, model.predict_many(mixes, utilisation), product, name)
    if pair:
        for region in model.capacity.regions():
            axes.axvline(region.vertices[:, 0].max(), color="0.8", linewidth=0.8)
            axes.annotate(
                label(region.bottleneck),
                (region.vertices[:, 0].mean(), 0.98),
                xycoords=("data", "axes fraction"),
                color="0.4",
                rotation=90,
                ha="center",
                va="top",
            )
        axes.set_ylim(top=1.35 * axes.get_ylim()[1] - 0.35 * axes.get_ylim()[0])  # room for those
    axes.set_xlabel(f"share of {label(model.products[0]) if pair else 'the product itself'}")
    axes.set_title(f"Against the mix, at utilisation {utilisation:g}")


def _draw_curves(axes: Axes, model: Fitted, mix: FloatArray) -> None:
    utilisations = np.linspace(*model.utilisation, 21)
    per_day = model.capacity.rate(mix) * model.day
    estimate = model.predict_many(mix, utilisations)
    for product, name in enumerate(model.products):
        _draw_band(axes, utilisations * per_day, estimate, product, f"{name} ({mix[product]:.0%})")
    above = axes.secondary_xaxis("top", functions=(lambda r: r / per_day, lambda u: u * per_day))
    above.set_xlabel(f"utilisation of {label(model.capacity.bottleneck(mix))}")
    axes.set_xlabel("throughput (lots per day)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(mix) // 18)
