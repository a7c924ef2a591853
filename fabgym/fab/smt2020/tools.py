"""Tool families, with their transport, setups and outage calendars."""

from typing import Any, NamedTuple

from fabgym.fab.smt2020.sheets import MINUTES, ModelRows, Row, by_name

_RANKS = {"rank_fifo": "fifo", "rank_cr": "critical-ratio", "rank_edd": "edd"}
_BY_FAMILY = ("crit_samepartfam|crit_samestepname", "crit_samestepname|crit_samepartfam")


class Tools(NamedTuple):
    rows: dict[str, Row]
    stations: dict[str, dict[str, Any]]
    transport: dict[str, Any] | None

    def batches_by_family(self, name: str) -> bool:
        criterion = self.rows[name].choice("BATCHCRITF", "crit_sameroutestep", *_BY_FAMILY, "")
        return criterion in _BY_FAMILY


def read_stations(model: ModelRows, rank_rsetup: bool) -> Tools:
    location, transport = _read_transport(model.transport)
    families: list[list[Row]] = []
    for row in model.tools:
        if row.text("STNFAM"):
            families.append([])
        elif not families or any(map(row.text, ("STN", "STNQTY", "RULE", "LTIME", "STNGRP"))):
            raise row.error("STNFAM", "name the family. A row without one may only add a rank.")
        families[-1].append(row)
    tools = Tools(by_name([rows[0] for rows in families], "STNFAM"), {}, transport)
    for (name, row), rows in zip(tools.rows.items(), families, strict=True):
        # These two only refuse what is not modelled.
        tools.batches_by_family(name)
        row.choice("BATCHPER", "piece", "")
        cascade = row.choice("STNCAP", "1", "2", "1.0", "2.0", "").startswith("2")
        rule, ranks_setups = _dispatch_order(rows)
        tools.stations[name] = {
            "machines": row.whole("STNQTY", 1, 100_000) or 1,
            "load_time": row.time("LTIME", "LTUNITS") or 0,
            "unload_time": row.time("ULTIME", "ULTUNITS") or 0,
            "cascade": cascade,
            "hold_during_handling": cascade,
            "rule": rule,
            "setup": {
                "avoid": ranks_setups and rank_rsetup,
                "least_setup_machine": bool(row.choice("WAKERESRANK", "wake_LeastSetupTime", "")),
                "blank_clears": True,
                "delays_next": model.setup_adds_delay,
            },
            "transport": row.text("STNFAMLOC").lower() == location,
            "breakdowns": [],
            "maintenance": [],
        }
    return tools


def _dispatch_order(rows: list[Row]) -> tuple[str, bool]:
    """The rule, and whether setup time is written to rank before it."""
    cells = [(r, c) for r in rows for c in ("FWLRANK", "FWLRANK2", "FWLRANK3") if r.text(c)]
    if not cells:
        return "fifo", False
    written = ";".join(row.word(column) for row, column in cells)
    *leading, last = [rank.strip() for rank in written.lower().strip("; ").split(";")]
    if last not in _RANKS or leading not in (["rank_hp"], ["rank_hp", "rank_rsetup"]):
        known = {"rank_hp", "rank_rsetup", *_RANKS}
        row, column = next(((r, c) for r, c in cells if r.word(c).lower() not in known), cells[0])
        raise row.error(
            column,
            f"{written!r} is not modelled. Use rank_HP, then rank_RSETUP if wanted, "
            "then rank_FIFO, rank_CR or rank_EDD.",
        )
    return _RANKS[last], len(leading) == 2


def _read_transport(rows: list[Row]) -> tuple[str | None, dict[str, Any] | None]:
    for row in rows:
        if row is not rows[0] or row.text("FROMLOC").lower() != row.text("TOLOC").lower():
            move = f"{row.text('FROMLOC')} to {row.text('TOLOC')}"
            raise row.error("TOLOC", f"{move} is not modelled. Keep one row, within one location.")
    if not rows:
        return None, None
    return rows[0].text("FROMLOC").lower(), {"time": rows[0].duration("DDIST", "DTIME", "DUNITS")}


