"""Forecasts of SMT2020, whose folder FABGYM_DATA must name.

`python -m benchmarks forecast` gives their speed, and `python -m benchmarks.forecast` their
accuracy.
"""

import os
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.timing import Ratio, usual_times
from fabgym import forecast
from fabgym.fab import Fab, load_fab, simulate
from fabgym.planning.forecasting.backtesting import remaining_time

NOW, DAYS = 90, 60  # the day of a snapshot, and the length of its forecast
SNAPSHOT_SEEDS = range(1000, 1010)
REPLICATIONS = 30
TIMED_REPLICATIONS = 10  # the fewer, the more the forecast's fixed costs weigh


def smt2020() -> Fab:
    return load_fab(f"{os.environ['FABGYM_DATA']}/smt2020/HVLM_Model.asd")


def snapshot(fab: Fab, events: pd.DataFrame, now: float) -> pd.DataFrame:
    """What an MES would know at that time of the lots in a simulated run, and their true `out`."""
    inside = events.groupby("lot")["arrival"].min() <= now
    ahead = events[(events["departure"] > now) & events["lot"].isin(inside.index[inside])]
    lots = ahead.groupby("lot").first()
    last = ahead.groupby("lot").last()
    finished = last["step"] == [len(fab.products[name].route) - 1 for name in last["product"]]
    streams = {order.lot_type or name: order for name, order in fab.orders.items()}
    running = lots["start"] <= now
    table = {
        "product": lots["product"],
        "step": lots["step"],
        "due": lots["due"] - now,
        "priority": [streams[name].priority if name in streams else None for name in lots["type"]],
        "arrival": (lots["arrival"] - now).clip(upper=0),
        "machine": lots["machine"].where(running).astype("Int64"),
        "start": (lots["start"] - now).where(running),
        "out": (last["departure"] - now).where(finished, np.inf),
    }
    return pd.DataFrame(table).reset_index()


def measure() -> Iterator[Ratio]:
    if not os.environ.get("FABGYM_DATA"):
        return
    fab = smt2020()
    wip = snapshot(fab, simulate(fab, 25, events=True).events, 15 * fab.day).drop(columns="out")
    forecasting, simulating = usual_times(
        lambda: forecast(fab, wip, days=DAYS, replications=TIMED_REPLICATIONS),
        lambda: simulate(fab, DAYS, replications=TIMED_REPLICATIONS),
        rounds=1,
    )
    yield Ratio(
        f"a forecast of SMT2020, {TIMED_REPLICATIONS} replications of {DAYS} days",
        "`simulate`",
        forecasting / simulating,
        must=1.5,
        at_most=True,
        detail=f"{len(wip):,} lots",
    )


def score(fab: Fab, seed: int) -> list[np.ndarray]:
    """For each lot of one run: whether it lay within the percentiles, and the two errors."""
    run = simulate(fab, NOW + DAYS, warmup=DAYS, seed=seed, events=True)
    wip = snapshot(fab, run.events, NOW * fab.day)
    true = wip.pop("out").to_numpy() / fab.day
    # Seeds of its own, or all snapshots would share the chance errors of one set of replications.
    lots = forecast(fab, wip, days=DAYS, replications=REPLICATIONS, seed=1000 * seed).lots
    outs = np.array([list(lot.out_days.values()) for lot in lots], float)
    low, median, high = np.nan_to_num(outs, nan=1e9).T  # a lot that is not out is a miss
    days_left = cache(lambda product, step: remaining_time(fab, product, step) / fab.day)
    simple = run.all_lots.x_factor * np.array(list(map(days_left, wip["product"], wip["step"])))
    return [(low <= true) & (true <= high), true - median, true - simple]


def main() -> None:
    fab, scores = smt2020(), []
    print("| Seed | Lots | Within 10% to 90% | Median error | By X-factor | Median bias |")
    print("|--:" * 6 + "|")
    for seed in SNAPSHOT_SEEDS:
        scores.append(score(fab, seed))
        print(_row(str(seed), *scores[-1]), flush=True)
    print(_row("all", *map(np.concatenate, zip(*scores, strict=True))))


def _row(name: str, within: np.ndarray, errors: np.ndarray, simple_errors: np.ndarray) -> str:
    days = np.median(np.abs(errors)), np.median(np.abs(simple_errors)), np.median(errors)
    cells = name, f"{len(within):,}", f"{within.mean():.1%}", *(f"{each:.3f}" for each in days)
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    main()
