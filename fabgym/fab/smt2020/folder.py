"""A model's AutoSched files: an official folder with its `options.def`, or a flattened copy."""

import csv
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from fabgym.core.errors import InputError
from fabgym.core.text import read_text
from fabgym.fab.smt2020.sheets import ModelRows, Part, Row, Sheet, by_name, warn
from fabgym.tables import Layout, read_table

_ACTIONS = "Custom_actlist_ASISemiOpersDuringSetupAndAdditionalLoadUnload"
# By the key of `options.def`: the columns that a file needs, and those that it may have.
_COLUMNS = {
    "STATION": (
        "STNFAM",
        "STNQTY STN RULE FWLRANK WAKERESRANK BATCHCRITF BATCHPER LTIME LTUNITS ULTIME ULTUNITS "
        "STNCAP STNGRP STNFAMLOC SETUPGRP",
    ),
    "PRODUCT": ("PART", "ROUTEFILE ROUTE PARTGRP PARTFAM"),
    "ROUTE": (
        "STEP STNFAM PTIME PTUNITS PTPER",
        "ROUTE DESC PDIST PTIME2 BATCHMN BATCHMX SETUP WHEN SDIST STIME STIME2 STUNITS SVESTN "
        "FORSTEP BatchInterval BatchIntUnits PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE "
        "StepPercent STEP_CQT CQT CQTUNITS",
    ),
    "ORDER": (
        "PART",
        "LOT PRIOR PIECES START DUE ORDER CURSTEP RDIST REPEAT REPEAT2 RUNITS RPT# LOTSPERRPT "
        "TRACE",
    ),
    "SETUP": ("NEWSETUP STIME STUNITS", "CURSETUP SDIST STIME2"),
    "SETUPGROUP": ("SETUPGRP SETUP MINRUN", "MINQUEUE MAXQUEUE MINNUMSTN MAXNUMSTN"),
    "FROMTO": ("FROMLOC TOLOC DTIME DUNITS", "DDIST DTIME2"),
    "DOWNCAL": (
        "DOWNCALNAME DOWNCALTYPE MTTF MTTFUNITS MTTR MTTRUNITS",
        "MTTFDIST MTTF2 MTTRDIST MTTR2",
    ),
    "PMCAL": ("PMCALNAME PMCALTYPE MTBPM MTTR MTTRUNITS", "MTBPMUNITS MTTRDIST MTTR2"),
    "ATTACH": ("CALNAME CALTYPE RESTYPE RESNAME", "FOADIST FOA FOA2 FOAUNITS"),
}
# Columns that change nothing as long as they hold these values.
_HARMLESS: dict[str, Mapping[str, Collection[str]]] = {
    "STATION": {"STNFAMSTEP_ACTLIST": [_ACTIONS], "PRERULERWL": ["no"]},
    "ORDER": {"HOTLOT": ["no"]},
}
_FLATTENED = {
    "STATION": ["tool.txt.1l"],
    "PRODUCT": ["part.txt"],
    "ORDER": ["order.txt", "WIP.txt"],
    "SETUP": ["setup.txt"],
    "SETUPGROUP": ["setupgrp.txt"],
    "FROMTO": ["fromto.txt"],
    "DOWNCAL": ["downcal.txt"],
    "PMCAL": ["pmcal.txt"],
    "ATTACH": ["attach.txt"],
}
_ESSENTIAL = ("STATION", "PRODUCT", "ROUTE")
_DATE_FORMS = [
    f"%m/%d/{year}{clock}" for year in ("%y", "%Y") for clock in (" %H:%M:%S", " %H:%M", "")
]
_NAME_OTHERS = (
    "Name other order files, or the model's workbook, to take its place: "
    "`fabgym simulate FOLDER --orders FILE`, or `read_smt2020(folder, orders=[file])` in Python. "
    'Every command also takes a TOML file with the lines [smt2020], model = "FOLDER" and '
    'orders = ["FILE"].'
)


def find_model(path: Path) -> Path:
    """The folder that holds the files: `path`, or the one `.asd` folder below it."""
    names = {file.name.lower() for file in path.iterdir()}
    if names & {"options.def", "tool.txt", "tool.txt.1l"}:
        return path
    below = sorted(each for each in (*path.glob("*.asd"), *path.glob("*/*.asd")) if each.is_dir())
    if len(below) > 1:
        raise InputError(f"{path} holds several models. Name one: {', '.join(map(str, below))}.")
    return below[0] if below else path


def read_file(path: Path, key: str) -> list[Row]:
    required, optional = (names.split() for names in _COLUMNS[key])
    harmless = _HARMLESS.get(key, {})
    table = read_table(
        path,
        required,
        [*optional, *harmless, "IGNORE"],
        layout=Layout(dates="mdy"),
        comment="~",
        allow_empty=key not in _ESSENTIAL,
    )
    for column in table.others:
        warn(f"{table.source}: the column {column!r} is not modelled, and has no effect.")
    sheet = Sheet(table)
    for column, values in harmless.items():
        sheet.warn_unless(column, values)
    return list(sheet)


