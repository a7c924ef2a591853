"""A tiny fab of our own as an official SMT2020 folder, and as a workbook. | stands for a tab."""

from datetime import datetime

import openpyxl

_ROUTE = """\
ROUTE|STEP|STNFAM|PDIST|PTIME|PTIME2|PTUNITS|PTPER|BATCHMN|BATCHMX|SETUP|WHEN|PartInterval|PartIntUnits
{route}|bake|Oven|constant|2||hr|per_batch|26|50
{route}|07|Ion|constant|3||min|per_piece|||{setup}|{when}|2|min
"""
FILES = {
    "options.def": """\
SIM_START|01/01/18 00:00:00||
COMMENT_CHARACTER|~
PRODUCT_FILES|file|part.txt
STATION_FILES|file|tool.txt
ORDER_FILES|file|~old.txt
|file|order.txt
||E_order.txt
|file|WIP.txt
OPERATOR_FILES|none
SETUP_FILES|file|setup.txt
SETUPGROUP_FILES|file|setupgrp.txt
ACTIONLIST_FILES|file|$ASI/lib/stdactl.txt
ROUTE_FILES|file|route_1.txt
|file|route_E1.txt
FROMTO_FILES|file|fromto.txt
DOWNCAL_FILES|file|downcal.txt
PMCAL_FILES|file|pmcal.txt
ATTACH_FILES|file|attach.txt
SEQ_ADDS_SETUP_DELAYS|N
""",
    "tool.txt": """\
STNFAM|RULE|FWLRANK|BATCHCRITF|LTIME|LTUNITS|STNCAP|STNQTY|STNGRP|STNFAMLOC|SETUPGRP
Oven|rule_FIRST|rank_HP|crit_samepartfam¦crit_samestepname|1|min|||Hot|Fab
||rank_CR
|||||
Ion|rule_LSSU|rank_HP||1|min|2|1|Implant|Fab|Gas
||rank_RSETUP
||rank_FIFO
""",
    "part.txt": """\
PARTGRP|PARTFAM|PART|ROUTEFILE|ROUTE
Saleable|one|part_1|route_1.txt|r_1
Engineering|one|part_E1|route_E1.txt|r_E1
""",
    "route_1.txt": _ROUTE.format(route="r_1", setup="argon", when="need"),
    "route_E1.txt": _ROUTE.format(route="r_E1", setup="trial", when="always"),
    "order.txt": """\
LOT|PART|PRIOR|PIECES|START|RDIST|REPEAT|RUNITS|RPT#|LOTSPERRPT|DUE|ORDER|HOTLOT
Lot_1|part_1|10|25|01/01/18 06:00:00|constant|1|day|9000||01/02/18 06:00:00|O_Lot_1|no
""",
    "E_order.txt": """\
LOT|PART|PRIOR|PIECES|START|DUE|ORDER
a|part_E1|10|4|01/01/18 08:00:00|01/01/18 10:00:00|O_E_Lot_1
b|part_E1|10|9|01/02/18 08:00:00|01/13/18 08:00:00|O_E_Lot_1
""",
    "WIP.txt": "LOT|PART|PRIOR|PIECES|START|CURSTEP|DUE|ORDER\n",
    "setup.txt": """\
CURSETUP|NEWSETUP|SDIST|STIME|STIME2|STUNITS
|argon|constant|20||min
|trial|uniform|10|4|min
""",
    "setupgrp.txt": "SETUPGRP|SETUP|MINRUN|MINQUEUE\nGas|other|3\n|argon|1\n",
    "fromto.txt": "FROMLOC|TOLOC|DDIST|DTIME|DTIME2|DUNITS\nFab|Fab|constant|5||min\n",
    "downcal.txt": """\
DOWNCALNAME|DOWNCALTYPE|MTTFDIST|MTTF|MTTFUNITS|MTTRDIST|MTTR|MTTRUNITS
Break|mttf_by_cal|constant|19|day|constant|1|day
""",
    "pmcal.txt": """\
PMCALNAME|PMCALTYPE|MTBPM|MTBPMUNITS|MTTRDIST|MTTR|MTTR2|MTTRUNITS
Clean|mtbpm_by_pieces|900|pieces|uniform|4|1|hr
""",
    "attach.txt": """\
CALNAME|CALTYPE|RESTYPE|RESNAME|FOADIST|FOA|FOAUNITS
Break|down|stngrp|Hot|constant|10|day
Clean|pm|stnfam|Ion|constant|800
""",
}

