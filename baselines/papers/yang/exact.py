"""The paper's example (Table 1), and what follows from it without simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fabgym.cycle_time import Capacity, fab_capacity, jackson_cycle_times
from fabgym.fab import Fab, load_fab
from fabgym.toolkit import FloatArray

RATES = (4, 3, 2.8)
VISITS = ((1, 2, 3), (3, 2, 1), (2, 1, 1))  # (products, stations)


def network() -> Fab:
    """The paper gives no order of visits, and the mean cycle times do not depend on it."""
    steps = [
        {"station": f"station {number}", "time": {"distribution": "exponential", "mean": 1 / rate}}
        for number, rate in enumerate(RATES, 1)
    ]
    routes = [[steps[j] for turn in range(3) for j in range(3) if turn < row[j]] for row in VISITS]
    return load_fab(
        {
            "time_unit": "day",
            "stations": {step["station"]: {} for step in steps},
            "products": {f"P{number}": {"route": route} for number, route in enumerate(routes, 1)},
            "release": {"arrivals": "poisson", "rate": 1},
        }
    )


def true_times(capacity: Capacity, mixes: FloatArray, utilisation: float) -> FloatArray:
    return jackson_cycle_times(capacity, utilisation * capacity.rate(mixes), mixes)


def first_region_grid(capacity: Capacity) -> FloatArray:
    """The vertices of region 1, and its mixes whose shares are multiples of 0.01."""
    grid = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    inside = (grid @ capacity.workload).argmax(axis=1) == 0
    return np.vstack([capacity.regions()[0].vertices, grid[inside & capacity.allows(grid)]])


def path(first_shares: FloatArray) -> FloatArray:
    """The mixes of Figure 7, with products 2 and 3 in the ratio 3 : 1."""
    return np.column_stack([first_shares, 0.75 * (1 - first_shares), 0.25 * (1 - first_shares)])


def values(equations: Mapping[str, Any]) -> dict[str, Any]:
    capacity = fab_capacity(network())
    grid = first_region_grid(capacity)
    truth = true_times(capacity, grid, 0.8)[:, 0]
    constant, first, second = _ratio_form(capacity, 0.8)

    def deviation(constant: float, terms: Any) -> float:
        ratios = [grid[:, :2] @ term[:2] / (term[2] + grid[:, :2] @ term[3:]) for term in terms]
        return np.abs((constant + sum(ratios)) / truth - 1).max()

    mixes = path(np.linspace(0, 1, 2001))
    shifts = np.flatnonzero(np.diff((mixes @ capacity.workload).argmax(axis=1)))
    bends = np.abs(np.diff(true_times(capacity, mixes, 0.8), 2, axis=0)).max(axis=1)
    kinks = np.flatnonzero(bends > 0.1 * bends.max())
    return {
        "regions": len(capacity.regions()),
        "shifts": len(shifts),
        "kinks_at_shifts": np.all(np.abs(kinks[:, None] - shifts).min(axis=1) <= 1),
        "range": [truth.min(), truth.max()],
        "sigma": round(truth.min()) * 0.05 / 4,
        "eq29.constant": constant,
        "eq29.first": first,
        "eq29.second": second[:4],
        "eq29.last": second[4],
        "eq29.is_eq8": deviation(constant, [first, second]) < 1e-9,
        "eq28.deviation": 100 * deviation(**equations["28"]),
    }


def _ratio_form(capacity: Capacity, utilisation: float) -> tuple[float, FloatArray, FloatArray]:
    """Product 1 in region 1 as eq. 29: a constant, and (b1, b2, b0, d1, d2) of the two terms."""
    affine = np.array([[0, 0, 1], [1, 0, -1], [0, 1, -1]]) @ capacity.workload  # in 1, a1, a2
    constant, terms = capacity.workload[0, 0] / (1 - utilisation), []
    for station in 1, 2:
        above = capacity.workload[0, station] * affine[:, 0]
        below = affine[:, 0] - utilisation * affine[:, station]
        constant += above[0] / below[0]
        term = np.concatenate([(above - above[0] / below[0] * below)[1:], below])
        terms.append(term / np.linalg.norm(below[1:]))
    return constant, terms[0], terms[1]