class Folder:
    """Finds a model's files in any letter case, since they were written on Windows."""

    def __init__(self, path: Path) -> None:
        self.path = find_model(path)
        self._files = {file.name.lower(): file for file in self.path.iterdir()}
        self.options = self._files.get("options.def")
        self._values: dict[str, tuple[int, str]] = {}  # with their lines
        self._lists: dict[str, list[tuple[int, str]]] = {}
        if self.options:
            self._read_options(self.options)
        else:
            self._lists = {key: [(0, name) for name in names] for key, names in _FLATTENED.items()}
            if self.find("tool.txt") and not self.find("tool.txt.1l"):
                self._lists["STATION"] = [(0, "tool.txt")]

    def _read_options(self, path: Path) -> None:
        key = ""
        lines = read_text(path).split("\n")
        for line, row in enumerate(csv.reader(lines, delimiter="\t"), 1):
            cells = [cell.strip() for cell in row] + ["", "", ""]
            first, value, name = cells[:3]
            key = first.upper().replace(" ", "_") or key
            if key.startswith("~") or not (value or name):
                continue
            if not key.endswith("_FILES"):
                self._values[key] = line, value
            elif value.lower() not in ("file", "none", ""):
                raise InputError(
                    f"{path}, line {line}, column 2: write `file` and then a name, or `none`, "
                    f"not {value!r}."
                )
            elif name and value.lower() != "none" and not name.startswith("~"):
                self._lists.setdefault(key.removesuffix("_FILES"), []).append((line, name))
        for key in "STATION", "PRODUCT":
            if key not in self._lists:
                raise InputError(
                    f"{path} lists no {key}_FILES. Add a row with that key, `file` and the "
                    "file's name, separated by tabs."
                )

    def find(self, name: str) -> Path | None:
        path = self._files.get(name.lower(), self.path / name.replace("\\", "/"))
        return path if path.is_file() else None

    def missing_orders(self) -> list[str]:
        return [name for _, name in self._lists.get("ORDER", ()) if not self.find(name)]

    def rows(self, key: str, *, replaced: bool = False) -> list[Row]:
        """The rows of all files under a key. With `replaced`, missing files are passed over."""
        rows = []
        for line, name in self._lists.get(key, ()):
            if path := self.find(name):
                rows += read_file(path, key)
            elif replaced and (self.options or name == "order.txt"):
                continue
            elif self.options:
                cure = _NAME_OTHERS if key == "ORDER" else "Add it, or switch it off with a ~."
                raise InputError(
                    f"{self.options}, line {line}, column 3: the folder has no {name}. {cure}"
                )
            elif key in _ESSENTIAL or name == "order.txt":
                raise InputError(f"{self.path} has no {name}, so it is no whole SMT2020 folder.")
            else:
                warn(f"{self.path} has no {name}, so the fab has none of what that file holds.")
        return rows

    def model(self, *, other_orders: bool) -> ModelRows:
        for key in "USE_CALENDARS(Y/N)", "USE_PREV_MAIN_FILE(Y/N)":
            if not self._switch(key):
                warn(f"{self.options}: {key} = N is not modelled, and has no effect.")
        return ModelRows(
            name=self.path.resolve().name.removesuffix(".asd"),
            start=self._start(),
            setup_adds_delay=bool(self.options) and self._switch("SEQ_ADDS_SETUP_DELAYS"),
            type_column="ORDER" if self.options else "LOT",
            tools=self.rows("STATION"),
            parts=self._parts(),
            orders=self.rows("ORDER", replaced=other_orders),
            setups=self.rows("SETUP"),
            setup_groups=self.rows("SETUPGROUP"),
            transport=self.rows("FROMTO"),
            breakdowns=self.rows("DOWNCAL"),
            maintenance=self.rows("PMCAL"),
            attachments=self.rows("ATTACH"),
        )

    def _switch(self, key: str) -> bool:
        line, value = self._values.get(key, (0, "Y"))
        if value.upper() not in ("Y", "N", "YES", "NO"):
            raise InputError(f"{self.options}, line {line}, column 2: write Y or N, not {value!r}.")
        return value.upper().startswith("Y")

    def _start(self) -> float | None:
        if "SIM_START" not in self._values:
            return None
        line, value = self._values["SIM_START"]
        for form in _DATE_FORMS:
            with suppress(ValueError):
                return datetime.strptime(value, form).replace(tzinfo=UTC).timestamp()
        raise InputError(
            f"{self.options}, line {line}, column 2: {value!r} is no date. Write the month first, "
            "as in 01/31/18 00:00:00."
        )

    def _parts(self) -> dict[str, Part]:
        read_routes = cache(_read_routes)
        parts = {}
        for name, row in by_name(self.rows("PRODUCT"), "PART").items():
            listed = [file for _, file in self._lists.get("ROUTE", ())]
            routes: dict[str, list[Row]] = {}
            for file in [row.text("ROUTEFILE")] if row.text("ROUTEFILE") else listed:
                if not (path := self.find(file)):
                    raise row.error("ROUTEFILE", f"the folder has no {file}. Add the route's file.")
                routes |= read_routes(path)
            if not routes:
                raise row.error("ROUTEFILE", "name the file that holds this part's route.")
            unnamed = len(routes) == 1 and ("" in routes or not row.text("ROUTE"))
            route = next(iter(routes)) if unnamed else row.name("ROUTE", "route", routes)
            parts[name] = Part(row.text("PARTFAM") or name, route or name, routes[route])
        return parts


def _read_routes(path: Path) -> dict[str, list[Row]]:
    routes: dict[str, list[Row]] = {}
    name = ""
    for row in read_file(path, "ROUTE"):
        name = row.text("ROUTE") or name
        routes.setdefault(name, []).append(row)
    return routes
