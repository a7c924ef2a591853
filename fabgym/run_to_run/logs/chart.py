"""A control chart for each thread of a log. Importing this module loads matplotlib."""

import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.figures import COLOURS, label, new_figure, save_figure, style
from fabgym.core.files import PathLike, atomic
from fabgym.run_to_run.logs.history import History
from fabgym.run_to_run.logs.log import Groups, Log

PER_PAGE = 12
MOST_IN_A_PICTURE = 48
MOST_IN_A_PDF = 600
MOST_POINTS = 3000  # the latest of a thread
_D2 = 1.128  # the mean moving range of a standard normal series


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a chart's name must end in .png, .svg or .pdf.")


def save_charts(
    history: History, errors: FloatArray, policy: str, path: PathLike, *, overwrite: bool = False
) -> None:
    """Each thread as logged, and as it would have been with the `errors` of `policy`."""
    check_format(path)
    log, paged = history.log, Path(path).suffix.lower() == ".pdf"
    if log is None:
        raise InputError("a chart needs the whole log. Get the history from read_history.")
    replayed = np.full(len(log), np.nan)
    replayed[history.rows] = errors
    measured = np.flatnonzero(~np.isnan(log.measurement))
    groups = Groups(log.thread[measured])
    threads = np.split(measured[groups.order], groups.starts[1:])
    most = MOST_IN_A_PDF if paged else MOST_IN_A_PICTURE
    if len(threads) > most:
        cure = "" if paged else f" A .pdf holds {MOST_IN_A_PDF}."
        message = f"{path} shows the {most} busiest of {len(threads)} threads.{cure}"
        warnings.warn(message, FabgymWarning, stacklevel=2)
        threads = [threads[at] for at in np.sort(np.argsort(-groups.sizes, kind="stable")[:most])]
    pages = _pages(log, threads, replayed, policy, PER_PAGE if paged else most)
    with style():
        if not paged:
            save_figure(next(pages), path, overwrite=overwrite)
            return
        with atomic(path, overwrite=overwrite) as scratch, PdfPages(scratch) as document:
            for page in pages:
                document.savefig(page)


def _pages(
    log: Log, threads: Sequence[IntArray], replayed: FloatArray, policy: str, per_page: int
) -> Iterator[Figure]:
    for first in range(0, len(threads), per_page):
        shown = threads[first : first + per_page]
        columns = 1 if len(shown) <= 4 else 2
        lines = math.ceil(len(shown) / columns)
        figure = new_figure(11, 0.8 + 2.1 * lines)
        for place, rows in enumerate(shown, 1):
            _draw(figure.add_subplot(lines, columns, place), log, rows, replayed, policy)
        keys: dict[str, Any] = {}
        for axes in figure.axes:
            handles, names = axes.get_legend_handles_labels()
            keys.update(zip(names, handles, strict=True))
        above: Any = "outside upper center"
        figure.legend(keys.values(), keys, loc=above, ncols=len(keys))
        figure.supxlabel("measured run of the thread", fontsize="medium")
        figure.supylabel("mean of the run" if log.run_rows else "measurement", fontsize="medium")
        yield figure


def _draw(axes: Axes, log: Log, rows: IntArray, replayed: FloatArray, policy: str) -> None:
    place, rows = np.arange(1, len(rows) + 1)[-MOST_POINTS:], rows[-MOST_POINTS:]
    values, flyer, errors = log.measurement[rows], log.flyer[rows], replayed[rows]
    aimed = log.target is not None and not np.isnan(log.target[rows]).any()
    centre = np.full(len(rows), np.median(values))
    if aimed and log.target is not None:
        centre = log.target[rows]
    dots: Any = {"marker": ".", "markersize": 4, "linewidth": 0.4}
    flat: Any = {"drawstyle": "steps-mid", "linewidth": 0.9}
    axes.plot(place[~flyer], values[~flyer], color="0.65", label="as logged", **dots)
    axes.plot(place, centre + errors, color=COLOURS[0], label=f"with {label(policy)}", **dots)
    axes.plot(place, centre, color="black", label="target" if aimed else "median", **flat)

    scored = errors[~np.isnan(errors)]
    if len(scored) > 2:
        three_sigma = 3 * np.abs(np.diff(scored)).mean() / _D2
        for limit in (centre - three_sigma, centre + three_sigma):
            axes.plot(place, limit, "--", color=COLOURS[0], label="control limits, 3 sigma", **flat)
    for spec in (log.lower, log.upper):
        if spec is not None:
            axes.plot(place, spec[rows], color=COLOURS[1], label="spec limit", **flat)
    edge = axes.get_xaxis_transform()  # so that what lies far out does not set the scale
    if log.services is not None and len(serviced := place[1:][np.diff(log.services[rows]) > 0]):
        look: Any = {"color": COLOURS[2], "linewidth": 0.6, "zorder": 0, "label": "maintenance"}
        axes.vlines(serviced - 0.5, 0, 1, transform=edge, **look)
    if flyer.any():
        height = np.where(values > centre, 0.97, 0.03)[flyer]
        axes.plot(place[flyer], height, "x", color=COLOURS[3], transform=edge, label="flyer")
    names = log.tools[log.tool[rows[0]]], log.products[log.product[rows[0]]]
    axes.set_title(label(f"{names[0]:.40}, {names[1]:.40}"), loc="left")
    axes.locator_params(axis="x", integer=True)
