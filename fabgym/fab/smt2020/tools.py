"""Tool families, with their transport, setups and outage calendars."""

from typing import Any, NamedTuple

from fabgym.fab.smt2020.sheets import MINUTES, Folder, Row, by_name

_RANKS = {"rank_fifo": "fifo", "rank_cr": "critical-ratio", "rank_edd": "edd"}
_ACTIONS = "Custom_actlist_ASISemiOpersDuringSetupAndAdditionalLoadUnload"


class Tools(NamedTuple):
    rows: dict[str, Row]
    stations: dict[str, dict[str, Any]]
    transport: dict[str, Any] | None


def read_stations(folder: Folder) -> Tools:
    rows = folder.rows(
        "tool.txt" if folder.has("tool.txt") and not folder.has("tool.txt.1l") else "tool.txt.1l",
        "STNFAM STNQTY",
        "STN RULE FWLRANK WAKERESRANK BATCHCRITF BATCHPER LTIME LTUNITS ULTIME ULTUNITS STNCAP "
        "STNGRP STNFAMLOC SETUPGRP",
        only={"STNFAMSTEP_ACTLIST": [_ACTIONS], "PRERULERWL": ["no"]},
        essential=True,
    )
    location, transport = _read_transport(folder)
    named = by_name(rows, "STNFAM")
    stations: dict[str, dict[str, Any]] = {}
    for name, row in named.items():
        row.choice("BATCHCRITF", "crit_sameroutestep", "")
        row.choice("BATCHPER", "piece", "")
        if row.number("STNCAP") not in (None, 1, 2):
            raise row.error("STNCAP", f"{row.text('STNCAP')} is not modelled. Use 1 or 2.")
        rule, avoid = _dispatch_order(row)
        wakes_by_setup = row.choice("WAKERESRANK", "wake_LeastSetupTime", "")
        stations[name] = {
            "machines": row.needed("STNQTY"),
            "load_time": row.time("LTIME", "LTUNITS") or 0,
            "unload_time": row.time("ULTIME", "ULTUNITS") or 0,
            "cascade": row.number("STNCAP") == 2,
            "rule": rule,
            "setup": {"avoid": avoid, "least_setup_machine": bool(wakes_by_setup)},
            "transport": row.text("STNFAMLOC") == location,
            "breakdowns": [],
            "maintenance": [],
        }
    return Tools(named, stations, transport)


def _dispatch_order(row: Row) -> tuple[str, bool]:
    """The rule, and whether setup time ranks before it."""
    written = row.text("FWLRANK") or "rank_HP;rank_FIFO"
    *leading, last = [rank.strip() for rank in written.lower().strip("; ").split(";")]
    if last not in _RANKS or leading not in (["rank_hp"], ["rank_hp", "rank_rsetup"]):
        raise row.error(
            "FWLRANK",
            f"{written!r} is not modelled. Use rank_HP, then rank_RSETUP if wanted, "
            "then rank_FIFO, rank_CR or rank_EDD.",
        )
    return _RANKS[last], len(leading) == 2


def _read_transport(folder: Folder) -> tuple[str | None, dict[str, Any] | None]:
    rows = folder.rows("fromto.txt", "FROMLOC TOLOC DTIME DUNITS", "DDIST DTIME2")
    for row in rows:
        if row is not rows[0] or row.text("FROMLOC") != row.text("TOLOC"):
            move = f"{row.text('FROMLOC')} to {row.text('TOLOC')}"
            raise row.error("TOLOC", f"{move} is not modelled. Keep one row, within one location.")
    if not rows:
        return None, None
    return rows[0].text("FROMLOC"), {"time": rows[0].duration("DDIST", "DTIME", "DUNITS")}


