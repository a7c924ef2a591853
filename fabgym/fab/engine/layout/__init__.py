"""From a validated fab to the tables of one plant before its start."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from fabgym.fab.engine import tables as t
from fabgym.fab.engine.layout.admission import add_release_rule
from fabgym.fab.engine.layout.resources import add_station, add_workers, keep_streams
from fabgym.fab.engine.layout.routes import LotType, Routes
from fabgym.fab.engine.layout.rows import Rows, constant, draw_of
from fabgym.fab.engine.layout.snapshot import add_snapshot
from fabgym.fab.engine.rulebook import Rulebook, station_rules
from fabgym.fab.model import Fab
from fabgym.fab.parts import Lots

__all__ = ["FabTables", "Layout"]

_UNLIMITED = 2**62


class FabTables:
    """`tables` holds one plant; `lot_types` names the rows of its table of lot types."""

    def __init__(self, fab: Fab, *, controlled: Collection[str], external_release: bool) -> None:
        self.fab = fab
        self._rows = rows = Rows()
        self._routes = Routes(rows, fab)
        self.lot_types = self._routes.lot_types
        for name, station in fab.stations.items():
            add_station(rows, fab, name, station, name in controlled)
        if external_release:
            for name, product in fab.products.items():
                self._routes.add_type(
                    LotType(name, name, product.priority, product.wafers, product.lead_time)
                )
        else:
            self._add_sources()
            self._add_lot_lists()
        self._add_initial_lots(external_release)
        for name, station in fab.stations.items():
            self._routes.add_setups(name, station)
        add_workers(rows, fab)
        keep_streams(rows)
        self._add_status()
        self.tables = rows.fill()

    def _type_of(self, name: str | None, lots: Lots, lead_time: float | None) -> LotType:
        product = self.fab.products[lots.product]
        priority = product.priority if lots.priority is None else lots.priority
        lead_time = product.lead_time if lead_time is None else lead_time
        return LotType(name, lots.product, priority, self.fab.wafers(lots), lead_time)

    def _add_sources(self) -> None:
        if release := self.fab.release:
            for name, share in self.fab.mix().items():
                kind = self._routes.add_type(self._type_of(name, Lots(product=name), None))
                if share > 0:
                    self._rows.add("shares", share=share, type=kind)
            random, gap = release.arrivals == "poisson", release.lots / release.rate
            between = (0.0, gap, 0.0, t.EXPONENTIAL) if random else constant(gap)
            self._add_source(0, release.lots, between=between, random=random, repeats=_UNLIMITED)
        for name, order in self.fab.orders.items():
            kind = self._routes.add_type(
                self._type_of(order.lot_type or name, order, order.lead_time)
            )
            self._add_source(
                self._rows.add("shares", share=1.0, type=kind),
                order.lots,
                between=draw_of(order.every),
                first=order.first,
                lead_time_spread=order.lead_time_spread,
                repeats=_UNLIMITED if order.repeats is None else order.repeats,
            )

    def _add_lot_lists(self) -> None:
        """One source releases all listed lots. Each size is a type, since its times differ."""
        parts = []
        for name, lots in self.fab.lot_lists.items():
            part = t.blank(t.TABLES["listed"], len(lots.release))
            part["release"] = lots.release
            sizes = np.array(lots.wafers or self.fab.products[lots.product].wafers)
            lead_time = lots.lead_time
            for size in np.unique(sizes).tolist():
                alike = Lots(product=lots.product, priority=lots.priority, wafers=size)
                kind = self._routes.add_type(self._type_of(lots.lot_type or name, alike, lead_time))
                part["type"][sizes == size] = kind
                part["due"][sizes == size] = self._rows["types"][kind]["lead_time"]
            if lots.due:
                part["due"] = lots.due
            else:  # so far it holds the lead times
                part["due"] += part["release"]
            parts.append(part)
        if parts:
            listed = np.concatenate(parts, dtype=t.TABLES["listed"])
            listed = listed[np.argsort(listed["release"], kind="stable")]
            self._rows.set("listed", listed)
            self._add_source(0, 1, listed=True, first=listed["release"][0], repeats=len(listed))

    def _add_source(self, first_share: int, lots: int, **fields: Any) -> None:
        shares = {"first_share": first_share, "end_share": self._rows.count("shares")}
        self._rows.add("sources", lots=lots, lots_left=lots, **shares, **fields)

    def _add_initial_lots(self, external_release: bool) -> None:
        def key(kind: LotType) -> Hashable:
            return kind.product if external_release else (kind.product, kind.priority, kind.wafers)

        known = {key(kind): index for index, kind in reversed(list(enumerate(self.lot_types)))}
        first_stages, due_dates = [], []
        for lots in self.fab.initial:
            kind = self._type_of(None, lots, None)
            if key(kind) not in known:
                known[key(kind)] = self._routes.add_type(kind)
            row = self._rows["types"][known[key(kind)]]
            first_stages.append(row["first_stage"])
            usual_due = (lots.released or 0.0) + row["lead_time"]
            due_dates.append(usual_due if lots.due is None else lots.due)
        if any(lots.has_own_state for lots in self.fab.initial):
            add_snapshot(
                self._rows, self.fab, first_stages, due_dates, planned=not external_release
            )
            return
        for lots, first, due in zip(self.fab.initial, first_stages, due_dates, strict=True):
            self._rows.add("initial", stage=first + lots.step, count=lots.count, due=due)

    def _add_status(self) -> None:
        status: dict[str, Any] = {
            "due_spacing": self.fab.due_spacing,
            "wip_limit": self.fab.wip_limit or _UNLIMITED,
            "last_release": -1.0,
            "has_calendars": self._rows.count("calendars") > 0,
            "has_snapshot": self._rows.count("snapshot") > 0,
            "marks": self._routes.marks,
        }
        status |= add_release_rule(self._rows, self.fab, self.lot_types)
        if transport := self.fab.transport:
            status |= {
                "transport": draw_of(transport.time),
                "per_cell": transport.per_cell,
                "has_vehicles": transport.vehicles is not None,
                "has_start": transport.start is not None,
                "has_finish": transport.finish is not None,
                "start_position": transport.start or 0.0,
                "finish_position": transport.finish or 0.0,
            }
        self._rows.add("status", status)


class Layout(FabTables):
    """The released name and arguments, which also lay out the dispatching rule."""

    def __init__(
        self, fab: Fab, *, rule: str | None, controlled: Collection[str], external_release: bool
    ) -> None:
        super().__init__(fab, controlled=controlled, external_release=external_release)
        Rulebook(station_rules(fab, rule)).lay_out(fab, self.tables)
