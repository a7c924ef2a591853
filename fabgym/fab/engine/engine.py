"""A batch of fabs, and their compiled runs."""

import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.compiler import Call
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.fab.consistency import check_absences
from fabgym.fab.engine import loop, tables
from fabgym.fab.engine.layout import FabTables
from fabgym.fab.engine.plain import is_plain
from fabgym.fab.engine.rulebook import Rulebook, station_rules
from fabgym.fab.engine.snapshot import place_snapshot
from fabgym.fab.engine.storage import Storage
from fabgym.fab.engine.tables.stations import STATISTICS
from fabgym.fab.model import Fab
from fabgym.fab.rules import RuleChoice

if TYPE_CHECKING:
    import pandas

MAX_EVENTS = 1e11  # in one run; also keeps every interval above the clock's resolution
_SMALL_FAB = 64
_EVENTS_PER_SLOT = 6


class DeadlockWarning(FabgymWarning):
    """Lots in a fab can never move again."""


class Engine(Storage):
    """Independent copies of one fab. Each table is an attribute with a row per plant.

    With `external_release` the fab's own releases are off, lot types are the products, and the
    caller writes `releases` and `quota` before a run. A station in `controlled` pauses the run at
    each real choice, until `status["choice"]` names a lot.
    """

    totals: Records  # (plants, lot types)
    stations: Records  # (plants, stations)
    sources: Records  # (plants, sources)
    histogram: IntArray  # (plants, lot types * bins)
    releases: IntArray  # (plants, lot types)
    wip: IntArray  # (plants, stages)
    shown: Records  # (plants, 1), or empty
    lanes: Records  # (plants, lanes)
    snapshot: Records  # (plants, lots of the snapshot), or empty
    quota: FloatArray  # (plants, stages)

    def __init__(
        self,
        fab: Fab,
        plants: int = 1,
        *,
        rule: RuleChoice | None = None,
        controlled: Collection[str] = (),
        external_release: bool = False,
        record_events: bool = False,
        percentiles: bool = False,
        count_late: bool = False,
        station_statistics: bool = True,
    ) -> None:
        for name in controlled:
            if name not in fab.stations:
                raise unknown("station", name, fab.stations)
        check_absences(fab)
        layout = FabTables(fab, controlled=set(controlled), external_release=external_release)
        self.fab, self.lot_types = fab, layout.lot_types
        self.template = {k: v for k, v in layout.tables.items() if k not in tables.GROWING}
        self.template["status"]["records"] = record_events
        self.template["status"]["counts_late"] = count_late
        self.template["status"]["keeps_statistics"] = station_statistics
        self.rulebook = Rulebook(station_rules(fab, rule))
        self.rule_name = ", ".join(dict.fromkeys(map(str, self.rulebook.rules.values())))
        self.rulebook.lay_out(fab, self.template)
        if percentiles:
            self.template["histogram"] = np.zeros(
                len(self.lot_types) * tables.HISTOGRAM_BINS, np.int64
            )
        self.event_rate = _event_rate(fab, external_release)
        self._lay_out_agenda()
        self.plain = is_plain(self.template)
        super().__init__(self.template, plants)
        for plant in range(plants):
            self.restart(plant, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["template"]["keys"] = state["rulebook"].keys  # with this process's addresses
        super().__setstate__(state)

    def use_rulebook(self, rulebook: Rulebook) -> None:
        """Change the rules of an engine with controlled stations. Then `assign` them to plants."""
        if rulebook is not self.rulebook:
            self.rulebook, self.template["keys"] = rulebook, rulebook.keys
            self._link()

    follow = use_rulebook  # its released name

    def restart(self, plant: int, seed: int) -> None:
        """Put a plant into its state at time 0, with the streams of this seed."""
        self.wipe(plant)
        start = loop.start_plain_plant if self.plain else loop.start_plant
        start(self.handles, plant, seed)
        if self.snapshot.size:
            place_snapshot(self.handles, plant)

    def call_for(self, duration: float) -> Call:
        """The kernel and arguments of a run. The kernel counts the plants that halt."""
        if not duration * self.event_rate <= MAX_EVENTS:
            self.check_length(duration)
        kernel = loop.run_plain_plants if self.plain else loop.run_plants
        return kernel, self.handles, float(duration)

    def run(self, duration: float, first: int = 0, last: int | None = None) -> None:
        """Advance plants `first` to `last - 1`. A paused plant goes on to the end it had."""
        kernel, *arguments = self.call_for(duration)
        last = self.size if last is None else last
        if kernel(first, last, *arguments):
            for plant in self.halted(first, last):
                self.resume(plant, duration)

    def halted(self, first: int, last: int) -> list[int]:
        """The plants whose run needs `resume`."""
        plants: list[int] = (first + np.flatnonzero(self.status["halted"][first:last])).tolist()
        return plants

    def resume(self, plant: int, duration: float) -> None:
        """Give a halted plant what it stopped for, until its run is over."""
        kernel, *arguments = self.call_for(duration)
        while (outcome := self._outcome(plant)) != tables.FINISHED:
            if outcome == tables.NEEDS_ROOM:
                self.grow(plant)
            if not kernel(plant, plant + 1, *arguments):
                return
        self.status["halted"][plant] = False
        warnings.warn(self.describe_deadlock(plant), DeadlockWarning, stacklevel=3)

    def _outcome(self, plant: int) -> int:
        if (station := self.status["failed_station"][plant]) != tables.NONE:
            raise self.rulebook.failure(station, self.shown[plant, 0])
        return int(self.status["outcome"][plant])

    def check_length(self, duration: float) -> None:
        """Refuse a run that would not end in hours."""
        bursts = self.template["initial"]["count"].sum() + self.template["sources"]["lots"].sum()
        bursts += len(self.template["listed"]) + len(self.template["snapshot"])
        longest = max(self.fab.visits(name).sum() for name in self.fab.products)
        events = duration * self.event_rate + 2 * longest * bursts
        if not events <= MAX_EVENTS:
            raise InputError(
                f"{duration / self.fab.day:g} days of this fab are about {events:.0e} events, and "
                f"the limit is {MAX_EVENTS:.0e}. Shorten the run, or check the fab's time unit."
            )

    def close_accounts(self) -> None:
        """Bring the time integrals in `stations` and `totals` up to now."""
        for plant in range(self.size):
            loop.close_accounts(self.handles, plant)

    def clear_statistics(self, plant: int = 0) -> None:
        """End a plant's warm-up: forget all that was counted, and keep the state."""
        loop.close_accounts(self.handles, plant)
        for name in set(self.totals.dtype.names) - {"wip", "wip_changed", "late", "late_changed"}:
            self.totals[name][plant] = 0
        for name, *_ in STATISTICS:
            self.stations[name][plant] = 0
        for name in ("wip_time", "late_time", "limits_kept", "limits_missed"):
            self.status[name][plant] = 0
        self.histogram[plant] = 0

    def describe_deadlock(self, plant: int) -> str:
        stuck = self.stations["stuck"][plant]
        names = ", ".join(name for name, flag in zip(self.fab.stations, stuck, strict=True) if flag)
        return (
            f"deadlock: the lots at {names} can never move again. Enlarge the buffers, or set a "
            "wip_limit or release rule that keeps them from filling and still lets batches form."
        )

    def events(self, plant: int = 0) -> "pandas.DataFrame":
        """One row per lot and finished operation, in the order of their ends."""
        import pandas

        rows = self.growing[plant]["rows"][: self.status["rows"][plant]]
        stages = self.template["stages"][["type", "step", "station"]][rows["stage"]]

        def named(names: list[str], codes: IntArray) -> Any:
            distinct = {name: code for code, name in enumerate(dict.fromkeys(names))}
            recode = np.array([distinct[name] for name in names], dtype=np.int32)
            return pandas.Categorical.from_codes(recode[codes], list(distinct))

        first_machine = self.template["stations"]["first_machine"]
        return pandas.DataFrame(
            {
                "lot": rows["lot"],
                "type": named(
                    [kind.name or kind.product for kind in self.lot_types], stages["type"]
                ),
                "product": named([kind.product for kind in self.lot_types], stages["type"]),
                "step": stages["step"],
                "station": named(list(self.fab.stations), stages["station"]),
                "machine": rows["machine"] - first_machine[stages["station"]],
                **{
                    name: rows[name]
                    for name in ("job", "arrival", "start", "end", "departure", "setup", "scrapped")
                },
                "due": rows["due"],
            }
        )

    def _lay_out_agenda(self) -> None:
        """A few events to a slot, and a ring as long as the timers. Small fabs have one slot."""
        timers = sum(len(self.template[name]) for name in ("machines", "calendars", "sources"))
        self.template["ring"] = np.full(2 ** timers.bit_length(), tables.NONE, np.int32)
        if timers > _SMALL_FAB:
            self.event_rate = _event_rate(self.fab, external_release=False)
            self.template["status"]["slots_per_time"] = self.event_rate / _EVENTS_PER_SLOT


def _event_rate(fab: Fab, external_release: bool) -> float:
    """Roughly, events per time unit."""
    rate = 1e-12
    if not external_release:
        for name, lots in fab.release_rates().items():
            rate += lots * (len(fab.products[name].route) + 2 * fab.visits(name).sum())
    for station in fab.stations.values():
        rate += station.machines * sum(2 / each.between.average for each in station.breakdowns)
        timed = [each for each in station.maintenance if each.clock == "calendar"]
        rate += station.machines * sum(2 / each.every for each in timed)
    for crew in fab.crew.values():
        rate += crew.count * sum(2 / each.every for each in crew.breaks)
    return float(rate)
