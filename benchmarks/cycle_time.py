"""A prediction from a loaded cycle-time model, against simulating that point as precisely."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import Ratio, best_times
from fabgym import FabgymWarning, cycle_time
from fabgym.fab import load_fab, simulate

NETWORK = Path(__file__).parent.parent / "examples" / "data" / "jackson.toml"
MIX, UTILISATION = {"A": 0.2, "B": 0.3, "C": 0.5}, 0.8
DAYS, WARMUP, RUNS, PREDICTIONS = 40_000, 1000, 30, 100


def measure() -> Iterator[Ratio]:
    # A small budget favours the simulation, which then has less precision to match.
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", FabgymWarning)
        cycle_time.fit(NETWORK, budget=60, check=False).save(Path(folder, "model.json"))
        model = cycle_time.load_model(Path(folder, "model.json"))
    prediction = model.predict(MIX, UTILISATION)
    fab = load_fab(NETWORK).with_release(prediction.rate, MIX)

    def run(seed: int = 0) -> list[float]:
        lots = simulate(fab, DAYS, warmup=WARMUP, seed=seed).lots
        return [lots[name].cycle_time_days for name in MIX]

    variances = np.var([run(seed) for seed in range(RUNS)], axis=0, ddof=1)
    needed = (variances / np.square(list(prediction.standard_error_days.values()))).min()
    asking, running = best_times(
        lambda: [model.predict(MIX, UTILISATION) for _ in range(PREDICTIONS)], run
    )
    asking /= PREDICTIONS
    yield Ratio(
        "cycle-time prediction, speed-up",
        "simulating that point to the same standard error",
        needed * running / asking,
        must=100,
        detail=f"{1e3 * asking:.2f} ms against {needed:.1f} runs of {1e3 * running:.0f} ms",
    )
