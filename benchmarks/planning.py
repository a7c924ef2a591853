"""What-if studies against the exact gains of Jackson networks: `python -m benchmarks.planning`."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from fabgym.fab import Fab, load_fab
from fabgym.planning import what_if

NETWORKS = range(100, 150)


def jackson(stations: Sequence[tuple[int, float]], routes: Sequence[Sequence[int]]) -> Fab:
    """One lot a day in equal shares, over stations given as (machines, load)."""
    visits = np.bincount(np.concatenate(routes), minlength=len(stations)) / len(routes)

    def step(station: int) -> dict[str, object]:
        machines, load = stations[station]
        time = {"distribution": "exponential", "mean": machines * load / visits[station]}
        return {"station": f"S{station}", "time": time}

    return load_fab(
        {
            "time_unit": "day",
            "stations": {f"S{n}": {"machines": each[0]} for n, each in enumerate(stations)},
            "products": {
                f"P{n}": {"route": list(map(step, each))} for n, each in enumerate(routes)
            },
            "release": {"rate": 1},
        }
    )


def random_jackson(seed: int) -> Fab:
    """2 to 6 stations of 1 to 3 machines at loads of 0.5 to 0.9, and 1 to 3 re-entrant routes."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 7))
    stations = [(int(random.integers(1, 4)), random.uniform(0.5, 0.9)) for _ in range(count)]
    routes = [random.integers(count, size=random.integers(2, 7)) for _ in range(random.integers(3))]
    return jackson(stations, [*(each.tolist() for each in routes), [*range(count), 0]])


def exact_cycle_time(fab: Fab, one_more_at: str | None = None) -> float:
    """Over all lots: the M/M/m queues' mean contents, over the release rate."""
    lots = 0.0
    for name, load in fab.loads().items():
        offered = load * fab.stations[name].machines
        machines = fab.stations[name].machines + (name == one_more_at)
        idle = 1 - offered / machines
        queueing = offered**machines / math.factorial(machines) / idle
        free = sum(offered**busy / math.factorial(busy) for busy in range(machines))
        lots += offered + queueing / (queueing + free) * (1 - idle) / idle
    return lots / sum(fab.release_rates().values())


def main() -> None:
    errors, covered, unsteady = [], [], 0
    for seed in NETWORKS:
        fab = random_jackson(seed)
        with warnings.catch_warnings(action="ignore"):
            result = what_if(fab, add_machine=True, seed=100 * seed)
        exact = exact_cycle_time(fab)
        for case in result.cases[1:]:
            gain = exact_cycle_time(fab, case.case) - exact
            errors.append(abs(case.difference - gain) / exact)
            covered.append(case.difference_ci95[0] <= gain <= case.difference_ci95[1])
            unsteady += not case.steady_state
    print(f"{len(errors)} stations of {len(NETWORKS)} networks, {unsteady} marked as unsteady")
    print(f"error over the cycle time: median {np.median(errors):.2%}, worst {max(errors):.2%}")
    print(f"within 1.5%: {np.mean(np.less(errors, 0.015)):.1%}")
    print(f"intervals that cover the exact gain: {np.mean(covered):.1%}")


if __name__ == "__main__":
    main()
