"""Rules that rank the whole queue against the built-in FIFO, and a reset from a warm state."""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym

from benchmarks.timing import Ratio, best_times
from fabgym.fab import Fab, load_fab, rule
from fabgym.fab.engine import Engine
from fabgym.fab.rules import RuleChoice
from fabgym.fab.rules.view import Lot

DAYS = 60


@rule
def critical_ratio_by_hand(lot: Lot) -> float:
    """It reads a lot's due date, so the engine calls it for every waiting lot."""
    return lot.due_in / lot.remaining_time


def _run(engine: Engine) -> None:
    engine.restart(0, 0)
    engine.run(DAYS * engine.fab.day)


def rules(name: str, fab: Fab) -> Iterator[Ratio]:
    chosen: dict[str, RuleChoice] = {
        "a user's critical ratio": critical_ratio_by_hand,
        "`atcs`": "atcs",
        "`learned`": "learned",
    }
    engines = [Engine(fab, rule=each) for each in ("fifo", *chosen.values())]
    fifo, *others = best_times(*(partial(_run, engine) for engine in engines), rounds=3)
    for label, seconds in zip(chosen, others, strict=True):
        work, detail = f"{name}, {label} over the whole queue", f"{seconds:.2f} s for {DAYS} days"
        yield Ratio(work, "`fifo`", seconds / fifo, 2, 1.3, at_most=True, detail=detail)


def warm_reset() -> Ratio:
    env = gym.make("fabgym/FoundryDispatch-v0")
    seeds = iter(range(1, 100))
    cold, warm = best_times(lambda: env.reset(seed=next(seeds)), lambda: env.reset(seed=0))
    detail = f"{1e3 * warm:.2f} ms against {1e3 * cold:.0f} ms"
    return Ratio(
        "`FoundryDispatch` reset, state cached", "a warm-up", cold / warm, 20, detail=detail
    )


def measure() -> Iterator[Ratio]:
    model = Path(os.environ.get("FABGYM_DATA", "")) / "smt2020" / "HVLM_Model.asd"
    if model.is_dir():
        yield from rules("SMT2020", load_fab(model))
    else:
        print("SMT2020 is left out: set FABGYM_DATA. `foundry` stands in.", file=sys.stderr)
        yield from rules("`foundry`", load_fab("foundry"))
    yield warm_reset()
