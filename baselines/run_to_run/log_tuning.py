"""Run-to-run controllers replayed on a tool's log, and tuned there."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from baselines.run_to_run.comparison import STRETCHES, is_as_good, stretch_means
from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.flyer_limit import with_flyer_limit
from baselines.run_to_run.policies import UNCONTROLLED, NameOrClass, controller_for, name_of
from fabgym import FabgymWarning, InputError, Tunable
from fabgym.run_to_run import History
from fabgym.toolkit import FloatArray, checked_number, fields_html, short_repr

# Candidates per parameter in each pass, and passes, by the number of parameters searched.
_GRIDS = {1: (41, 3), 2: (11, 4), 3: (5, 5), 4: (5, 4)}
_BATCH_NUMBERS = 2**21
_MOST_EFFORT = 2e8  # of one replay, beyond which a thousand of them would take minutes
_MOST_EFFORT_AT_ALL = 2e11  # beyond which one would
_LONG_LOG, _SAMPLE = 100_000, 20_000  # scored runs: so long a log is tuned on its first few
_SAMPLE_EFFORT, _LEAST_SAMPLE = 1e7, 500  # for the largest grid
_WEIGHTS = np.arange(1, 101) / 100  # among which the range of good weights is found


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
    # The least and the greatest weight that are as good as the tuned one, on the whole log.
    weight_range: tuple[float, float] | None = None
    # For `Live`: `parameters` with a flyer limit that suits the log, and the noise's rough size.
    live_parameters: dict[str, Any] = field(default_factory=dict, repr=False)
    scale: float = field(default=1.0, repr=False)
    # The error of the other runs under `live_parameters`, if the flyers had not been left out.
    mse_with_flyers: float | None = field(default=None, repr=False)

    _repr_html_ = fields_html

    __repr__ = short_repr


class _Tuned(NamedTuple):
    """The parameters that the user did not give."""

    whole: dict[str, float]  # best on the whole log
    early: dict[str, float]  # best on its early part
    weight_range: tuple[float, float] | None = None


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
    """Score a controller on a tool's log, and tune the parameters that are not given.

    Before each run the controller estimates the run's residual. The difference is the error that
    it would have left on the tool, provided that the gains are right.

    Parameters
    ----------
    history
        The log, from `read_history`.
    policy
        A controller's name, a subclass of `RunToRunController`, or "none" for no control.
    holdout
        The late share of the scored runs. The controller is tuned a second time without it, and
        scored on it. Choose a controller by that error.
    tune
        If false, parameters that are not given keep their defaults.
    **given
        The controller's parameters and guards.

    Returns
    -------
    Replay
        The errors, and the tuned `parameters`. Those meet no flyer in the replay and have no
        guard, so run a tool with `Live.from_replay`, or with `live_parameters` and `scale`.

    Examples
    --------
    >>> from baselines.run_to_run import replay
    >>> from fabgym.run_to_run import read_history
    >>> history = read_history("examples/data/tool-log.csv", gain=2.5)
    >>> result = replay(history, "product-ewma")
    >>> result.holdout_mse < replay(history, "none").holdout_mse
    True
    >>> low, high = result.weight_range
    >>> low < result.parameters["weight"] < high
    True
    >>> list(result.live_parameters)
    ['weight', 'flyer_limit']
    """
    early = split(history, holdout)
    codec = history.codec(early)
    if policy == UNCONTROLLED:
        result = _scored(history, UNCONTROLLED, early, history.residual, history.residual)
        return replace(result, scale=codec.model.scale)
    tuned = _tuned(history, policy, early, tune, given)
    whole, part = {**tuned.whole, **given}, {**tuned.early, **given}
    errors = errors_of(history, policy, whole, early)
    holdout_errors = errors if part == whole else errors_of(history, policy, part, early)
    live_parameters, mse_with_flyers = with_flyer_limit(history, codec, policy, whole, errors)
    return replace(
        _scored(history, name_of(policy), early, errors, holdout_errors),
        parameters=whole,
        holdout_parameters=part,
        weight_range=tuned.weight_range,
        live_parameters=live_parameters,
        scale=codec.model.scale,
        mse_with_flyers=mse_with_flyers,
    )


def replay_centred(history: History, holdout: float) -> Replay:
    """No feedback, with each thread's fixed recipe centred on its mean: what a gain must beat.

    The policy "none" holds each thread at its first run instead, which adds that run's noise.
    """
    early = split(history, holdout)
    errors = centred_errors(history, len(history.residual))
    result = _scored(history, UNCONTROLLED, early, errors, centred_errors(history, early))
    return replace(result, scale=history.codec(early).model.scale)


def centred_errors(history: History, runs: int) -> FloatArray:
    """The errors of fixed recipes that are centred on the first `runs`."""
    return history.residual - history.thread_means(runs)[history.tool, history.product]


def _scored(
    history: History, name: str, early: int, errors: FloatArray, holdout_errors: FloatArray
) -> Replay:
    late = holdout_errors[early:] ** 2
    metrics: dict[str, Any] = history.figures(errors)
    return Replay(
        policy=name,
        parameters={},
        mse=float(np.mean(errors**2)),
        holdout_parameters={},
        holdout_mse=float(late.mean()) if len(late) else None,
        **metrics,
        stretches=tuple(stretch_means(late if len(late) else errors**2).tolist()),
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
) -> _Tuned:
    build = partial(controller_for, policy, history.codec(early), given)
    controller, name, scored = build(), name_of(policy), len(history.residual)
    if controller.effort() * scored > _MOST_EFFORT_AT_ALL:
        raise InputError(f"{name} would take too long on so many runs, tools and products.")
    space = controller.replay_space()
    start = {key: getattr(controller, key) for key in space}
    free = {key: span for key, span in space.items() if tune and key not in given}
    if not free:
        return _Tuned(start, start)
    if len(free) not in _GRIDS:
        raise InputError(f"at most {max(_GRIDS)} parameters can be tuned. Give some of {[*free]}.")
    sample = _runs_to_tune_on(scored, controller.effort(), len(free))
    if not sample:
        message = f"{name} keeps its defaults: tuning it on so large a log would take too long."
        warnings.warn(message, FabgymWarning, stacklevel=3)
        return _Tuned(start, start)
    if sample < scored:
        early = min(early, sample)
        history = history.head(early)
        message = f"to save time, {name} is tuned on the first {early} scored runs."
        warnings.warn(message, FabgymWarning, stacklevel=3)
    whole, part = _search(partial(_score, build, history, [early]), free, start)
    if "weight" not in free:
        return _Tuned(whole, part)
    return _Tuned(whole, part, _weight_range(build, history, whole, free["weight"]))


def _weight_range(
    build: Callable[[], RunToRunController], history: History, best: dict[str, float], span: Tunable
) -> tuple[float, float]:
    """The weights around the best that are as good, while the other parameters stay."""
    weights = np.union1d(_WEIGHTS[(span.low <= _WEIGHTS) & (span.high >= _WEIGHTS)], best["weight"])
    runs = len(history.residual)
    edges = np.linspace(0, runs, min(STRETCHES, runs) + 1).astype(int)
    sums = _score(build, history, edges[1:-1], [{**best, "weight": each} for each in weights])
    stretches = sums / np.diff(edges)
    low = high = centre = int(np.searchsorted(weights, best["weight"]))
    while low > 0 and is_as_good(stretches[low - 1], stretches[centre]):
        low -= 1
    while high < len(weights) - 1 and is_as_good(stretches[high + 1], stretches[centre]):
        high += 1
    return float(weights[low]), float(weights[high])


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
    cuts: Any,
    candidates: list[dict[str, float]],
) -> FloatArray:
    """Sums of squared errors, (candidates, parts between `cuts`). Each candidate is a plant."""
    settings = [list(candidate.values()) for candidate in candidates]
    distinct, places = np.unique(settings, axis=0, return_inverse=True)
    numbers = build().effort() + len(history.tools) * len(history.products) + len(history.residual)
    size, sums = max(_BATCH_NUMBERS // numbers, 1), []
    for batch in np.split(distinct, range(size, len(distinct), size)):
        controller = build()
        for name, values in zip(candidates[0], batch.T, strict=True):
            setattr(controller, name, values)
        with np.errstate(all="ignore"):  # some candidates may diverge
            parts = np.split(controller._replay(history, len(batch)), cuts, axis=1)
            sums.append(np.column_stack([np.vecdot(part, part) for part in parts]))
    return np.nan_to_num(np.concatenate(sums), nan=np.inf, posinf=np.inf)[places.ravel()]


def _search(
    score: Callable[[list[dict[str, float]]], FloatArray],
    free: Mapping[str, Tunable],
    start: dict[str, float],
) -> list[dict[str, float]]:
    """The best parameters for the whole log and for its early part, on ever finer grids."""
    points, passes = _GRIDS[len(free)]
    steps = np.array(list(itertools.product(np.linspace(-1, 1, points), repeat=len(free))))
    [start_sums] = score([start])
    # Each of these has an entry for the whole log, and then one for its early part.
    best = [start, start]
    least = [start_sums.sum(), start_sums[0]]
    centres = np.full((2, len(free)), 0.5)
    half_width = 0.5
    for _ in range(passes):
        places = np.clip(centres[:, None] + half_width * steps, 0, 1)  # (2, candidate, parameter)
        candidates = [{**start, **_values(free, place)} for place in np.concatenate(places)]
        whole_sums, early_sums = score(candidates).reshape(2, len(steps), 2)
        for goal, totals in enumerate([whole_sums.sum(axis=1), early_sums[:, 0]]):
            winner = int(totals.argmin())
            centres[goal] = places[goal, winner]
            if totals[winner] < least[goal]:
                best[goal], least[goal] = candidates[goal * len(steps) + winner], totals[winner]
        half_width *= 2 / (points - 1)
    return best


def _values(free: Mapping[str, Tunable], place: Iterable[float]) -> dict[str, float]:
    """Parameters from their places between 0 and 1, to the three digits that are printed."""
    values = {}
    for (name, (low, high, log, _)), share in zip(free.items(), place, strict=True):
        value = low * (high / low) ** share if log else low + (high - low) * share
        values[name] = float(f"{value:.3g}")
    return values
