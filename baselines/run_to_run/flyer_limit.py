"""The flyer limit with which a replayed controller is safe on a tool.

A replay leaves out the flyers that it sees by looking both ways in time. On the tool, only the
controller's own filter keeps them out.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.run_to_run import guards
from baselines.run_to_run.controller import packed
from baselines.run_to_run.policies import NameOrClass, controller_for
from fabgym import InputError
from fabgym.run_to_run import History, Model, RunToRunCodec
from fabgym.toolkit import FloatArray

LIMITS = 5, 7, 10, 15, 20, 30, 50, 100, 300, 1000  # in sigmas


def with_flyer_limit(
    history: History,
    codec: RunToRunCodec,
    policy: NameOrClass,
    parameters: Mapping[str, Any],
    errors: FloatArray,
) -> tuple[dict[str, Any], float | None]:
    """The parameters for a tool, and their error on the other runs with the flyers left in.

    `errors` are those of `parameters` on `history`. The limit is the tightest that refuses no good
    run of the log, or a tighter one if that does better with the log's own flyers. The error is
    None if no flyer was left out.
    """
    unguarded = {**parameters, **controller_for(policy, codec, parameters)._fixed_in_replay}
    if parameters.get("flyer_limit") is not None or not _takes_flyer_limit(
        policy, codec, unguarded
    ):
        candidates = [unguarded]
    else:
        widest = _tightest_harmless_limit(history, codec.model, errors)
        limits = [limit for limit in reversed(LIMITS) if limit <= widest]
        candidates = [{**unguarded, "flyer_limit": limit} for limit in limits]
    with_flyers = history.with_flyers()
    if history.log is None or with_flyers is history:
        return candidates[0], None

    good = ~history.log.flyer[with_flyers.rows]
    scores = []
    for candidate in candidates:
        with np.errstate(all="ignore"):  # a flyer that is learnt may make it diverge
            [left] = controller_for(policy, codec, candidate)._replay(with_flyers, 1)
            scores.append(float(np.nan_to_num(np.mean(left[good] ** 2), nan=np.inf)))
    return candidates[int(np.argmin(scores))], min(scores)


def _takes_flyer_limit(
    policy: NameOrClass, codec: RunToRunCodec, parameters: Mapping[str, Any]
) -> bool:
    """The constructor of a user's class may not pass the guards on."""
    try:
        controller_for(policy, codec, {**parameters, "flyer_limit": LIMITS[0]})
    except InputError:
        return False
    return True


def _tightest_harmless_limit(history: History, model: Model, errors: FloatArray) -> int:
    """A filter that refuses nothing changes no error, so it can be tried on `errors` alone."""
    log = history.timeline
    order = log.arrivals
    columns = packed(0, log.tool[order], log.product[order], errors[order], log.residual[order])
    good = np.ones(len(order), bool)
    if history.log is not None:
        good = ~history.log.flyer[history.rows][order]
    for limit in LIMITS:
        tools = np.zeros((1, model.tools), guards.TOOL)
        tools["sigma"] = model.scale
        threads = np.zeros((1, model.tools, model.products), guards.THREAD)
        arrays = guards.Guards(flyer_limit=limit).arrays(model, tools, threads)
        refused = np.zeros(len(order), bool)
        guards.find_flyers(arrays, refused, *columns)
        if not refused[good].any():
            return limit
    return LIMITS[-1]
