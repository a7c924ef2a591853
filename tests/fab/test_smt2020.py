import pytest

from fabgym import FabgymWarning, InputError
from fabgym.fab import load_fab, simulate

# A tiny fab of our own in the data set's format, with | for a tab.
FILES = {
    "tool.txt.1l": """\
STNFAM|RULE|FWLRANK|WAKERESRANK|LTIME|LTUNITS|STNCAP|STNQTY|STNGRP|STNFAMLOC|SETUPGRP
~ a comment
Oven|rule_HotLotFIRST|rank_HP;rank_RSETUP;rank_CR||1|min||2.0|Hot|Fab
Ion|rule_LSSU|rank_HP;rank_RSETUP;rank_FIFO|wake_LeastSetupTime|60|sec|2.0|1|Hot|Fab|Gas
Wait|rule_HotLotFIRST|rank_HP;rank_RSETUP;rank_FIFO||0|min||9|Wait|Delay
""",
    "part.txt": "PART|ROUTEFILE|ROUTE\np|route_1.txt|r\n",
    "route_1.txt": """\
ROUTE|STEP|STNFAM|PDIST|PTIME|PTIME2|PTUNITS|PTPER|BATCHMN|BATCHMX|SETUP|SVESTN|FORSTEP|\
PartInterval|PartIntUnits|RWKSTEP|REWORK|StepPercent|STEP_CQT|CQT|CQTUNITS
r|10|Oven|constant|2||hr|per_batch|25|50||yes|40||||||20|1|hr
r|20|Ion|constant|3||min|per_piece|||argon|||2|min
r|30|Wait|constant|30||min|per_lot
r|40|Oven|constant|1||min|per_piece
r|50|Oven|uniform|10|2|min|per_lot||||||||40|5|0
""",
    "order.txt": """\
LOT|PART|PRIOR|PIECES|START|RDIST|REPEAT|RUNITS|RPT#|LOTSPERRPT|DUE|HOTLOT
Lot|p|10|25|01/02/18 00:00:00|constant|1|day|1|1|01/03/18 12:00:00|no
""",
    "WIP.txt": """\
LOT|PART|PRIOR|PIECES|START|CURSTEP|DUE
Old|p|10|25|01/01/18 00:00:00|30|01/01/18 06:00:00
""",
    "setup.txt": "CURSETUP|NEWSETUP|STIME|STUNITS\n|argon|20|min\n|unused|5|min\n",
    "setupgrp.txt": "SETUPGRP|SETUP|MINRUN\nGas|unused|2\n|argon|7\n",
    "fromto.txt": "FROMLOC|TOLOC|DDIST|DTIME|DTIME2|DUNITS\nFab|Fab|constant|5||min\n",
    "downcal.txt": """\
DOWNCALNAME|DOWNCALTYPE|MTTFDIST|MTTF|MTTFUNITS|MTTRDIST|MTTR|MTTRUNITS
Break|mttf_by_cal|exponential|7|day|exponential|2|hr
""",
    "pmcal.txt": """\
PMCALNAME|PMCALTYPE|MTBPM|MTBPMUNITS|MTTRDIST|MTTR|MTTR2|MTTRUNITS
Clean|mtbpm_by_pieces|900|pieces|uniform|4|1|hr
""",
    "attach.txt": """\
CALNAME|CALTYPE|RESTYPE|RESNAME|FOADIST|FOA|FOAUNITS
Break|down|stngrp|Hot|constant|50|day
Clean|pm|stnfam|Ion|constant|800
""",
}


def write(folder, encoding="utf-8", change=("", "", "")):
    for name, text in FILES.items():
        text = text.replace(*change[1:]) if name == change[0] else text
        (folder / name).write_text(text.replace("|", "\t"), encoding, newline="\r\n")
    return folder


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_a_small_folder_runs_as_worked_by_hand(tmp_path, encoding):
    run = simulate(write(tmp_path, encoding), 3, events=True)
    oven, ion = run.fab.stations["Oven"], run.fab.stations["Ion"]
    assert (oven.rule, ion.rule, ion.setup.min_run) == ("critical-ratio", "fifo", {"argon": 7})
    assert [len(each.breakdowns) for each in run.fab.stations.values()] == [1, 1, 0]
    service = ion.maintenance[0]
    assert (service.first, service.every, service.time.low, service.time.high) == (
        800,
        900,
        180,
        300,
    )
    assert (run.fab.initial[0].due, run.fab.orders["Lot"].lead_time) == (360, 2160)
    assert run.fab.products["p"].route[4].rework.step == 3

    # Oven 1 + 120, transport 5, setup 20 and 3 + 24 * 2 with 1 to load, wait 30, oven 1 + 25.
    lot = run.events[run.events["lot"] == 1]
    assert (lot["departure"] - 1440).tolist() == [121, 198, 228, 254]
    assert lot["machine"].iloc[0] == lot["machine"].iloc[3]
    assert (run.lots["Lot"].finished, run.stations["Ion"].queue_limits_checked) == (1, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            ("route_1.txt", "uniform", "weibull"),
            "line 6, column 'PDIST': 'weibull' is not modelled",
        ),
        (("route_1.txt", "|Ion|", "|Ions|"), "Did you mean 'Ion'"),
        (("route_1.txt", "yes|40", "yes|45"), "the route has no step 45"),
        (("tool.txt.1l", "rank_CR", "rank_SPT"), "rank_SPT' is not modelled"),
        (("tool.txt.1l", "|2.0|1|", "|3|1|"), "STNCAP"),
        (("downcal.txt", "mttf_by_cal", "mttf_by_pieces"), "mttf_by_pieces"),
        (("fromto.txt", "Fab|Fab", "Fab|Delay"), "Fab to Delay is not modelled"),
        (("part.txt", "route_1", "route_2"), "has no route_2.txt"),
    ],
)
def test_what_cannot_be_modelled_is_an_error_that_names_it(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        load_fab(write(tmp_path, change=change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("order.txt", "|no", "|yes"), "HOTLOT = 'yes' is not modelled"),
        (("part.txt", "ROUTE\np|route_1.txt|r", "ROUTE|YIELD\np|route_1.txt|r|9"), "'YIELD'"),
    ],
)
def test_what_is_left_out_is_a_warning_that_names_it(tmp_path, change, message):
    with pytest.warns(FabgymWarning, match=message):
        load_fab(write(tmp_path, change=change))
