"""A model's workbook, read under the names of the AutoSched files."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from fabgym.core.errors import InputError
from fabgym.core.tables.body import read_body
from fabgym.core.tables.cells import name_key, tidy
from fabgym.core.tables.grids import Grid, read_grids
from fabgym.core.tables.header import Header
from fabgym.fab.smt2020.sheets import ModelRows, Part, Row, Sheet, warn
from fabgym.tables import Layout, Table

# Each sheet's columns in their order: the heading, and our name for it if it is used.
_HEADINGS = {
    "Toolgroups": "AREA=STNGRP, TOOLGROUP=STNFAM, NUMBER OF TOOLS=STNQTY, CASCADINGTOOL=STNCAP, "
    "BACTHINGTOOL, BATCHCRITERION=BATCHCRITF, BATCHING UNIT=BATCHPER, LOADINGTIME=LTIME, "
    "LT UNITS=LTUNITS, UNLOADINGTIME=ULTIME, ULT UNITS=ULTUNITS, TOOLGROUPLOCATION=STNFAMLOC, "
    "DISPATCHING=RULE, Ranking 1=FWLRANK, Ranking 2=FWLRANK2, Ranking 3=FWLRANK3, "
    "TOOL WAKE UP Ranking=WAKERESRANK",
    "PM": "PM EVENT NAME, PM EVENT VALID FOR TYPE=RESTYPE, TYPE NAME=RESNAME, PM TYPE=PMCALTYPE, "
    "MTBeforePM=MTBPM, MTBPM UNITS=MTBPMUNITS, TTR DISTRIBUTION=MTTRDIST, MEAN=MTTR, OFFSET=MTTR2, "
    "TTR UNITS=MTTRUNITS, FIRST ONE AT DISTRIBUTION=FOADIST, FOA=FOA, FOA UNITS=FOAUNITS",
    "Breakdown": "DOWN EVENT NAME, DOWN EVENT VALID FOR TYPE=RESTYPE, TYPE NAME=RESNAME, "
    "DOWN TYPE=DOWNCALTYPE, TTF DISTRIBUTION=MTTFDIST, MTTF=MTTF, MTTF UNITS=MTTFUNITS, "
    "TTR DISTRIBUTION=MTTRDIST, MTTR=MTTR, MTTR UNITS=MTTRUNITS, "
    "FIRST ONE AT DISTRIBUTION=FOADIST, FOA=FOA, FOA UNITS=FOAUNITS",
    "Route": "ROUTE, STEP=STEP, STEP DESCRIPTION, AREA, TOOLGROUP=STNFAM, PROCESSING UNIT=PTPER, "
    "PROCESSINGTIME DISTRIBUTION=PDIST, MEAN=PTIME, OFFSET=PTIME2, PT UNITS=PTUNITS, "
    "CASCADING INTERVAL=INTERVAL, C Units=INTERVALUNITS, BATCH MINIMUM=BATCHMN, "
    "BATCH MAXIMUM=BATCHMX, SETUP=SETUP, WHEN=WHEN, SETUP DISTRIBUTION=SDIST, SETUP TIME=STIME, "
    "OFFSET=STIME2, ST UNITS=STUNITS, STEP FOR LTL DEDICATION=DEDICATED, "
    "REWORK PROBABILITY in %=REWORK, R UNIT=RWKTYPE, STEP FOR REWORK=RWKSTEP, "
    "PROCESSING PROBABILITY in % (Sampling)=StepPercent, STEP FOR CRITICAL QUEUE TIME=STEP_CQT, "
    "CQT=CQT, CQTUNITS=CQTUNITS",
    "Lotrelease": "PRODUCT NAME=PARTFAM, ROUTE NAME=ROUTE, LOT NAME/TYPE=LOT, PRIORITY=PRIOR, "
    "SUPERHOTLOT=SUPERHOTLOT, WAFERS PER LOT=PIECES, START DATE=START, RELEASE DISTRIBUTION=RDIST, "
    "RELEASE INTERVAL=REPEAT, R UNITS=RUNITS, LOTS PER RELEASE=LOTSPERRPT, DUE DATE=DUE",
    "List": "PRODUCT NAME=PARTFAM, ROUTE NAME=ROUTE, LOT NAME/TYPE=LOT, PRIORITY=PRIOR, "
    "WAFERS PER LOT=PIECES, START DATE=START, DUE DATE=DUE",
    "Setups": "SETUP GROUP NAME, CURRENT SETUP=CURSETUP, NEW SETUP=NEWSETUP, SETUP TIME=STIME, "
    "ST UNITS=STUNITS, MINMAL NUMBER OF RUNS=MINRUN",
    "Transport": "FROM LOCATION=FROMLOC, TO LOCATION=TOLOC, TRANSPORTTIME DISTRIBUTION=DDIST, "
    "MEAN=DTIME, OFFSET=DTIME2, TT UNITS=DUNITS",
}
_RANKS = {
    "highest lotpriority": "rank_HP",
    "least setuptime": "rank_RSETUP",
    "fifo": "rank_FIFO",
    "cr": "rank_CR",
    "critical ratio": "rank_CR",
    "edd": "rank_EDD",
}
_WORDS = {
    "STNCAP": {"no": "1", "yes": "2"},
    "BATCHCRITF": {"same product and same step": "crit_samepartfam|crit_samestepname"},
    "BATCHPER": {"wafer": "piece"},
    "RULE": {
        "superhotlotfirst_and_reservation": "rule_HotLotFIRST",
        "setupavoidancerule": "rule_LSSU",
    },
    **dict.fromkeys(("FWLRANK", "FWLRANK2", "FWLRANK3"), _RANKS),
    "WAKERESRANK": {"wake up least setuptime": "wake_LeastSetupTime"},
    "RESTYPE": {"toolgroup": "stnfam", "area": "stngrp"},
    "PMCALTYPE": {"time based (calendar)": "mtbpm_by_cal", "counter based": "mtbpm_by_pieces"},
    "DOWNCALTYPE": {"time based (calendar)": "mttf_by_cal"},
    **{column: {"wafer": "pieces"} for column in ("MTBPMUNITS", "FOAUNITS")},
    "PTPER": {"wafer": "per_piece", "lot": "per_lot", "batch": "per_batch"},
}
_ROUNDING = 1e-3  # of an interval over its step's mean time


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._grids = {_title(grid): grid for grid in read_grids(path, Layout(), None) if grid.top}

    def rows(self, title: str, kind: str | None = None) -> list[Row]:
        found = [grid for name, grid in self._grids.items() if name_key(name) == name_key(title)]
        if not found:
            raise InputError(f"{self.path} has no sheet {title!r}, so it is no SMT2020 workbook.")
        sheet = Sheet(_table(found[0], _HEADINGS[kind or title]), _WORDS)
        sheet.warn_unless("SUPERHOTLOT", ["no"])
        return list(sheet)

    def streams(self) -> list[Row]:
        """A row with no start only declares a type."""
        return [row for row in self.rows("Lotrelease") if row.text("START") or row.text("REPEAT")]

    def listed_lots(self) -> list[Row]:
        titles = [t for t in self._grids if re.fullmatch("lotrelease.+", name_key(t))]
        return [row for title in titles for row in self.rows(title, "List")]

    def model(self) -> ModelRows:
        listed = self.listed_lots()
        with_lists = {row.text("ROUTE").lower() for row in listed}
        streams = self.streams()
        families = {r.text("ROUTE").lower(): r.text("PARTFAM") for r in (*streams, *listed)}
        parts = {
            title[len("Route_") :]: Part(
                families.get(title.lower()) or title, title, self.rows(title, "Route")
            )
            for title in sorted(self._grids, key=lambda title: (len(title), title))
            if title.lower().startswith("route_")
        }
        if not parts:
            raise InputError(f"{self.path} has no route. Add a sheet such as 'Route_Product_1'.")
        _warn_of_damage(parts)
        setups = self.rows("Setups")
        return ModelRows(
            name=self.path.stem,
            start=None,
            setup_adds_delay=False,
            type_column="LOT",
            tools=self.rows("Toolgroups"),
            parts=parts,
            orders=[r for r in streams if r.text("ROUTE").lower() not in with_lists] + listed,
            setups=setups,
            setup_groups=setups,
            transport=self.rows("Transport"),
            breakdowns=self.rows("Breakdown"),
            maintenance=self.rows("PM"),
            attachments=[],
        )


def _title(grid: Grid) -> str:
    return grid.source.rpartition(", sheet ")[2][1:-1].strip()


def _table(grid: Grid, headings: str) -> Table:
    """A column is found by its heading, or else, if that is spelt otherwise, by its position."""
    line, names = grid.top[0][0], [tidy(cell) for cell in grid.top[0][1]]
    free = {place: name_key(name) for place, name in enumerate(names) if name}
    columns, places = [], []
    for entry in headings.split(", "):
        heading, _, column = entry.partition("=")
        place = next((at for at, key in free.items() if key == name_key(heading)), None)
        if place is not None:
            del free[place]  # a heading such as OFFSET comes twice
        columns.append((heading, column))
        places.append(place)
    hot = [place for place, key in free.items() if key == "superhotlot"]  # in some lists
    ours = {"SUPERHOTLOT": hot} if hot else {}
    for position, ((heading, column), place) in enumerate(zip(columns, places, strict=True)):
        if column and place is None and (position not in free or position in hot):
            raise InputError(f"{grid.source}, line {line}: no column is named {heading!r}. Add it.")
        if column:
            ours[column] = [position if place is None else place]
    header = Header(grid, line, names, ours)
    return Table(header, read_body(header), Layout(dates="mdy"), ())


def _warn_of_damage(parts: dict[str, Part]) -> None:
    """In the AutoSched files, interval over mean time is one constant for each tool family."""
    ratios = defaultdict(list)
    for part in parts.values():
        for row in part.steps:
            interval, mean = row.time("INTERVAL", "INTERVALUNITS"), row.time("PTIME", "PTUNITS")
            if interval and mean:
                ratios[row.text("STNFAM")].append((interval / mean, row))
    odd = []
    for steps in ratios.values():
        # An engineering route copies the steps of another, and must not outvote the rest.
        distinct = {(ratio, row.text("PTIME")) for ratio, row in steps}
        counts = Counter(round(ratio, 3) for ratio, _ in distinct)
        usual = max(counts, key=lambda ratio: (counts[ratio], ratio))
        odd += [(usual / ratio, row) for ratio, row in steps if abs(ratio - usual) > _ROUNDING]
    if odd:
        factor, row = max(odd, key=lambda each: each[0])
        value = row.needed("INTERVAL")
        example = row.error("INTERVAL", f"{value:g}, where {value * factor:.4g} would fit")
        warn(
            f"{len(odd)} cascading intervals do not have their tool family's usual ratio to the "
            f"process time, such as {example}. The published workbooks have lost zeros there, so "
            "this fab is not the one of the authors' reports. Use the AutoSched folder for that."
        )
