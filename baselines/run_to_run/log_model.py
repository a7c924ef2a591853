"""The nominal model that a replay took from a log, in the terms of `Live`."""

import warnings
from typing import NamedTuple

import numpy as np

from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import History
from fabgym.toolkit import FloatArray, IntArray


class LogModel(NamedTuple):
    """Tools and products are numbered as in the history."""

    products: dict[str, dict[str, float]]  # each one's intercept, gains and target
    thread_offsets: FloatArray  # (tools, products): a thread's base less its product's intercept
    last_recipes: dict[tuple[int, int], float]  # by tool and product
    runs_since: IntArray  # (tools,) the runs after each one's last scored run
    wear_if_serviced: dict[int, int]  # by tool, its runs since a maintenance among those


def model_of_log(history: History) -> LogModel:
    """A product's intercept is the mean base of its threads, and its target is its latest one."""
    import pandas as pd

    log = history.log
    if log is None:
        raise InputError("this needs the whole log. Get the history from read_history.")
    has_recipe = log.gain[log.product] != 0
    runs = pd.DataFrame(
        {
            "tool": pd.Index(history.tools).get_indexer(pd.Index(log.tools))[log.tool],
            "product": pd.Index(history.products).get_indexer(pd.Index(log.products))[log.product],
            "measurement": np.where(log.usable, log.measurement, np.nan),
            "disturbance": np.where(log.usable, log.disturbance(), np.nan),
            "target": np.nan if log.target is None else log.target,
            "recipe": 0.0 if log.recipe is None else np.where(has_recipe, log.recipe, 0.0),
        }
    ).query("tool >= 0 and product >= 0")
    threads, by_product = runs.groupby(["tool", "product"]), runs.groupby("product")
    bases = threads["disturbance"].first().unstack().to_numpy()  # NaN if it was never measured
    mean_bases = np.nanmean(bases, axis=0)
    targets, medians = by_product["target"].last(), by_product["measurement"].median()

    products, places = {}, {name: place for place, name in enumerate(log.products)}
    without_recipe, without_target = [], []
    for number, name in enumerate(history.products):
        gain, target, intercept = log.gain[places[name]], targets[number], mean_bases[number]
        if not gain:  # the disturbance then counts from the target
            without_recipe.append(name)
            gain, intercept = 1.0, intercept + np.nan_to_num(target)
        if np.isnan(target):
            target = medians[number]
            without_target.append(f"{name}={target:.6g}")
        products[name] = {
            "intercept": float(intercept),
            "gain": float(gain),
            "target": float(target),
            "incoming_gain": float(log.incoming_gain[places[name]]),
        }
    if without_target:
        _warn(
            f"{log.source} states no target, so every tool is steered to the product's median: "
            f"{', '.join(without_target):.200}. Give --target before you run a tool with this."
        )
    if without_recipe:
        _warn(
            f"{log.source} has no recipes for {', '.join(without_recipe):.200}. Their recipe is "
            "the change from the logged setting, in the measurement's unit: divide it by the gain."
        )
    last_recipes = threads["recipe"].last().dropna().to_dict()
    offsets = np.nan_to_num(bases - mean_bases)
    return LogModel(products, offsets, last_recipes, *_after_the_last_scored_runs(history))


def _after_the_last_scored_runs(history: History) -> tuple[IntArray, dict[int, int]]:
    """A log may end with runs that were not measured, and with a maintenance among them."""
    log = history.log
    assert log is not None
    last_scored = np.full(len(history.tools), len(log))
    last_scored[history.tool] = history.rows
    places = {name: place for place, name in enumerate(log.tools)}
    runs_since, wear_if_serviced = np.zeros(len(history.tools), np.int64), {}
    for tool, last in enumerate(last_scored):
        later = np.flatnonzero(log.tool[last + 1 :] == places[history.tools[tool]]) + last + 1
        runs_since[tool] = len(later)
        if log.services is not None and len(later) and log.services[later[-1]] > log.services[last]:
            wear_if_serviced[tool] = int(np.sum(log.services[later] == log.services[later[-1]]))
    return runs_since, wear_if_serviced


def _warn(message: str) -> None:
    warnings.warn(message, FabgymWarning, stacklevel=4)
