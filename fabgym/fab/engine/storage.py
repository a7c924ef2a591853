"""The arrays that a batch of fabs lives in, and the directory that compiled code finds them by."""

from typing import Any, NamedTuple

import numpy as np

from fabgym.core.arrays import IntArray, Record, Records
from fabgym.core.errors import InputError
from fabgym.core.plants import check_batch_size
from fabgym.fab.engine import tables
from fabgym.fab.engine.handle import DIRECTORY_OFFSET, ENTRIES

MAX_LOTS = 2**23  # in one plant at once
MAX_TABLE_ROWS = 2**27


class SavedPlant(NamedTuple):
    """A copy of one plant's tables, as bytes."""

    fixed: list[Records]
    growing: dict[str, Records]

    @property
    def size(self) -> int:
        return sum(map(len, [*self.fixed, *self.growing.values()]))


class Storage:
    """Each table of `template` that changes becomes an attribute with a row per plant.

    Tables that grow are arrays of their own per plant, so one overloaded plant does not enlarge
    the others, and threads need no lock.
    """

    status: Records  # (plants,)
    handles: IntArray  # the same memory as words, which a kernel takes faster than records

    def __init__(self, template: dict[str, Records], plants: int) -> None:
        self.template, self.size = template, plants
        initial_lots = int(template["initial"]["count"].sum()) + len(template["snapshot"])
        first_lots = initial_lots + len(template["types"]) + 128
        self._own_tables = [name for name in template if name not in tables.SHARED]
        fixed = sum(template[name].nbytes for name in self._own_tables)
        check_batch_size(plants, fixed + first_lots * self._bytes_per_lot())
        for name in self._own_tables:
            table = template[name]
            shape = (plants,) if name == "status" else (plants, len(table))
            setattr(self, name, np.zeros(shape, table.dtype))
        self.growing: list[dict[str, Records]] = [{} for _ in range(plants)]
        # Room is made once, on plant 0, and every restart copies that state.
        self.status[:1] = self.template["status"]
        self.growing[0] = {name: np.zeros(0, tables.TABLES[name]) for name in tables.GROWING}
        self._make_room(0, first_lots)
        self.template["status"][:] = self.status[:1]
        self._first_room, self.growing[0] = self.growing[0], {}
        self._link()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_copies": None, "handles": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.template = {name: _own(table) for name, table in self.template.items()}
        for name in self._own_tables:
            setattr(self, name, _own(getattr(self, name)))
        self.growing = [{name: _own(each[name]) for name in each} for each in self.growing]
        self._link()

    def wipe(self, plant: int) -> None:
        """Put a plant's tables back to the template."""
        for rows, fresh in self._copies:
            rows[plant] = fresh
        own = self.growing[plant]
        if any(len(own.get(name, ())) != len(table) for name, table in self._first_room.items()):
            own.update({name: np.zeros_like(table) for name, table in self._first_room.items()})
            self._link_growing(plant)
        _bytes(own["lots"])[:] = _bytes(self._first_room["lots"])

    def save(self, plant: int) -> SavedPlant:
        growing = {name: _bytes(table).copy() for name, table in self.growing[plant].items()}
        return SavedPlant([rows[plant].copy() for rows, _ in self._copies], growing)

    def restore(self, first: int, last: int, state: SavedPlant) -> None:
        """Put plants `first` to `last - 1` into a state that was saved from an equal engine."""
        for (rows, _), saved in zip(self._copies, state.fixed, strict=True):
            rows[first:last] = saved
        for plant in range(first, last):
            own = self.growing[plant]
            for name, saved in state.growing.items():
                if own[name].nbytes != len(saved):
                    own[name] = np.zeros(len(saved) // own[name].itemsize, own[name].dtype)
                    self._link_growing(plant)
                own[name].view(np.uint8)[:] = saved

    def grow(self, plant: int) -> None:
        """Make the room that a run stopped for."""
        lots = len(self.growing[plant]["lots"])
        full = self.status["free_lots"][plant] < max(len(self.template["types"]), 1)
        self._make_room(plant, lots if full else 0)

    def _bytes_per_lot(self) -> int:
        marks = int(self.template["status"]["marks"][0])
        return tables.TABLES["lots"].itemsize + 8 * marks + 4 * tables.TABLES["events"].itemsize

    def _make_room(self, plant: int, more_lots: int) -> None:
        status, own = self.status[plant], self.growing[plant]
        known = len(own["lots"])
        lots = known + more_lots
        if known > MAX_LOTS:
            raise InputError(
                f"over {MAX_LOTS} lots are in the fab at once, which is the limit. "
                "It is overloaded: release fewer lots, or shorten the run."
            )
        check_batch_size(1, lots * self._bytes_per_lot())
        # Margins are the most that one turn of the event loop can add.
        others = sum(len(self.template[name]) for name in ("timers", "workers")) + 8
        status["event_margin"] = 2 * lots + others
        status["row_margin"] = lots if status["records"] else 0
        pending = int(status["imminent"] + status["postponed"])
        pending += len(self.template["calendars"]) + len(self.template["sources"])
        if status["rows"] > MAX_TABLE_ROWS:
            raise InputError(f"the event table passed {MAX_TABLE_ROWS} rows. Shorten the run.")
        sizes = {
            "lots": lots,
            "marks": lots * int(status["marks"]),
            "events": 2 * pending + int(status["event_margin"]) + others,
            "rows": 3 * int(status["rows"]) // 2 + 2 * int(status["row_margin"]),
        }
        sizes["later"] = sizes["events"] if status["slots_per_time"] else 0
        for name, size in sizes.items():
            if size > len(own[name]):
                grown = np.zeros(size, tables.TABLES[name])
                _bytes(grown)[: own[name].nbytes] = _bytes(own[name])
                own[name] = grown
        if more_lots:
            _list_as_unused(status, own["lots"], known)
        self._link_growing(plant)

    def _link(self) -> None:
        self.handles = self.status.view(np.int64).reshape(self.size, -1)
        directory = self.status["directory"]
        for name in self.template.keys() & ENTRIES:
            table = self.template[name]
            start = table.ctypes.data
            if name not in tables.SHARED:
                start = getattr(self, name).ctypes.data + table.nbytes * np.arange(self.size)
            directory[:, ENTRIES[name], 0], directory[:, ENTRIES[name], 1] = start, len(table)
        for plant in range(self.size):
            self._link_growing(plant)
        self._copies = []
        for name in self._own_tables:
            rows, fresh = _bytes(getattr(self, name)), _bytes(self.template[name])
            # A plant's directory holds its own addresses, so it is never copied.
            part = slice(0, DIRECTORY_OFFSET) if name == "status" else slice(None)
            if len(fresh):
                self._copies.append((rows.reshape(self.size, -1)[:, part], fresh[part]))

    def _link_growing(self, plant: int) -> None:
        for name, table in self.growing[plant].items():
            self.status["directory"][plant, ENTRIES[name]] = table.ctypes.data, len(table)


def _list_as_unused(status: Record, lots: Records, first: int) -> None:
    """Link the rows from `first` on into the two lists of unused rows: the near and the far."""
    near, far = status["free_lot"]
    lots["next"][first:] = np.arange(first + 1, len(lots) + 1)
    if first == 0:
        near, far = 0, tables.NONE
        lots["next"][tables.NEAR_LOTS - 1] = tables.NONE
    lots["next"][-1] = far
    status["free_lot"] = near, max(first, tables.NEAR_LOTS)
    status["free_lots"] += len(lots) - first


def _bytes(table: Records) -> Records:
    """A view to copy through, since NumPy copies records field by field."""
    return table.reshape(-1).view(np.uint8)


def _own(table: Records) -> Records:
    """An unpickled array may be a read-only or unaligned view of the message."""
    return np.require(table, requirements=["C", "A", "W"])
