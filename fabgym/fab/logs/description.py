"""The fab file that a lot history amounts to, with comments that say what each part rests on."""

from collections import Counter
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import InputError
from fabgym.core.tables.cells import tidy
from fabgym.fab.logs.capacity import Capacity
from fabgym.fab.logs.history import LotHistory
from fabgym.fab.logs.operations import order_by
from fabgym.fab.model import Fab
from fabgym.fab.writing import Comments

_LONGEST_NAMES = 30_000  # letters in all names of a station's machines, to fit a workbook's cell
_SHARED = 0.02  # of a step's lots must share batches with another step's, for them to be a group


def describe(history: LotHistory, capacity: Capacity, unit: str) -> tuple[Fab, Comments]:
    log = history.log
    names = [str(name) for name in log.names["station"]]
    stations: dict[str, dict[str, Any]] = {
        name: {"machines": int(n), "machine_names": _machine_names(history, capacity, index)}
        for index, (name, n) in enumerate(zip(names, capacity.machines, strict=True))
    }
    comments: dict[tuple[Any, ...], str] = {}
    for index, name in enumerate(names):
        lots = capacity.jobs.lots[capacity.jobs.station == index]
        notes = [f"{len(lots):,} jobs"]
        if capacity.batching[index]:
            notes[0] += f" of {lots.mean():.3g} lots"
        if capacity.in_places[index]:
            notes.append("Its machines hold many jobs at once, so `machines` counts their places")
        comments["stations", name] = ". ".join(notes) + "."

    steps, products = _steps(history, capacity, names), {}
    _share_batch_sizes(steps, stations)
    for index, route in enumerate(history.routes):
        name = str(log.names["product"][index])
        own, steps = steps[: len(route.done)], steps[len(route.done) :]
        for at, step in enumerate(own):
            step["probability"] = _rounded(route.probability[at])
            if route.rework[at]:
                back = int(route.rework_step[at])
                step["rework"] = {"probability": _rounded(route.rework[at]), "step": back}
            comments["products", name, "route", at] = f"step {at}, seen {route.done[at]:,} times"
        products[name] = {"route": own}
        lots = history.product == index
        whole = (lots & history.entered & history.finished).sum()
        comments["products", name] = f"{lots.sum():,} lots, of which {whole:,} from start to end."

    values: dict[str, Any] = {"time_unit": unit, "stations": stations, "products": products}
    values["release"] = _release(history, list(products))
    _add_priorities_and_lead_times(history, values)
    for name in values.get("orders", ()):
        comments["orders", name] = "Lots with another priority than most of their product."
    comments["release",] = f"Lots per {unit}. The mix counts the lots that entered."
    if capacity.transport > 1e-6 * capacity.ept.mean():
        values["transport"] = {"time": _rounded(capacity.transport)}
        comments["transport",] = "The usual time from leaving one machine to reaching the next."
    try:
        return Fab.load(values), comments
    except InputError as error:
        raise InputError(f"{log.source} gives no valid fab: {error}") from None


def _machine_names(history: LotHistory, capacity: Capacity, station: int) -> list[str]:
    """Of the machines that were seen last, if not all count. A tool's places share its name."""
    jobs, count = capacity.jobs, int(capacity.machines[station])
    own = slice(*np.searchsorted(jobs.station, [station, station + 1]))
    is_last = np.diff(jobs.machine[own], append=-1) != 0
    latest_first = jobs.machine[own][is_last][np.argsort(-jobs.departure[own][is_last])]
    names = [tidy(str(history.log.names["machine"][code])) for code in sorted(latest_first[:count])]
    if set(names) == set(map(str, range(count))):  # which are their numbers anyway
        return []
    names = [names[place % len(names)] for place in range(count)]
    return names if len(", ".join(names)) <= _LONGEST_NAMES else []


def _add_priorities_and_lead_times(history: LotHistory, values: dict[str, Any]) -> None:
    """A product takes the priority of most of its lots. The others become orders."""
    priority, lead_time = history.latest("priority"), history.latest("due") - history.entry
    release, orders = values["release"], {}
    total = sum(release["mix"].values())
    for index, (name, product) in enumerate(values["products"].items()):
        lots = history.product == index
        if (lots & history.counted).any():
            lots &= history.counted
        levels, counts = np.unique(priority[lots & ~np.isnan(priority)], return_counts=True)
        usual = lots.copy()  # a lot with a blank priority counts as a usual one
        rate = (
            release["rate"] * release["mix"][name] / total / lots.sum()
        )  # that one lot stands for
        for level in levels.tolist():
            if level == levels[counts.argmax()]:
                product["priority"] = int(level)
            elif rate > 0:
                own = lots & (priority == level)
                usual &= ~own
                orders[f"{name} priority {level:g}"] = {
                    "product": name,
                    "lot_type": name,
                    "priority": int(level),
                    "every": {
                        "distribution": "exponential",
                        "mean": _rounded(1 / (rate * own.sum())),
                    },
                    "lead_time": _usual_lead_time(lead_time[own]),
                }
        product["lead_time"] = _usual_lead_time(lead_time[usual])
        release["mix"][name] = _rounded(release["mix"][name] * usual.sum() / lots.sum())
    if orders:
        release["rate"] = _rounded(release["rate"] * sum(release["mix"].values()) / total)
        values["orders"] = orders