def add_setups(folder: Folder, tools: Tools, products: dict[str, Any]) -> None:
    """The files list setups for the whole fab. Each station gets those that its steps use."""
    changes = [
        {
            "before": row.text("CURSETUP") or None,
            "after": row.text("NEWSETUP"),
            "time": row.time("STIME", "STUNITS"),
        }
        for row in folder.rows("setup.txt", "NEWSETUP STIME STUNITS", "CURSETUP")
    ]
    groups: dict[str, dict[str, float]] = {}
    group = ""
    for row in folder.rows("setupgrp.txt", "SETUPGRP SETUP MINRUN"):
        group = row.text("SETUPGRP") or group
        groups.setdefault(group, {})[row.text("SETUP")] = row.number("MINRUN") or 0
    used: dict[str, set[str | None]] = {name: {None} for name in tools.stations}
    for product in products.values():
        for step in product["route"]:
            used[step["station"]].add(step["setup"])
    for name, row in tools.rows.items():
        setup = tools.stations[name]["setup"]
        setup["changes"] = [c for c in changes if {c["before"], c["after"]} <= used[name]]
        if row.choice("RULE", "rule_HotLotFIRST", "rule_LSSU", "") == "rule_LSSU":
            runs = groups[row.name("SETUPGRP", "setup group", groups)]
            setup["min_run"] = {key: run for key, run in runs.items() if run and key in used[name]}


def add_calendars(folder: Folder, tools: Tools) -> None:
    failures = folder.rows(
        "downcal.txt",
        "DOWNCALNAME DOWNCALTYPE MTTF MTTFUNITS MTTR MTTRUNITS",
        "MTTFDIST MTTF2 MTTRDIST MTTR2",
    )
    services = folder.rows(
        "pmcal.txt", "PMCALNAME PMCALTYPE MTBPM MTTR MTTRUNITS", "MTBPMUNITS MTTRDIST MTTR2"
    )
    calendars = {"down": by_name(failures, "DOWNCALNAME"), "pm": by_name(services, "PMCALNAME")}
    columns = "CALNAME CALTYPE RESTYPE RESNAME", "FOADIST FOA FOA2 FOAUNITS"
    for row in folder.rows("attach.txt", *columns):
        kind = row.choice("CALTYPE", *calendars)
        calendar = calendars[kind][row.name("CALNAME", "calendar", calendars[kind])]
        column = row.choice("RESTYPE", "stnfam", "stngrp").upper()
        members = {name: tool.text(column) for name, tool in tools.rows.items()}
        resource = row.name("RESNAME", "tool family or group", set(members.values()))
        outage = _breakdown(calendar, row) if kind == "down" else _maintenance(calendar, row)
        for name in (name for name, owner in members.items() if owner == resource):
            tools.stations[name]["breakdowns" if kind == "down" else "maintenance"].append(outage)


def _breakdown(calendar: Row, attachment: Row) -> dict[str, Any]:
    calendar.choice("DOWNCALTYPE", "mttf_by_cal")
    has_first = attachment.number("FOA") is not None
    return {
        "between": calendar.duration("MTTFDIST", "MTTF", "MTTFUNITS"),
        "repair": calendar.duration("MTTRDIST", "MTTR", "MTTRUNITS"),
        "first": attachment.duration("FOADIST", "FOA", "FOAUNITS") if has_first else None,
    }


def _maintenance(calendar: Row, attachment: Row) -> dict[str, Any]:
    attachment.choice("FOADIST", "constant", "")
    if calendar.choice("PMCALTYPE", "mtbpm_by_cal", "mtbpm_by_pieces") == "mtbpm_by_pieces":
        calendar.choice("MTBPMUNITS", "pieces", "")
        attachment.choice("FOAUNITS", "pieces", "")
        clock, every, first = "wafers", calendar.needed("MTBPM"), attachment.number("FOA")
    else:
        every = calendar.needed("MTBPM") * MINUTES[calendar.choice("MTBPMUNITS", *MINUTES)]
        clock, first = "calendar", attachment.time("FOA", "FOAUNITS")
    time = calendar.duration("MTTRDIST", "MTTR", "MTTRUNITS")
    return {"clock": clock, "every": every, "first": first, "time": time, "stagger": True}
