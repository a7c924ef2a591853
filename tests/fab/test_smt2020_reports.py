"""`fabgym reproduce smt2020`, on a small model worked by hand, and on the real ones."""

import numpy as np
import pytest

from baselines.papers.smt2020 import reproduce
from baselines.papers.smt2020.folders import find_models
from baselines.papers.smt2020.models import load_model
from baselines.papers.smt2020.reference import Reference, find_reference
from fabgym import InputError
from tests.fab.small_smt2020 import FILES, write_folder

# One lot a day: 121 minutes in the oven, 5 on the way, and 52 on a tool that stays set up.
STEADY = {
    "part.txt": ("Engineering|one|part_E1|route_E1.txt|r_E1\n", ""),
    "route_1.txt": ("|26|", "|25|"),
    "E_order.txt": "PART\n",
    "attach.txt": "CALNAME|CALTYPE|RESTYPE|RESNAME\n",
}
REPORTS = {
    "order.rep": """\
PERIOD|RELATIVE|ORDER|CYCLEAVG|CYCLESTD|ONTIME%|LATEAVG|ONTIMEAVG
~Report time: 01/01/2019 00:00:00 :
WarmUp|Y|O_Lot_1|9:00:00|0:01:00|50.00|1:00:00|1:00:00
~Report time: 12/31/2021 00:00:00 :
Period_3|Y|O_Lot_1|2:58:00|0:00:00|100.00|0:00:00|21:02:00
Period_3|Y|O_Init_WIP|0:00:00|0:00:00|0.00|0:00:00|0:00:00
""",
    "perf.rep": "PERIOD|RELATIVE|WIPLOTAVG\nWarmUp|Y|7\nPeriod_3|Y|0.1236\n",
    "stnfam.rep": """\
PERIOD|RELATIVE|STNFAM|LOTCOMPS|DOWN%|PM%|SETUP%|LOAD%|UTIL%|FWLAVG|WIPLOTAVG|DOWN#|LOAD#
Period_3|Y|Oven|1095|0|0|0|0.07|8.40|0|0.08|9|1095
Period_3|Y|Ion|1095|0|0|0|0.07|3.61|0|0.04|9|1095
""",
}
TABLES = {
    "model1-orders.csv": """\
days,order,cycle_days,cycle_sd_days,on_time_pct,lead_days
0-365,O_Lot_1,9,1,50,1
365-1460,O_Lot_1,0.1236,0,100,1
""",
    "model1-fab.csv": "days,wip\n0-365,7\n365-1460,0.1236\n",
    "model1-families.csv": """\
family,util_pct,setup_pct,down_pct,pm_pct,batch_lots,queue,on_tool
Oven,8.40,0,0,0,1,0,0.08
Ion,3.61,0,0,0,,0,0.04
""",
}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text.replace("|", "\t"), "utf-16")


@pytest.mark.parametrize("files", [REPORTS, TABLES])
def test_a_model_is_compared_with_reports_or_tables(tmp_path, files):
    write_folder(tmp_path, STEADY)
    write(tmp_path, files)
    reference = find_reference(find_models(tmp_path)[0], tmp_path, None)
    assert reference.orders["O_Lot_1"]["lead_days"] == pytest.approx(1)
    checks = reproduce(tmp_path).checks
    assert [check.verdict for check in checks] == ["match"] * 10
    assert checks[1].item == "Model 1, O_Lot_1, cycle days"
    assert (checks[1].printed, checks[1].computed) == pytest.approx((178 / 1440,) * 2, rel=1e-4)


def test_the_command_fails_on_a_mismatch_and_says_what_it_lacks(tmp_path, cli, monkeypatch):
    monkeypatch.delenv("FABGYM_DATA", raising=False)
    lacking = cli("reproduce", "smt2020")
    assert (lacking.status, "fernuni-hagen.de" in lacking.err) == (2, True)
    folder = write_folder(tmp_path / "data", STEADY)
    assert "--reference" in cli("reproduce", "smt2020", "--data", folder).err
    write(tmp_path / "theirs", {name: t.replace("8.40", "9.50") for name, t in REPORTS.items()})
    result = cli("reproduce", "smt2020", "--data", folder, "--reference", "theirs", "--jobs", 1)
    assert result.status == 1
    wrong = [line for line in result.out.splitlines() if line.endswith("  mismatch")]
    assert [line[:22] for line in wrong] == ["Model 1, % busy: Oven,"]


def test_another_models_reference_is_refused(tmp_path):
    write_folder(tmp_path, STEADY)
    write(tmp_path, {name: text.replace("O_Lot_1", "O_Lot_9") for name, text in TABLES.items()})
    with pytest.raises(InputError, match="do not share O_Lot_1, O_Lot_9"):
        reproduce(tmp_path)


def test_stand_ins_for_the_lists_of_model_4(tmp_path):
    parts = FILES["part.txt"] + "".join(
        f"{group}|one|part_{name}|route_1.txt|r_1\n"
        for group, name in (("Saleable", "2"), ("Saleable", "3"), ("Engineering", "E2"))
    )
    options = "|file|order.txt", "|file|~order.txt\n|file|order_high_SL.txt"
    write_folder(tmp_path, {"part.txt": parts, "options.def": options, "E_order.txt": None})
    names = "O_E_Lot_1", "O_E_HotLot_1", "O_E_Lot_2", "O_E_HotLot_2"
    reference = Reference(0, 70, 0, {name: {"lead_days": 10} for name in names}, {})
    (model,) = find_models(tmp_path)
    fab, remark = load_model(model, tmp_path, reference)
    assert (model.number, fab.orders["O_Lot_1"].lead_time_spread) == (4, 0.2)
    assert "lacks order_high_SL.txt and E_order.txt" in remark
    assert [len(fab.lot_lists[name].release) for name in names] == [320, 80, 320, 80]
    lots = fab.lot_lists["O_E_Lot_2"]
    assert {time % (7 * 1440) for time in lots.release} == {480, 2 * 1440 + 480}
    assert (lots.product, set(lots.wafers)) == ("part_E2", set(range(1, 11)))
    leads = np.subtract(lots.due, lots.release) / 1440
    assert (leads.min(), leads.max()) == pytest.approx((8, 12), abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_authors_reports_are_met(reference_data):
    checks = reproduce(reference_data).checks
    assert {check.item[:7] for check in checks} >= {"Model 1", "Model 3"}
    assert [check for check in checks if check.verdict != "match"] == []
