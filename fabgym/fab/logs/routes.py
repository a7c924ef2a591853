"""A product's route, with its sampling and rework, from the stations that its lots visited.

The first guess is the commonest path. The lots are placed on it, steps that they needed are added
and those that they did not are dropped, and so on until nothing changes.
"""

from collections import Counter, defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray, Records
from fabgym.core.errors import InputError
from fabgym.fab.logs.alignment import LOT, OFF_ROUTE, REWORK, STEP, align

_LEARNING_ROWS = 200_000
_ROUNDS = 12
_RARE = 0.005  # of the lots: a step that fewer do is left out, and one that fewer skip is a must
_MOST_CELLS = 50_000_000  # a lot's operations times the route's steps


class Paths(NamedTuple):
    """The operations of one product's lots, lot by lot."""

    symbols: IntArray  # (operations,) a number for the station, and for the step if it is logged
    times: FloatArray  # (operations,)
    bounds: IntArray  # (lots + 1,) where each lot's operations begin
    early: BoolArray  # (lots,) first seen so soon that it may have been under way already
    late: BoolArray  # (lots,) last seen so late that it may still be


class Route(NamedTuple):
    step: IntArray  # (operations,) the step that each was, or -1
    entered: BoolArray  # (lots,) the log shows its start
    finished: BoolArray  # (lots,) the log shows its end
    done: IntArray  # (steps,) how often, as are the rest
    probability: FloatArray
    rework: FloatArray  # the probability
    rework_step: IntArray


def learn_route(product: str, paths: Paths) -> Route:
    lots = np.zeros(len(paths.early), LOT)
    lots["first"], lots["end"] = paths.bounds[:-1], paths.bounds[1:]
    for side, likely in ("cut_before", paths.early), ("cut_after", paths.late):
        lots[side] = np.where(likely, 0.5, OFF_ROUTE - 1)
    whole = ~(paths.early | paths.late)
    sample = lots[whole] if whole.sum() >= min(10, len(lots)) else lots
    stride = (sample["end"] - sample["first"]).sum() // _LEARNING_ROWS + 1
    sample = sample[::stride].copy()
    guess = _first_guess(paths, lots[whole] if whole.any() else lots, bool(whole.any()))
    aligner, route = _Aligner(product, paths), _new_steps(guess)
    for turn in range(_ROUNDS):
        found, strays = aligner.place(route, sample)
        aligner.estimate(route, found, with_rework=turn > 0)
        enough = max(1, _RARE * len(sample))
        kept = (found.done >= enough) | (found.done == found.done.max())
        runs = {at: each for at, each in strays.items() if each.total() >= enough}
        if turn >= 2 and kept.all() and not runs:
            break
        route = _edited(route, kept, runs if turn < _ROUNDS - 2 else {})
    found, _ = aligner.place(route, lots)
    while not found.done.all():  # drop the steps that no lot is placed on
        route = _edited(route, found.done > 0, {})
        found, _ = aligner.place(route, lots)
    return found


def _first_guess(paths: Paths, lots: Records, are_whole: bool) -> IntArray:
    """The commonest path of a whole lot. Where none repeats, one of middling length."""
    seen = Counter(
        tuple(paths.symbols[a:b].tolist()) for a, b in lots[["first", "end"]][:2000].tolist()
    )
    if not are_whole:
        return np.array(max(seen, key=len))
    usual = np.median([len(path) for path in seen.elements()])
    full = [path for path in seen if len(path) >= 0.8 * usual]  # scrapped lots are all alike
    return np.array(max(full, key=lambda path: (seen[path], -abs(len(path) - usual))))


def _new_steps(symbols: IntArray | tuple[int, ...], skip: float = 2.0) -> Records:
    steps = np.zeros(len(symbols), STEP)
    steps["symbol"], steps["skip"], steps["spread"], steps["rework"] = symbols, skip, np.inf, -1
    return steps


def _edited(route: Records, kept: BoolArray, runs: dict[int, Counter[tuple[int, ...]]]) -> Records:
    """Without the steps that are not `kept`, and with the commonest run at each position."""
    parts, size = [], 0
    moved = np.full(len(route) + 1, -1)
    for at in range(len(route) + 1):
        if at in runs:
            parts.append(_new_steps(runs[at].most_common(1)[0][0], skip=0.5))
            size += len(parts[-1])
        if at < len(route) and kept[at]:
            parts.append(route[at : at + 1])
            moved[at], size = size, size + 1
    edited = np.concatenate(parts, dtype=STEP)
    edited["rework"] = moved[edited["rework"]]
    return edited