def add_setups(model: ModelRows, tools: Tools, products: dict[str, Any]) -> None:
    """The files list setups for the whole fab. Each station gets those that its steps use."""
    changes = [
        {
            "before": row.text("CURSETUP") or None,
            "after": row.text("NEWSETUP"),
            "time": row.duration("SDIST", "STIME", "STUNITS"),
        }
        for row in model.setups
    ]
    groups = _minimum_runs(model.setup_groups)
    used: dict[str, set[str | None]] = {name: {None} for name in tools.stations}
    for product in products.values():
        for step in product["route"]:
            used[step["station"]].add(step["setup"])
    for name, row in tools.rows.items():
        setup = tools.stations[name]["setup"]
        setup["changes"] = [c for c in changes if {c["before"], c["after"]} <= used[name]]
        if row.choice("RULE", "rule_HotLotFIRST", "rule_FIRST", "rule_LSSU", "") == "rule_LSSU":
            # A workbook's tools name no group, so all its minimum runs are one.
            whole = "" in groups and not row.text("SETUPGRP")
            runs = groups["" if whole else row.name("SETUPGRP", "setup group", groups)]
            setup["min_run"] = {key: run for key, run in runs.items() if run and key in used[name]}


def _minimum_runs(rows: list[Row]) -> dict[str, dict[str, int | None]]:
    groups: dict[str, dict[str, int | None]] = {}
    group = ""
    for row in rows:
        for column in "MINQUEUE", "MAXQUEUE", "MINNUMSTN", "MAXNUMSTN":
            if row.text(column):
                raise row.error(column, "of a setup group's criteria only MINRUN is modelled.")
        group = row.text("SETUPGRP") or group
        setup = row.text("SETUP") or row.text("NEWSETUP")
        groups.setdefault(group, {})[setup] = row.whole("MINRUN")
    return groups


def add_calendars(model: ModelRows, tools: Tools) -> None:
    for calendar, row in _attached(model):
        column = row.choice("RESTYPE", "stnfam", "stngrp").upper()
        members = {name: tool.text(column) for name, tool in tools.rows.items()}
        resource = row.name("RESNAME", "tool family or group", set(members.values()) - {""})
        fails = calendar.has("DOWNCALTYPE")
        outage = _breakdown(calendar, row) if fails else _maintenance(calendar, row)
        for name, owner in members.items():
            if owner == resource:
                tools.stations[name]["breakdowns" if fails else "maintenance"].append(outage)


def _attached(model: ModelRows) -> list[tuple[Row, Row]]:
    """Each calendar with the row that attaches it. In a workbook the two are one row."""
    rows = [*model.breakdowns, *model.maintenance]
    if rows and rows[0].has("RESNAME"):
        return [(row, row) for row in rows]
    calendars = {
        "down": by_name(model.breakdowns, "DOWNCALNAME"),
        "pm": by_name(model.maintenance, "PMCALNAME"),
    }
    pairs = []
    for row in model.attachments:
        named = calendars[row.choice("CALTYPE", *calendars)]
        pairs.append((named[row.name("CALNAME", "calendar", named)], row))
    return pairs


def _breakdown(calendar: Row, attachment: Row) -> dict[str, Any]:
    calendar.choice("DOWNCALTYPE", "mttf_by_cal")
    has_first = attachment.number("FOA") is not None
    return {
        "between": calendar.duration("MTTFDIST", "MTTF", "MTTFUNITS", positive=True),
        "repair": calendar.duration("MTTRDIST", "MTTR", "MTTRUNITS"),
        "first": attachment.duration("FOADIST", "FOA", "FOAUNITS") if has_first else None,
    }


def _maintenance(calendar: Row, attachment: Row) -> dict[str, Any]:
    attachment.choice("FOADIST", "constant", "")
    if calendar.choice("PMCALTYPE", "mtbpm_by_cal", "mtbpm_by_pieces") == "mtbpm_by_pieces":
        calendar.choice("MTBPMUNITS", "pieces", "")
        attachment.choice("FOAUNITS", "pieces", "")
        clock, every, first = "wafers", calendar.needed("MTBPM", 1), attachment.number("FOA")
    else:
        every = calendar.needed("MTBPM", 1e-6) * MINUTES[calendar.choice("MTBPMUNITS", *MINUTES)]
        clock, first = "calendar", attachment.time("FOA", "FOAUNITS")
    time = calendar.duration("MTTRDIST", "MTTR", "MTTRUNITS")
    return {"clock": clock, "every": every, "first": first, "time": time, "stagger": True}