_STEPS = """\
ROUTE|STEP|STEP DESCRIPTION|AREA|TOOLGROUP|PROCESSING UNIT|PROCESSINGTIME DISTRIBUTION|MEAN|OFFSET|\
PT UNITS|CASCADING INTERVAL|C Units|BATCH MINIMUM|BATCH MAXIMUM|SETUP|WHEN|SETUP DISTRIBUTION|\
SETUP TIME|OFFSET|ST UNITS|STEP FOR LTL DEDICATION|REWORK PROBABILITY in %|R UNIT|STEP FOR REWORK|\
PROCESSING PROBABILITY in % (Sampling)|STEP FOR CRITICAL QUEUE TIME|CQT|CQTUNITS
r|1|||Oven|Batch|constant|2||hr|||26|50
r|2|||Ion|Wafer|constant|3||min|2|min|||{setup}
"""
SHEETS = {
    "Toolgroups": """\
AREA|TOOLGROUP|NUMBER OF TOOLS|CASCADINGTOOL|BACTHINGTOOL|BATCHCRITERION|BATCHING UNIT|LOADINGTIME|\
LT UNITS|UNLOADINGTIME|ULT UNITS|TOOLGROUPLOCATION|DISPATCHING|Ranking 1|Ranking 2|Ranking 3|\
TOOL WAKE UP Ranking
Hot|Oven|1||YES|Same Product and Same Step|Wafer|1|min|||Fab|SuperHotLotFIRST_and_Reservation|\
Highest Lotpriority||Critical Ratio

Implant|Ion|1|YES||||1|min|||Fab|Setupavoidancerule|Highest Lotpriority|Least Setuptime|FIFO
""",
    "PM": """\
PM EVENT NAME|PM EVENT VALID FOR TYPE|TYPE NAME|PM TYPE|MTBeforePM|MTBPM UNITS|TTR DISTRIBUTION|\
MEAN|OFFSET|TTR UNITS|FIRST ONE AT DISTRIBUTION|FOA|FOA UNITS
Clean|toolgroup|Ion|counter based|900|Wafer|uniform|4|1|hr|constant|800
""",
    "Breakdown": """\
DOWN EVENT NAME|DOWN EVENT VALID FOR TYPE|TYPE NAME|DOWN TYPE|TTF DISTRIBUTION|MTTF|MTTF UNITS|\
TTR DISTRIBUTION|MTTR|MTTR UNITS|FIRST ONE AT DISTRIBUTION|FOA|FOA UNITS
Break|area|Hot|time based (calendar)|constant|19|day|constant|1|day|constant|10|day
""",
    "Route_Product_E1": _STEPS.format(setup="trial|always|uniform|10|4|min"),
    "Route_Product_1": _STEPS.format(setup="argon|need"),
    "Lotrelease": """\
PRODUCT NAME|ROUTE NAME|LOT NAME/TYPE|PRIORITY|SUPERHOTLOT|WAFERS PER LOT|START DATE|\
RELEASE DISTRIBUTION|RELEASE INTERVAL|R UNITS|LOTS PER RELEASE|DUE DATE|Release Scenario
Product_1|Route_Product_1|Regular_Lot_1|10|no|25|2018-01-01 06:00|constant|1|day|1|2018-01-02 06:00
Product_1|Route_Product_E1|Engineering_Lot_1|10|no
""",
    "Lotrelease Engineering": """\
PRODUCT NAME|ROUTE NAME|LOT NAME/TYPE|PRIORITY|WAFERS PER LOT|START DATE|DUE DATE|Release Scenario
Product_1|Route_Product_E1|Engineering_Lot_1_1|10|4|2018-01-01 08:00|2018-01-01 10:00|a remark
Product_1|Route_Product_E1|Engineering_Lot_1_2|10|9|2018-01-02 08:00|2018-01-13 08:00
""",
    "Setups": """\
SETUP GROUP NAME|CURRENT SETUP|NEW SETUP|SETUP TIME|ST UNITS|MINMAL NUMBER OF RUNS
Gas||argon|20|min|1
""",
    "Setup_Matrix_Implant_Gas": "|A picture for people\n",
    "Transport": """\
FROM LOCATION|TO LOCATION|TRANSPORTTIME DISTRIBUTION|MEAN|OFFSET|TT UNITS
Fab|Fab|constant|5||min
""",
}


def changed(texts, changes):
    """Each change is a name and its new text, None for no such file, or an (old, new) pair."""
    texts = dict(texts)
    for name, change in (changes or {}).items():
        if isinstance(change, tuple):
            assert change[0] in texts[name]
            change = texts[name].replace(*change)
        texts[name] = change
    return {name: text for name, text in texts.items() if text is not None}


def write_folder(parent, changes=None):
    folder = parent / "Small_Model.asd"
    folder.mkdir(parents=True)
    for name, text in changed(FILES, changes).items():
        text = text.replace("|", "\t").replace("¦", "|")
        (folder / name).write_text(text, "utf-16", newline="\r\n")
    return folder


def write_workbook(path, changes=None):
    def cell(text):
        if text.startswith("2018-"):
            return datetime.fromisoformat(text)
        return float(text) if text.replace(".", "").isdigit() else text or None

    book = openpyxl.Workbook()
    for title, text in changed(SHEETS, changes).items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([cell(each) for each in line.split("|")])
    book.save(path)
    return path
