"""The lots that wait at a station now, in the order in which its rule ranks them."""

import math
from dataclasses import dataclass

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.compiler import call_back, kernel
from fabgym.core.display import short_repr
from fabgym.fab.engine import Engine
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.eligibility import find_eligible
from fabgym.fab.engine.handle import open_plant
from fabgym.fab.engine.ranking import show_lane, show_lot, show_station
from fabgym.fab.engine.rulebook import station_rules
from fabgym.fab.model import Fab
from fabgym.fab.rules import LOT_FIELDS, Rule, RuleChoice
from fabgym.fab.rules.compiling import compile_rule, explain_nan
from fabgym.fab.rules.view import KEY
from fabgym.fab.step_names import StepNames


@dataclass(frozen=True)
class RankedLot:
    """One waiting lot, and what gives it its place in the list."""

    lot: str
    product: str
    step: str
    priority: int
    key: float
    """The rule's. Among lots of one priority, the least goes first."""
    terms: dict[str, float]
    """The `LOT_FIELDS` that decide its place. Times are in the fab's unit."""

    __repr__ = short_repr


@dataclass(frozen=True)
class DispatchList:
    """The queue of one station now, with the first lot to go first."""

    station: str
    rule: str
    machine: str
    """The next to be free, for whose setup the lots are ranked."""
    lots: tuple[RankedLot, ...]
    on_hold: tuple[str, ...]
    """The lots that are at the station, but may not start."""

    __repr__ = short_repr


def dispatch_list(fab: Fab, station: str, choice: RuleChoice | None) -> DispatchList:
    """`fab` has a snapshot as its initial lots."""
    engine = Engine(fab, rule=choice, controlled=[station])  # so that it keeps all that rules see
    # Dedications are not known, and those that a run draws must not decide the list.
    engine.template["stages"]["dedication_written"] = t.NONE
    engine.restart(0, 0)
    engine.run(0)  # outages that have begun take effect, and no job starts
    number, rule = list(fab.stations).index(station), engine.rulebook.rules[station]
    machine = _next_free_machine(engine, number)
    rows, entries = _waiting_lots(engine, number)
    avoids_setups = fab.stations[station].setup.avoid
    always = ["setup_time", "waited"] if avoids_setups else ["waited"]
    keys, terms = _ask(engine, rule, station, machine, rows, always)
    second_keys = np.zeros(len(rows))
    if rule.falls_back:
        own = station_rules(fab, None)[station]
        own_keys, own_terms = _ask(engine, own, station, machine, rows, [])
        second_keys = np.where(keys == math.inf, own_keys, 0)
        terms = [first | second for first, second in zip(terms, own_terms, strict=True)]

    lots = engine.growing[0]["lots"][rows]
    priorities = engine.template["types"]["priority"][lots["type"]]
    setups = np.array([each["setup_time"] if avoids_setups else 0.0 for each in terms])
    order = np.lexsort((lots["serial"], lots["since"], second_keys, keys, setups, -priorities))
    step_names = {name: StepNames(name, product) for name, product in fab.products.items()}
    ranked = []
    for at in order.tolist():
        lot = fab.initial[entries[at]]
        place = lot.product, step_names[lot.product].label(lot.step)
        ranked.append(
            RankedLot(str(lot.name), *place, int(priorities[at]), keys[at].item(), terms[at])
        )
    held = [
        str(lot.name)
        for lot in fab.initial
        if lot.hold_until and fab.products[lot.product].route[lot.step].station == station
    ]
    rank, names = (
        machine - engine.stations["first_machine"][0, number],
        fab.stations[station].machine_names,
    )
    name = names[rank] if rank < len(names) else str(rank)
    return DispatchList(station, str(rule), name, tuple(ranked), tuple(held))


def _next_free_machine(engine: Engine, station: int) -> int:
    """Judged by mean times, since nobody knows when a running job will end."""
    fab, row = engine.fab, engine.stations[0, station]
    free_at = dict.fromkeys(range(row["first_machine"], row["end_machine"]), -math.inf)
    for lot in engine.snapshot[0]:
        if lot["machine"] in free_at:
            end = lot["since"] + engine.template["stages"]["mean_time"][lot["stage"]]
            free_at[lot["machine"]] = max(free_at[lot["machine"]], end)
    for calendar in engine.template["calendars"] if fab.outages else ():
        has_begun = calendar["kind"] == t.FAILS_ON_DATE and calendar["first"]["offset"] == 0
        if has_begun and calendar["owner"] in free_at:
            free_at[calendar["owner"]] = max(free_at[calendar["owner"]], 0) + calendar["until"]
    return min(free_at, key=free_at.__getitem__)


def _waiting_lots(engine: Engine, station: int) -> tuple[list[int], list[int]]:
    """Their rows in the engine, and their entries among the fab's initial lots."""
    lots, snapshot = engine.growing[0]["lots"], engine.snapshot[0]
    rows, entries = [], []
    lane = engine.stations["lanes"][0, station]
    while lane != t.NONE:
        row = engine.lanes["lots"]["first"][0, lane]
        while row != t.NONE:
            known = snapshot[lots["snapshot_row"][row]]
            if known["machine"] == t.NONE:  # or else its overdue job has only just ended
                rows.append(int(row))
                entries.append(int(known["entry"]))
            row = lots["next"][row]
        lane = engine.lanes["next"][0, lane]
    return rows, entries


def _ask(
    engine: Engine, rule: Rule, station: str, machine: int, rows: list[int], also: list[str]
) -> tuple[FloatArray, list[dict[str, float]]]:
    """The rule's key for each lot, and the fields that it reads."""
    record = np.zeros(1, KEY)
    compiled = compile_rule(rule, record[0])
    names = dict.fromkeys([*(name for name in LOT_FIELDS if name in compiled.fields), *also])
    keys, terms = [], []
    for row in rows:
        keys.append(_key_of(engine.handles, record, machine, row))
        view = engine.shown[0, 0]
        if math.isnan(keys[-1]):
            raise explain_nan(rule, view, station)
        terms.append({name: float(view[name]) for name in names})
    return np.array(keys), terms


@kernel
def _key_of(handles: IntArray, rules: Records, machine_row: int, lot_row: int) -> float:
    """Show a lot to a rule, as if the machine could take any lot of its priority."""
    fab, rule = open_plant(handles[0]), rules[0]
    machine, view = fab.machines[machine_row], fab.shown[0]
    station, lane = fab.stations[machine.station], fab.lanes[fab.lots[lot_row].lane]
    find_eligible(fab, station, machine, False)  # which counts the lots that wait for each batch
    fab.status.eligible, index = 0, station.lanes
    while index != t.NONE:
        if fab.lanes[index].priority == lane.priority:
            fab.eligible[fab.status.eligible] = index
            fab.status.eligible += 1
        index = fab.lanes[index].next
    show_station(fab, rule, view, machine)
    show_lane(fab, rule, view, machine, lane)
    show_lot(fab, rule, view, lot_row)
    return call_back(rule.address, view, rule)