class _Aligner:
    def __init__(self, product: str, paths: Paths) -> None:
        self._product, self._symbols = product, paths.symbols.astype(np.int64)
        self._log_times = np.log(paths.times + 1e-3 * paths.times.mean() + 1e-300)

    def place(
        self, route: Records, lots: Records
    ) -> tuple[Route, dict[int, Counter[tuple[int, ...]]]]:
        """The lots on the route, and by position the runs of operations that were no step."""
        longest, size = int((lots["end"] - lots["first"]).max()), len(route) + 1
        if longest * size > _MOST_CELLS:
            raise InputError(
                f"a lot of {self._product!r} has {longest:,} operations, which is too many to find "
                "its route. Check that the lot column names lots, each by a name of its own."
            )
        positions, on_route = np.full((2, len(self._symbols)), -1, np.int32)
        scratch = np.zeros((longest, size), np.int32), np.zeros((2, size)), np.zeros(size, np.int32)
        align(route, lots, self._symbols, self._log_times, positions, on_route, *scratch)
        strays: dict[int, Counter[tuple[int, ...]]] = defaultdict(Counter)
        rows = np.flatnonzero(on_route == 0)
        lot = np.searchsorted(lots["first"], rows, "right")
        # A run is what one lot did off the route while it stood at one position.
        for (_, at), run in groupby(range(len(rows)), key=lambda n: (lot[n], positions[rows[n]])):
            symbols = self._symbols[rows[list(run)]]
            strays[int(at)][tuple(symbols.tolist())] += 1
        return _count(np.where(on_route == 1, positions - 1, -1), lots, len(route)), strays

    def estimate(self, route: Records, found: Route, with_rework: bool) -> None:
        """Set the steps' costs from how the lots went."""
        share = np.clip(found.probability, 0.01, 0.98)
        route["do"], route["skip"] = -np.log(share), -np.log1p(-share)
        if with_rework:  # at first the times were unknown, and could not tell where it was
            route["rework"] = np.where(found.rework > 0, found.rework_step, -1)
            route["go_back"] = REWORK - np.minimum(np.log1p(found.rework * found.done) / 2, 3)
        rows = np.flatnonzero(found.step >= 0)
        by_step = self._log_times[rows[np.argsort(found.step[rows], kind="stable")]]
        for at, times in enumerate(np.split(by_step, np.cumsum(found.done)[:-1])):
            if len(times) >= 5:
                low, route["centre"][at], high = np.quantile(times, [0.1, 0.5, 0.9])
                route["spread"][at] = max((high - low) / 2.5, 0.03)


def _count(step: IntArray, lots: Records, steps: int) -> Route:
    """How often each step was done, skipped and followed by rework, from each operation's step."""
    rows = np.flatnonzero(step >= 0)
    lot, at = np.searchsorted(lots["first"], rows, "right") - 1, step[rows]
    opens = np.diff(lot, prepend=-1) != 0  # each lot's first operation
    closes = np.diff(lot, append=len(lots)) != 0  # and its last
    # Where each lot came from, and where it went. A cut end passes over no step.
    before = np.where(opens, np.where(lots["entered"][lot], -1, at - 1), np.roll(at, 1))
    onward, ends = before < at, at[closes & lots["finished"][lot]]
    # A move skips the steps from the one after its source up to its target.
    passes = np.bincount(np.append(before[onward], ends) + 1, minlength=steps + 1)
    skipped = np.cumsum(passes[:steps] - np.bincount(at[onward], minlength=steps))
    done = np.bincount(at, minlength=steps)
    probability = done / np.maximum(done + skipped, 1)
    probability[probability > 1 - _RARE] = 1

    jumps = Counter(zip(before[~onward].tolist(), at[~onward].tolist(), strict=True))
    rework_step = np.arange(steps)
    for (source, target), _ in reversed(jumps.most_common()):
        rework_step[source] = target
    rework = np.minimum(np.bincount(before[~onward], minlength=steps) / np.maximum(done, 1), 0.99)
    entered, finished = lots["entered"].copy(), lots["finished"].copy()
    return Route(step, entered, finished, done, probability, rework, rework_step)
