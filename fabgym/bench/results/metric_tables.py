"""Tables of metrics with their intervals, paired with a reference policy."""

import math
from collections.abc import Sequence

import numpy as np

from fabgym.bench.results.cells import difference_cell, shared_notes
from fabgym.bench.results.evaluation import Evaluation
from fabgym.core.errors import unknown
from fabgym.core.formats import number, with_interval
from fabgym.core.intervals import Interval
from fabgym.core.text_table import TextTable


def metric_table(
    evaluations: Sequence[Evaluation], reference: Evaluation, metrics: Sequence[str]
) -> TextTable:
    """A row per metric and policy, so that any number of them fits a page."""
    known = dict.fromkeys(name for each in evaluations for name in each.metrics)
    for metric in metrics:
        if metric not in known:
            raise unknown("metric", metric, known)
    rows = [
        [
            reference.labels.title(metric),
            each.policy,
            str(np.isfinite(each.values_of(metric)).sum()),
            with_interval(each.metrics[metric], each.interval(metric)) or "-",
            "" if each is reference else difference_cell(each.minus(reference, metric)),
        ]
        for metric in metrics or [name for name in known if "[" not in name]
        for each in evaluations
        if metric in each.metrics
    ]
    header = "metric", "policy", "episodes", "mean [95%]", f"minus {reference.policy} [95%]"
    notes = shared_notes({each.policy: each.doubts for each in evaluations})
    return TextTable(f"{reference.env}: metrics", header, rows, notes, text_columns=2)


def breakdown_table(
    evaluations: Sequence[Evaluation],
    reference: Evaluation,
    metrics: Sequence[str],
) -> TextTable:
    """A row per member and policy, and a column per metric; by default all that have members."""
    members: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for each in evaluations for name in each.metrics):
        family, bracket, member = name.removesuffix("]").partition("[")
        if bracket:
            members.setdefault(family, []).append(member)
    for metric in metrics:
        if metric not in members:
            raise unknown("metric with members", metric, members)
    metrics = metrics or list(members)
    ordered = sorted(evaluations, key=lambda each: each is not reference)
    titles = {
        member: reference.labels.title(f"{metric}[{member}]").partition("[")[2][:-1]
        for metric in metrics
        for member in members[metric]
    }
    rows = [
        [shown, each.policy, *(_cell(each, reference, f"{m}[{member}]") for m in metrics)]
        for member, shown in titles.items()
        for each in ordered
    ]
    key = (
        f"Brackets hold the paired difference from {reference.policy}. ± is the longer side of "
        "a 95% interval, and is missing where only one episode has the metric."
    )
    notes = [key, *shared_notes({each.policy: each.doubts for each in ordered})]
    header = ["of", "policy", *(reference.labels.title(metric) for metric in metrics)]
    return TextTable("", header, rows, notes, text_columns=2)


def _cell(each: Evaluation, reference: Evaluation, metric: str) -> str:
    if not math.isfinite(mean := each.metrics.get(metric, math.nan)):
        return "-" if metric in each.metrics else ""
    if each is reference:
        return number(mean) + _plus_minus(mean, each.interval(metric))
    paired = each.minus(reference, metric)
    if not paired.episodes:
        return number(mean)
    return f"{number(mean)} ({_short(paired.mean, 3, '+')}{_plus_minus(paired.mean, paired.ci95)})"


def _plus_minus(mean: float, interval: Interval) -> str:
    half_width = max(mean - interval[0], interval[1] - mean)
    return "" if math.isnan(half_width) else f" ±{_short(half_width, 2)}"


def _short(value: float, digits: int, sign: str = "") -> str:
    return number(float(f"{value:.{digits}g}"), sign)
