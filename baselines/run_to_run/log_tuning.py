"""Run-to-run controllers replayed on a tool's log, and tuned there."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.policies import NameOrClass, controller_for, name_of
from fabgym import FabgymWarning, InputError, Tunable
from fabgym.run_to_run import History
from fabgym.toolkit import FloatArray, checked_number, fields_html, short_repr

UNCONTROLLED = "none"
# Candidates per parameter in each pass, and passes, by the number of parameters searched.
_GRIDS = {1: (41, 3), 2: (11, 4), 3: (5, 5), 4: (5, 4)}
_BATCH_NUMBERS = 2**21
_MOST_EFFORT = 2e8  # of one replay, beyond which a thousand of them would take minutes
_MOST_EFFORT_AT_ALL = 2e11  # beyond which one would
_LONG_LOG, _SAMPLE = 100_000, 20_000  # scored runs: so long a log is tuned on its first few
_SAMPLE_EFFORT, _LEAST_SAMPLE = 1e7, 500  # for the largest grid
_STRETCHES = 20


@dataclass(frozen=True)
class Replay:
    """One controller on one log. Errors are mean squares, in the measurement's unit."""

    policy: str
    parameters: dict[str, float]  # tuned on the whole log, or as given
    mse: float
    holdout_parameters: dict[str, float]  # tuned on the early part alone
    holdout_mse: float | None  # on the late part, if there is one
    # On the whole log, with `parameters`. The first two need spec limits.
    cpk: float | None = None
    share_out_of_spec: float | None = None
    mean_recipe_move: float | None = field(default=None, repr=False)
    share_of_recipes_moved: float | None = field(default=None, repr=False)
    # The errors of equal stretches of the late part, or of all if there is none.
    stretches: tuple[float, ...] = field(default=(), repr=False)

    _repr_html_ = fields_html

    __repr__ = short_repr


def split(history: History, holdout: float) -> int:
    """How many of the scored runs make up the early part."""
    holdout = checked_number("holdout", holdout, low=0, high=0.9)
    return max(len(history.residual) - round(holdout * len(history.residual)), 1)


def replay(
    history: History,
    policy: NameOrClass,
    *,
    holdout: float = 0.3,
    tune: bool = True,
    **given: Any,
) -> Replay:
    """Score a controller, by its name or class, or "none". Parameters not `given` are tuned."""
    early, name = split(history, holdout), name_of(policy)
    whole: dict[str, Any] = {}
    part: dict[str, Any] = {}
    if policy != UNCONTROLLED:
        whole, part = ({**each, **given} for each in _tuned(history, policy, early, tune, given))
    errors = errors_of(history, policy, whole, early)
    late = (errors if part == whole else errors_of(history, policy, part, early))[early:] ** 2
    judged = late if len(late) else errors**2
    stretches = np.array_split(judged, min(_STRETCHES, len(judged)))
    return Replay(
        policy=name,
        parameters=whole,
        mse=float(np.mean(errors**2)),
        holdout_parameters=part,
        holdout_mse=float(late.mean()) if len(late) else None,
        **history.figures(errors),
        stretches=tuple(float(stretch.mean()) for stretch in stretches),
    )


def errors_of(
    history: History, policy: NameOrClass, parameters: Mapping[str, Any], early: int
) -> FloatArray:
    """The error left in each scored run. The controller's scale is that of the `early` ones."""
    if policy == UNCONTROLLED:
        return history.residual
    return controller_for(policy, history.codec(early), parameters)._replay(history, 1)[0]


def _tuned(
    history: History, policy: NameOrClass, early: int, tune: bool, given: Mapping[str, Any]
) -> list[dict[str, float]]:
    """The parameters that are not `given`: for the whole log, and for its early part."""
    build = partial(controller_for, policy, history.codec(early), given)
    controller, name, scored = build(), name_of(policy), len(history.residual)
    if controller.effort() * scored > _MOST_EFFORT_AT_ALL:
        raise InputError(f"{name} would take too long on so many runs, tools and products.")
    space = controller.replay_space()
    start = {key: getattr(controller, key) for key in space}
    free = {key: span for key, span in space.items() if tune and key not in given}
    if not free:
        return [start, start]
    if len(free) not in _GRIDS:
        raise InputError(f"at most {max(_GRIDS)} parameters can be tuned. Give some of {[*free]}.")
    sample = _runs_to_tune_on(scored, controller.effort(), len(free))
    if not sample:
        message = f"{name} keeps its defaults: tuning it on so large a log would take too long."
        warnings.warn(message, FabgymWarning, stacklevel=3)
        return [start, start]
    if sample < scored:
        early = min(early, sample)
        history = history.head(early)
        message = f"to save time, {name} is tuned on the first {early} scored runs."
        warnings.warn(message, FabgymWarning, stacklevel=3)
    return _search(partial(_score, build, history, early), free, start)


def _runs_to_tune_on(scored: int, effort: int, parameters: int) -> int:
    """0 if tuning would take too long."""
    if parameters == max(_GRIDS):
        affordable = min(int(_SAMPLE_EFFORT / effort), _SAMPLE)
        return min(affordable, scored) if affordable >= min(_LEAST_SAMPLE, scored) else 0
    if effort * scored > _MOST_EFFORT:
        return 0
    return _SAMPLE if scored > _LONG_LOG else scored


def _score(
    build: Callable[[], RunToRunController],
    history: History,
    early: int,
    candidates: list[dict[str, float]],
) -> FloatArray:
    """Sums of squared errors, (candidates, early and late part). Each candidate is a plant."""
    settings = [list(candidate.values()) for candidate in candidates]
    distinct, places = np.unique(settings, axis=0, return_inverse=True)
    numbers = build().effort() + len(history.tools) * len(history.products) + len(history.residual)
    size, sums = max(_BATCH_NUMBERS // numbers, 1), []
    for batch in np.split(distinct, range(size, len(distinct), size)):
        controller = build()
        for name, values in zip(candidates[0], batch.T, strict=True):
            setattr(controller, name, values)
        with np.errstate(all="ignore"):  # some candidates may diverge
            parts = np.split(controller._replay(history, len(batch)), [early], axis=1)
            sums.append(np.column_stack([np.vecdot(part, part) for part in parts]))
    return np.nan_to_num(np.concatenate(sums), nan=np.inf, posinf=np.inf)[places.ravel()]


def _search(
    score: Callable[[list[dict[str, float]]], FloatArray],
    free: Mapping[str, Tunable],
    start: dict[str, float],
) -> list[dict[str, float]]:
    """The best parameters for the whole log and for its early part, on ever finer grids."""
    best = [(start, score([start])[0])] * 2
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
    return [parameters for parameters, _ in best]


def _values(free: Mapping[str, Tunable], place: Iterable[float]) -> dict[str, float]:
    """Parameters from their places between 0 and 1, to the three digits that are printed."""
    values = {}
    for (name, (low, high, log, _)), share in zip(free.items(), place, strict=True):
        value = low * (high / low) ** share if log else low + (high - low) * share
        values[name] = float(f"{value:.3g}")
    return values
