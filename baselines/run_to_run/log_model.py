"""The nominal model that a replay took from a log, in the terms of `Live`."""

import warnings
from typing import NamedTuple

import numpy as np

from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import History
from fabgym.toolkit import FloatArray


class LogModel(NamedTuple):
    """Tools and products are numbered as in the history."""

    products: dict[str, dict[str, float]]  # each one's intercept, gains and target
    thread_offsets: FloatArray  # (tools, products): a thread's base less its product's intercept
    last_recipes: dict[tuple[int, int], float]  # by tool and product
    serviced_since: list[str]  # the tools that had a maintenance after their last scored run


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
    return LogModel(products, offsets, last_recipes, _serviced_since(history))


def _serviced_since(history: History) -> list[str]:
    log = history.log
    if log is None or log.services is None:
        return []
    at_the_end = np.zeros(len(log.tools), int)
    np.maximum.at(at_the_end, log.tool, log.services)
    when_last_scored = np.zeros(len(log.tools), int)
    np.maximum.at(when_last_scored, log.tool[history.rows], log.services[history.rows])
    serviced = [log.tools[tool] for tool in np.flatnonzero(at_the_end > when_last_scored)]
    return [name for name in serviced if name in history.tools]


def _warn(message: str) -> None:
    warnings.warn(message, FabgymWarning, stacklevel=4)
