"""What is compared, and how closely. The reference is one run, so it is noisy too."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from baselines.papers.smt2020.folders import ModelFolder
from baselines.papers.smt2020.reference import Figures, Reference
from baselines.reproduction import Check, judge
from fabgym import InputError
from fabgym.fab import Fab, Simulation

_INITIAL_LOTS = "O_Init_WIP"
_SHORT_QUEUE = 25  # lots in an area, below which its queue is too noisy to compare


class Pair(NamedTuple):
    item: str
    printed: float
    computed: float
    tolerance: float
    relative: bool = True

    @property
    def gap(self) -> float:
        gap = abs(self.computed - self.printed) / (self.printed if self.relative else 1)
        return math.inf if math.isnan(gap) else gap


def check(model: ModelFolder, reference: Reference, run: Simulation, remark: str) -> list[Check]:
    pairs = [*_lots(model.number, reference, run), *_families(model, reference, run)]
    checks = []
    for pair in pairs:
        entry: dict[str, Any] = {
            "item": f"Model {model.number}, {pair.item}",
            "printed": pair.printed,
            "relative_tolerance" if pair.relative else "tolerance": pair.tolerance,
            "note": remark if pair is pairs[0] else "",
        }
        checks.append(judge("smt2020", entry, pair.computed))
    return checks


def check_names(model: ModelFolder, reference: Reference, fab: Fab) -> None:
    """Refuse a reference that is another model's."""
    types = {each.lot_type or name for name, each in (fab.orders | fab.lot_lists).items()}
    theirs = {*reference.orders, *reference.families} - {_INITIAL_LOTS}
    if unmatched := sorted((theirs - types - fab.stations.keys()) | (types - theirs)):
        raise InputError(
            f"{model.folder} and its reference do not share {', '.join(unmatched):.200}. "
            "Name this model's own reports with --reference."
        )


def family_figures(run: Simulation) -> Figures:
    """Our results as the reports define them."""
    return {
        name: {
            "util_pct": 100 * each.utilisation * each.availability,
            "setup_pct": 100 * each.setup,
            "down_pct": 100 * each.breakdown,
            "pm_pct": 100 * each.maintenance,
            "batch_lots": each.lots_per_job,
            "on_tool": each.lots_on_machines,
            "queue": each.queue_length - each.tied_queue_length,
        }
        for name, each in run.stations.items()
    }


def _lots(number: int, reference: Reference, run: Simulation) -> Iterator[Pair]:
    usual = 0.04 if number == 3 else 0.025
    yield Pair("lots in the fab", reference.wip, run.wip, usual)
    for name, printed in reference.orders.items():
        if name == _INITIAL_LOTS:
            continue
        ours = run.lots[name]
        tolerance = usual if "HotLot" not in name else 0.015 if number in (1, 3) else 0.03
        yield Pair(f"{name}, cycle days", printed["cycle_days"], ours.cycle_time_days, tolerance)
        yield Pair(
            f"{name}, their deviation", printed["cycle_sd_days"], ours.cycle_time_sd_days, 0.3
        )
        if points := _on_time_points(number, name):
            yield Pair(
                f"{name}, % on time", printed["on_time_pct"], 100 * ours.on_time, points, False
            )


def _on_time_points(number: int, order: str) -> float | None:
    """None where one run's share says too little, and for the known gap of products 6 and 9."""
    regular = re.fullmatch(r"O_Lot_(\d+)", order)
    if number in (2, 4):
        return 5 if regular and regular[1] not in ("6", "9") else None
    if regular:
        return 8 if number == 1 else None
    # The reference has under 60 super hot lots, so their share is uncertain by 4 points.
    return 5 if "_HotLot" in order else None


def _families(model: ModelFolder, reference: Reference, run: Simulation) -> Iterator[Pair]:
    """Of each kind of figure, the family that is furthest off; and each area's queue."""
    ours, areas = family_figures(run), model.areas()
    batching = {s.station for p in run.fab.products.values() for s in p.route if s.batch}
    kinds: dict[str, list[Pair]] = defaultdict(list)
    queues: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for name, printed in reference.families.items():
        station = run.fab.stations[name]
        rules = [("down_pct", "% down", 1.5, False), ("pm_pct", "% in maintenance", 0.5, False)]
        if station.cascade:
            rules.append(("util_pct", "% busy, cascading", 6, False))
        else:
            rules += [("util_pct", "% busy", 1, False), ("setup_pct", "% in setup", 0.25, False)]
        if name in batching:
            rules.append(("batch_lots", "lots per batch", 0.02, True))
        if printed["on_tool"] > 1 and station.setup.min_run:
            rules.append(("on_tool", "lots on tools, minimum run", 0.1, True))
        elif printed["on_tool"] > 1:
            rules.append(("on_tool", "lots on tools", 0.05, True))
        for key, kind, tolerance, relative in rules:
            kinds[kind].append(Pair(name, printed[key], ours[name][key], tolerance, relative))
        queues[areas[name]][0] += printed["queue"]
        queues[areas[name]][1] += ours[name]["queue"]
    for kind, pairs in kinds.items():
        worst = max(pairs, key=lambda pair: pair.gap)
        yield worst._replace(item=f"{kind}: {worst.item}, worst of {len(pairs)}")
    for area, (theirs, computed) in queues.items():
        if theirs > _SHORT_QUEUE:
            yield Pair(
                f"lots waiting in {area}", theirs, computed, 0.3 if area == "Implant" else 0.15
            )
