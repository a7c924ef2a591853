"""A model as a fab, with stand-ins for the lists of lots that many copies lack."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from baselines.papers.smt2020.folders import ModelFolder, near
from baselines.papers.smt2020.reference import Reference
from fabgym import InputError
from fabgym.fab import Fab, read_smt2020
from fabgym.fab.smt2020 import missing_orders

SPREAD = 0.2  # of the lead times in the lists of models 2 and 4
_WORKBOOKS = {1: "HVLM", 2: "LVHM", 3: "HVLM_E", 4: "LVHM_E"}
_ENGINEERING_LOTS = 40  # each Monday and Wednesday, in model 4
_HOT_SHARE = 5  # one in so many


def load_model(model: ModelFolder, root: Path, reference: Reference) -> tuple[Fab, str]:
    """The fab, and a remark on what stands in for missing files."""
    missing = missing_orders(model.folder)
    if not missing:
        return read_smt2020(model.folder), ""
    lacks = f"The folder lacks {' and '.join(missing)}"
    if workbook := near(model, root, f"*{_WORKBOOKS[model.number]}.xlsx"):
        return read_smt2020(
            model.folder, orders=workbook
        ), f"{lacks}. Used instead: {workbook.name}."
    if model.number in (1, 3):
        raise InputError(f"{model.folder}: {lacks}. Add it, or put the model's workbook beside it.")
    # Naming any order file lets the missing ones pass, and the initial lots replace themselves.
    streams = not all(name.startswith("E_") for name in missing)
    orders = model.folder / ("order.txt" if streams else "WIP.txt")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no order file releases")  # they are added below
        fab = read_smt2020(model.folder, orders=orders, lead_time_spread=SPREAD)
    stand_ins = ["order.txt with random lead times"] * streams
    if any(name.startswith("E_") for name in missing):
        fab = Fab.load(fab, lot_lists=fab.lot_lists | engineering_lots(fab, reference))
        stand_ins.append("generated engineering lots")
    return fab, f"{lacks}. Used instead: {' and '.join(stand_ins)}."


def engineering_lots(fab: Fab, reference: Reference) -> dict[str, Any]:
    """Lots of 1 to 10 wafers at 08:00 on Mondays and Wednesdays, the parts taking turns."""
    orders = {name: re.fullmatch(r"O_E_(Hot)?Lot_E?(\d+)", name) for name in reference.orders}
    kinds = {name: (bool(found[1]), f"part_E{found[2]}") for name, found in orders.items() if found}
    parts = sorted({part for _, part in kinds.values()})
    days = np.arange(np.ceil(reference.days))
    release = np.repeat(days[np.isin(days % 7, (0, 2))] + 8 / 24, _ENGINEERING_LOTS) * fab.day
    number, random = np.arange(len(release)), np.random.default_rng(0)
    wafers = random.integers(1, 11, len(release))
    stretch = random.uniform(1 - SPREAD, 1 + SPREAD, len(release))
    lists = {}
    for name, (hot, part) in kinds.items():
        own = (number % len(parts) == parts.index(part)) & ((number % _HOT_SHARE == 0) == hot)
        lists[name] = {
            "product": part,
            "priority": 20 if hot else 10,
            "release": release[own],
            "due": (release + reference.orders[name]["lead_days"] * fab.day * stretch)[own],
            "wafers": wafers[own],
        }
    return lists
