"""The paper's sequential procedure in region 1, with its settings (section 7.1.2)."""

from functools import partial
from typing import Any

import numpy as np

from baselines.papers.yang.exact import first_region_grid, network, true_times
from fabgym.cycle_time import (
    Capacity,
    Model,
    PaperMethod,
    Simulator,
    fab_capacity,
    fit,
    jackson_cycle_times,
)
from fabgym.toolkit import FloatArray

SIGMA = 0.07
REPEATS = 21
RUN_DEVIATION = 0.08  # relative, at utilisation 0.8: about that of a run of 10,000 lots


def noisy_formula(capacity: Capacity) -> Simulator:
    """Unlike a simulation, this has a cycle time for a product whose share is 0."""

    def run(rate: float, mix: FloatArray, seed: int) -> FloatArray:
        deviation = RUN_DEVIATION * 0.2 / (1 - rate / capacity.rate(mix))
        noise = np.random.default_rng(seed).normal(0, deviation)
        return jackson_cycle_times(capacity, rate, mix) * (1 + noise)

    return Simulator(run, capacity, smallest_share=0)


def first_region(capacity: Capacity) -> list[str]:
    """Limits that keep station 1 the bottleneck."""
    excess = (capacity.workload[:, 1:] - capacity.workload[:, :1]).T.tolist()
    terms = (zip(row, capacity.products, strict=True) for row in excess)
    return [" ".join(f"{factor:+.17f} {name}" for factor, name in row) + " <= 0" for row in terms]


def largest_error(model: Model, utilisation: float) -> float:
    grid = first_region_grid(model.capacity)
    truth = true_times(model.capacity, grid, utilisation)
    return np.abs(model.predict_many(grid, utilisation)[0] / truth - 1)[:, 0].max()


def on_formula() -> dict[str, Any]:
    """The paper reports one run of a random procedure, so we compare it with many."""
    capacity = fab_capacity(network())
    method, limits = PaperMethod(sigma=SIGMA, design="maxmin"), first_region(capacity)
    fitted = partial(fit, noisy_formula(capacity), limits=limits, method=method, check=False)
    models = [fitted(seed=seed) for seed in range(REPEATS)]
    # A precision this loose is met at once, which leaves the initial design.
    initial = fitted(precision=0.5)
    return {
        "initial_points": len(initial.design),
        "final_points": np.median([len(model.design) for model in models]),
        "error_at_0.8": np.median([largest_error(model, 0.8) for model in models]) <= 0.05,
        "error_at_0.85": 100 * np.median([largest_error(model, 0.85) for model in models]),
    }


def on_simulation() -> dict[str, Any]:
    fab = network()
    limits = first_region(fab_capacity(fab))
    model = fit(fab, limits=limits, method=PaperMethod(sigma=SIGMA), check=False)
    return {"simulated_error": largest_error(model, 0.8) <= 0.05}