def _usual_lead_time(lead_times: FloatArray) -> float | None:
    known = lead_times[~np.isnan(lead_times)]
    return _rounded(np.clip(np.median(known), 0, 1e12)) if len(known) else None


def _steps(history: LotHistory, capacity: Capacity, stations: list[str]) -> list[dict[str, Any]]:
    """The steps of all routes, with their stations, times and batches."""
    jobs, counts = capacity.jobs, np.concatenate([route.done for route in history.routes])
    rows = order_by(history.step)[np.sum(history.step < 0) :]
    by_step = np.split(jobs.of_row[rows], np.cumsum(counts)[:-1])
    first_rows = rows[np.cumsum(counts) - counts]
    group, steps = _batch_groups(history, capacity, counts), []
    for index, own in enumerate(by_step):
        station = jobs.station[own[0]]
        batching = capacity.batching[station]
        step = {"station": stations[station], "name": _step_name(history, first_rows[index])}
        step["time"] = _duration(capacity.ept[np.unique(own) if batching else own])
        if batching:
            members = np.flatnonzero(group == group[index])
            sizes = jobs.lots[np.unique(np.concatenate([by_step[each] for each in members]))]
            # The log's ends and slips in booking leave a few batches that seem too small or large.
            least, most = np.quantile(sizes, [0.01, 0.999], method="nearest").tolist()
            step["batch"] = {"min": least, "max": most}
            if len(members) > 1:
                step["batch_group"] = f"group {group[index]}"
        steps.append(step)
    return steps


def _step_name(history: LotHistory, row: int) -> str | None:
    """All operations on one step of a route have the same name."""
    log = history.log
    if "step" not in log or log["step"][row] < 0:  # a data frame's blank has the code -1
        return None
    return tidy(log.name("step", row)) or None


def _batch_groups(history: LotHistory, capacity: Capacity, counts: IntArray) -> IntArray:
    """For each step, the first of the steps whose lots share batches with its own."""
    job, group = capacity.jobs.of_row, np.arange(len(counts))
    rows = np.flatnonzero(capacity.batching[history.log["station"]] & (history.step >= 0))
    if len(rows):
        rows = rows[order_by(job[rows], history.step[rows])]
    step = history.step[rows]
    mixed = (np.diff(job[rows]) == 0) & (np.diff(step) != 0)
    shared = Counter(zip(step[:-1][mixed].tolist(), step[1:][mixed].tolist(), strict=True))
    for pair, count in shared.items():
        if count >= _SHARED * counts[list(pair)].min():
            first, second = sorted(group[list(pair)])
            group[group == second] = first
    return group


def _share_batch_sizes(steps: list[dict[str, Any]], stations: dict[str, dict[str, Any]]) -> None:
    """A size that all the steps of a station have is stated once, on the station."""
    for name, station in stations.items():
        own = [step for step in steps if step["station"] == name and "batch" in step]
        if own and all(step["batch"] == own[0]["batch"] for step in own):
            for step in own:
                station["batch"] = step.pop("batch")


def _duration(times: FloatArray) -> Any:
    """A gamma with the times' mean and variance, which begins where they do."""
    mean = float(times.mean())
    scv = times.var(ddof=1) / mean**2 if len(times) > 1 and mean > 1e-6 else 0.0
    if scv < 1e-4:
        return _rounded(mean)
    time = {"distribution": "gamma", "mean": _rounded(mean), "scv": _rounded(min(scv, 1e3), 3)}
    if len(times) >= 20 and (low := min(times.min(), 0.95 * mean)) > 0.1 * mean:
        time["low"] = _rounded(low, 3)
    return time


def _release(history: LotHistory, products: list[str]) -> dict[str, Any]:
    """The first queue blurs the gaps between lots, so their regularity is judged over many."""
    times = np.sort(history.entry[history.counted])
    if len(np.unique(times)) < 2:
        raise InputError(
            f"{history.log.source} shows too few lots entering the fab to tell the release rate. "
            "Export a longer history, with every operation of each lot."
        )
    count, span = len(times), times[-1] - times[0]
    rate = np.sum(times > times[0]) / span
    # For Poisson arrivals the first is about 1/6, and the second 1.
    wandering = np.var(rate * times - np.arange(count)) / count
    counts = np.histogram(times, max(min(count // 20, 60), 2))[0]
    dispersion = np.mean(np.diff(counts) ** 2) / 2 / counts.mean()
    regular = wandering < 0.01 or (len(counts) >= 15 and dispersion < 0.35)
    if "arrival" in history.log:
        together = round(count / len(np.unique(times)))
    elif len(counts) >= 15 and dispersion > 2 and not regular:
        together = round(dispersion)
    else:
        together = 1
    # The fab scraps nothing, so a lot that was lost counts for the part of its route that it did.
    whole = np.array([route.probability.sum() for route in history.routes])[history.product]
    done = np.where(history.lost, np.minimum(np.bincount(history.log["lot"]) / whole, 1), 1)
    mix = np.bincount(history.product, np.where(history.counted, done, 0))
    return {
        "arrivals": "constant" if regular else "poisson",
        "rate": _rounded(rate * mix.sum() / count),
        "mix": dict(zip(products, map(_rounded, mix), strict=True)),
        "lots": together,
    }


def _rounded(value: Any, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")
