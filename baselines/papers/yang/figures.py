"""The paper's pictures of its example."""

from typing import TYPE_CHECKING

import numpy as np

from baselines.papers.yang.exact import network, path, true_times
from baselines.papers.yang.procedure import SIGMA, noisy_formula
from fabgym.cycle_time import PaperMethod, fab_capacity, fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def along_path() -> "Figure":
    from fabgym.figures import new_figure

    capacity, shares = fab_capacity(network()), np.linspace(0, 1, 1001)
    figure = new_figure(5.5, 3.8)
    axes = figure.subplots()
    axes.plot(shares, true_times(capacity, path(shares), 0.8), label=capacity.products)
    shifts = np.flatnonzero(np.diff((path(shares) @ capacity.workload).argmax(axis=1)))
    for share in shares[shifts]:
        axes.axvline(share, color="0.7", linewidth=0.8)
    axes.set(xlabel="share of P1, with P2 : P3 = 3 : 1", ylabel="mean cycle time")
    axes.set_title("Figure 7: exact cycle times at utilisation 0.8, and the bottleneck's shifts")
    axes.legend()
    return figure


def surfaces() -> "Figure":
    """Figures 6 and 8, with the surfaces that the paper's method fits."""
    source = noisy_formula(fab_capacity(network()))
    return fit(source, method=PaperMethod(sigma=SIGMA), check=False).plot()
