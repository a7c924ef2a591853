"""Run-to-run controllers replayed on a tool's log, and tuned there."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.registry import make
from baselines.run_to_run.controller import RunToRunController
from fabgym import FabgymWarning, Tunable
from fabgym.run_to_run import History
from fabgym.toolkit import FloatArray, checked_number

UNCONTROLLED = "none"
# Candidates per parameter in each pass, and passes, by the number of parameters searched.
_GRIDS = {1: (41, 3), 2: (11, 4), 3: (5, 5)}
_BATCH_NUMBERS = 2**23
_MOST_EFFORT = 2e8  # of one replay, beyond which a thousand of them would take minutes


@dataclass(frozen=True)
class Replay:
    """One controller on one log. Errors are mean squares, in the measurement's unit."""

    policy: str
    parameters: dict[str, float]  # tuned on the whole log, or as given
    mse: float
    holdout_parameters: dict[str, float]  # tuned on the early part alone
    holdout_mse: float | None  # on the late part, if there is one


def split(history: History, holdout: float) -> int:
    """How many of the scored runs make up the early part."""
    holdout = checked_number("holdout", holdout, low=0, high=0.9)
    return max(len(history.residual) - round(holdout * len(history.residual)), 1)


def replay(
    history: History,
    policy: str,
    *,
    holdout: float = 0.3,
    tune: bool = True,
    **given: Any,
) -> Replay:
    """Score the controller called `policy`, or "none". Parameters not `given` are tuned."""
    early = split(history, holdout)
    if policy == UNCONTROLLED:
        late = history.residual[early:] ** 2
        mse = float(np.mean(history.residual**2))
        return Replay(policy, {}, mse, {}, float(late.mean()) if len(late) else None)

    codec = history.codec(early)

    def build() -> Any:
        return make(policy, codec, **given)

    controller = build()
    space = controller.replay_space()
    start = {name: getattr(controller, name) for name in space}
    free = {name: span for name, span in space.items() if tune and name not in given}
    scored = len(history.residual)
    if free and controller.effort() * scored > _MOST_EFFORT:
        free = {}
        message = f"{policy} keeps its defaults: tuning it on so large a log would take too long."
        warnings.warn(message, FabgymWarning, stacklevel=2)
    (whole, errors), (part, part_errors) = _search(
        lambda candidates: _score(build, history, early, candidates), free, start
    )
    return Replay(
        policy,
        {**whole, **given},
        float(errors.sum() / scored),
        {**part, **given},
        float(part_errors[1] / (scored - early)) if early < scored else None,
    )


def _score(
    build: Callable[[], RunToRunController],
    history: History,
    early: int,
    candidates: list[dict[str, float]],
) -> FloatArray:
    """Sums of squared errors, (candidates, early and late part). Each candidate is a plant."""
    size = max(_BATCH_NUMBERS // (build().effort() + len(history.tools) * len(history.products)), 1)
    sums = np.zeros((len(candidates), 2))
    for first in range(0, len(candidates), size):
        batch, controller = candidates[first : first + size], build()
        for name in batch[0]:
            setattr(controller, name, np.array([candidate[name] for candidate in batch]))
        with np.errstate(all="ignore"):  # some candidates may diverge
            for run, errors in enumerate(controller.follow(history, len(batch))):
                sums[first : first + size, int(run >= early)] += errors * errors
    return np.where(np.isnan(sums), np.inf, sums)


def _search(
    score: Callable[[list[dict[str, float]]], FloatArray],
    free: Mapping[str, Tunable],
    start: dict[str, float],
) -> list[tuple[dict[str, float], FloatArray]]:
    """The best parameters for the whole log and for its early part, on ever finer grids."""
    best = [(start, score([start])[0])] * 2
    if not free:
        return best
    points, passes = _GRIDS[len(free)]
    centres, reach = np.full((2, len(free)), 0.5), 0.5
    for _ in range(passes):
        steps = np.array(list(itertools.product(np.linspace(-1, 1, points), repeat=len(free))))
        places = np.clip(centres[:, None] + reach * steps, 0, 1)  # (goal, candidate, parameter)
        candidates = [{**start, **_values(free, place)} for place in np.concatenate(places)]
        sums = score(candidates).reshape(2, -1, 2)
        for goal, parts in enumerate((2, 1)):
            totals = sums[goal, :, :parts].sum(axis=1)
            winner = int(totals.argmin())
            centres[goal] = places[goal, winner]
            if totals[winner] < best[goal][1][:parts].sum():
                best[goal] = candidates[goal * len(steps) + winner], sums[goal, winner]
        reach *= 2 / (points - 1)
    return best


def _values(free: Mapping[str, Tunable], place: Iterable[float]) -> dict[str, float]:
    """Parameters from their places between 0 and 1, to the three digits that are printed."""
    values = {}
    for (name, (low, high, log, _)), share in zip(free.items(), place, strict=True):
        value = low * (high / low) ** share if log else low + (high - low) * share
        values[name] = float(f"{value:.3g}")
    return values
