"""How well a fab fitted from a simulated lot history gives the cycle times of the fab behind it.

Run `python -m benchmarks.fit_accuracy`. SMT2020 is included if FABGYM_DATA names its folder.
"""

import os
import warnings
from pathlib import Path

import numpy as np

from fabgym.core.text_table import TextTable
from fabgym.fab import Fab, load_fab, simulate
from fabgym.fab.fitting import fit_fab

COLUMNS = ["lot", "product", "station", "machine", "start", "end"]
DATA = Path(__file__).parent.parent / "examples" / "data"
WARMUP = 100  # days before each history begins, so that both of its ends cut lots off


def long_run(fab: Fab, lots: int) -> dict[str, float]:
    """Each product's mean cycle time, over all its lot types."""
    days = lots / sum(fab.release_rates().values()) / fab.day
    results = simulate(fab, WARMUP + days, warmup=WARMUP, seed=1000).lots
    means = {}
    for product in fab.products:
        types = {
            product,
            *(o.lot_type or name for name, o in fab.orders.items() if o.product == product),
        }
        own = [results[name] for name in types & results.keys()]
        means[product] = np.average(
            [r.cycle_time_days for r in own], weights=[r.finished for r in own]
        )
    return means


def row(name: str, fab: Fab, days: int, histories: int, lots: int) -> list[str]:
    truth, errors, checks, counts = long_run(fab, lots), [], [], []
    for seed in range(histories):
        events = simulate(fab, WARMUP + days, seed=seed, events=True).events
        history = events.loc[events["end"] > WARMUP * fab.day, COLUMNS]
        fit = fit_fab(history, time_unit=fab.time_unit)
        errors.append(max((t / truth[p] - 1 for p, t in long_run(fit.fab, lots).items()), key=abs))
        checks.append(max(abs(c.simulated_days / c.observed_days - 1) for c in fit.check.values()))
        counts.append(history["lot"].nunique())
    return [
        name,
        str(days),
        f"{np.mean(counts):,.0f}",
        f"{np.median(np.abs(errors)):.1%}",
        f"{min(errors):+.1%} to {max(errors):+.1%}",
        f"{np.sum(np.abs(errors) <= 0.1)} of {histories}",
        f"{np.median(checks):.1%}",
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    jackson, intel = load_fab(DATA / "jackson.toml"), load_fab("intel")
    cases = [
        ("line.toml", load_fab(DATA / "line.toml"), 600, 20, 200_000),
        (
            "jackson.toml, its times taken as hours",
            Fab.load(jackson, time_unit="hour"),
            600,
            20,
            400_000,
        ),
        ("jackson.toml", jackson, 600, 20, 400_000),
        ("intel at 80% of its releases", intel.with_load(0.8), 600, 5, 50_000),
    ]
    if folder := os.environ.get("FABGYM_DATA"):
        cases.append(("SMT2020 HVLM", load_fab(f"{folder}/smt2020/HVLM_Model.asd"), 150, 1, 30_000))
    header = ("Fab", "Days", "Lots", "Median error", "Range", "Within 10%", "Median error in check")
    print(TextTable("", header, [row(*case) for case in cases]).to_markdown())


if __name__ == "__main__":
    main()
