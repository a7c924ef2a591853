"""Official SMT2020 folders and workbooks, on a small model of our own."""

import pytest

from fabgym import FabgymWarning, InputError
from fabgym.fab import load_fab, read_smt2020, simulate
from tests.fab.small_smt2020 import FILES, SHEETS, write_folder, write_workbook

pytestmark = pytest.mark.filterwarnings("error")


def test_an_official_folder_runs_as_worked_by_hand(tmp_path):
    fab = load_fab(write_folder(tmp_path))
    assert fab == load_fab(tmp_path)
    assert [each.rule for each in fab.stations.values()] == ["critical-ratio", "fifo"]
    run = simulate(fab, 1, events=True)
    assert list(run.lots) == ["O_Lot_1", "O_E_Lot_1"]
    # The 25 wafers of 06:00 wait for the 4 of 08:00. The oven takes 1 + 120, and transport 5.
    oven, ion = (run.events[run.events["station"] == name] for name in ("Oven", "Ion"))
    assert oven[["job", "start", "end"]].to_numpy().tolist() == [[0, 480, 601]] * 2
    # The first lot takes 20 + 1 + 3 + 24 * 2. The second follows after 25 * 2, despite the setup.
    first, second = ion.sort_values("start").itertuples()
    assert (first.start, first.end, second.start, second.due) == (606, 678, 656, 600)
    assert second.end - second.setup == pytest.approx(656 + 1 + 3 + 3 * 2)
    assert 6 < second.setup < 14
    assert second.setup != 10
    assert [each.on_time for each in run.lots.values()] == [1, 0]


def test_the_options_of_the_folder_and_of_the_reader(tmp_path):
    folder = write_folder(tmp_path, {"options.def": ("SEQ_ADDS_SETUP_DELAYS|N", "")})
    setups = [each.setup for each in load_fab(folder).stations.values()]
    assert [(each.delays_next, each.avoid) for each in setups] == [(True, False)] * 2
    fab = read_smt2020(folder, rank_rsetup=True, lead_time_spread=0.2)
    assert [each.setup.avoid for each in fab.stations.values()] == [False, True]
    assert fab.orders["O_Lot_1"].lead_time_spread == 0.2


def test_batches_keep_routes_apart_unless_they_go_by_family(tmp_path):
    change = {"tool.txt": ("crit_samepartfam¦crit_samestepname", "crit_sameroutestep")}
    events = simulate(write_folder(tmp_path, change), 2, events=True).events
    assert set(events["type"]) == {"O_Lot_1"}


def test_a_workbook_is_the_same_fab_as_its_folder(tmp_path):
    # A workbook starts with its first lot, and its names differ.
    folder = write_folder(tmp_path, {"options.def": ("01/01/18 00:00:00", "01/01/18 06:00:00")})
    book = write_workbook(tmp_path / "model.xlsx")
    theirs, ours = (simulate(read_smt2020(each), 100, events=True) for each in (book, folder))
    assert list(theirs.lots) == ["Regular_Lot_1", "Engineering_Lot_1"]
    columns = ["lot", "station", "arrival", "start", "end", "setup", "due"]
    assert len(ours.events) > 150
    assert theirs.events[columns].equals(ours.events[columns])


def test_a_missing_list_is_an_error_until_another_file_stands_in(tmp_path, cli):
    whole = load_fab(write_folder(tmp_path / "whole"))
    folder = write_folder(tmp_path, {"E_order.txt": None, "other.txt": FILES["E_order.txt"]})
    refused = cli("simulate", folder)
    assert refused.status == 2
    assert "options.def, line 7, column 3: the folder has no E_order.txt" in refused.err
    assert "--orders FILE" in refused.err
    book = write_workbook(tmp_path / "model.xlsx")
    pointer = tmp_path / "fab.toml"
    pointer.write_text('[smt2020]\nmodel = "Small_Model.asd"\norders = ["model.xlsx"]\n')
    for orders in book, ["other.txt"], ["order.txt", folder / "other.txt", "WIP.txt"]:
        assert read_smt2020(folder, orders=orders) == whole
    assert load_fab(pointer) == whole
    result = cli("simulate", folder, "--orders", book, "--days", 2, "--json").json()
    assert result["lots"]["O_E_Lot_1"]["finished"] == 2
    with pytest.warns(FabgymWarning, match="no order file releases part_E1"):
        read_smt2020(folder, orders="order.txt")


def test_a_workbooks_list_takes_the_place_of_the_streams_of_its_routes(tmp_path):
    listed = (
        "PRODUCT NAME|ROUTE NAME|LOT NAME/TYPE|PRIORITY|SUPERHOTLOT|WAFERS PER LOT|START DATE|"
        "DUE DATE\nProduct_1|Route_Product_1|HotLot_1_7|20|no|25|2018-01-03 00:00|2018-01-04 00:00"
    )
    book = write_workbook(tmp_path / "model.xlsx", {"Lotrelease - variable due dates": listed})
    assert list(load_fab(book).lot_lists) == ["Engineering_Lot_1", "HotLot_1"]
    fab = read_smt2020(write_folder(tmp_path), orders=book)
    hot = fab.lot_lists["O_HotLot_1"]
    assert (fab.orders, hot.priority, hot.release, hot.due) == ({}, 20, (2880,), (4320,))


def test_a_folder_of_several_models_names_them(tmp_path):
    for name in "ab":
        write_folder(tmp_path / name)
    with pytest.raises(InputError, match=r"several models. Name one: .*a.Small_Model.asd, "):
        load_fab(tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("options.def", "01/01/18", "31/01/18", "line 1, column 2: '31/01/18 00:00:00' is no date"),
        ("options.def", "DELAYS|N", "DELAYS|perhaps", "line 19, column 2: write Y or N"),
        ("options.def", "file|setup.txt", "setup.txt", "line 10, column 2: write `file`"),
        ("options.def", "pmcal.txt", "pm.txt", "line 17, column 3: the folder has no pm.txt"),
        ("tool.txt", "||rank_CR", "||rank_SPT", "line 3, column 'FWLRANK'"),
        ("tool.txt", "Oven|rule", "|rule", "line 2, column 'STNFAM': name the family"),
        ("tool.txt", "|2|1|", "|2|1.5|", "line 5, column 'STNQTY': must be a whole number"),
        ("tool.txt", "¦crit_samestepname", "", "line 2, column 'BATCHCRITF'"),
        ("route_1.txt", "|2||hr", "|-2||hr", "line 2, column 'PTIME': must lie between 0"),
        ("route_1.txt", "|26|50", "|26|20", "line 2, column 'BATCHMX'"),
        ("route_1.txt", "|07|", "|bake|", "line 3, column 'STEP'"),
        ("route_1.txt", "|07|Ion", "|07|Oven", "line 3, column 'PartInterval': Oven does not"),
        ("route_E1.txt", "always", "sometimes", "line 3, column 'WHEN'"),
        ("route_E1.txt", "|26|50", "|26|75", "line 2, column 'STEP': shares a batch group"),
        ("setup.txt", "|10|4|", "|10|14|", "line 3, column 'STIME2'"),
        ("setupgrp.txt", "argon|1", "argon|1|5", "line 3, column 'MINQUEUE'"),
        ("order.txt", "|1|day", "|0|day", "line 2, column 'REPEAT'"),
        ("order.txt", "01/02/18 06", "01/01/18 05", "line 2, column 'DUE': lies before"),
        ("E_order.txt", "b|part_E1", "b|part_E2", "line 3, column 'PART': unknown part"),
        ("E_order.txt", "|9|", "|0|", "line 3, column 'PIECES'"),
        ("E_order.txt", "01/02/18 08", "12/30/17 08", "line 3, column 'START'"),
        ("E_order.txt", "01/13/18 08:00:00", "soon", "line 3, column 'DUE'"),
        ("WIP.txt", "ORDER\n", "ORDER\nw|part_1|10|25||7", "line 2, column 'CURSTEP'"),
    ],
)
def test_a_broken_file_is_named_with_line_and_column(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}, {message}"):
        load_fab(write_folder(tmp_path, {name: (old, new)}))


@pytest.mark.parametrize(
    ("sheet", "old", "new", "message"),
    [
        ("Toolgroups", "|FIFO", "|LIFO", "line 4, column 'Ranking 3'"),
        ("Route_Product_1", "|Wafer|", "|Die|", "line 3, column 'PROCESSING UNIT'.*lot, wafer"),
        ("Route_Product_E1", "|10|4|", "|10|x|", "line 3, column 'OFFSET'"),
        ("PM", "|Ion|", "|Iron|", "line 2, column 'TYPE NAME'.*Did you mean 'Ion'"),
        ("Lotrelease", "2018-01-02 06:00", "43102", "line 2, column 'DUE DATE'.*no date"),
        (
            "Lotrelease Engineering",
            "_E1|Engineering_Lot_1_2",
            "_9|x",
            "line 3, column 'ROUTE NAME'",
        ),
        ("Transport", "|MEAN|", "||", "line 1: no column is named 'MEAN'"),
    ],
)
def test_a_broken_sheet_is_named_with_line_and_column(tmp_path, sheet, old, new, message):
    with pytest.raises(InputError, match=f"model.xlsx, sheet '{sheet}', {message}"):
        load_fab(write_workbook(tmp_path / "model.xlsx", {sheet: (old, new)}))


def test_an_interval_that_has_lost_a_zero_is_warned_of(tmp_path):
    more = "r|3|||Ion|Wafer|constant|6||min|4|min\nr|4|||Ion|Wafer|constant|45||min|3|min\n"
    book = write_workbook(
        tmp_path / "b.xlsx", {"Route_Product_1": SHEETS["Route_Product_1"] + more}
    )
    with pytest.warns(FabgymWarning, match="line 5, column 'CASCADING INTERVAL': 3, where 30"):
        load_fab(book)


def test_the_real_workbook_is_its_folder_but_for_the_damage(reference_data):
    folder = load_fab(reference_data / "smt2020" / "HVLM_Model.asd")
    with pytest.warns(FabgymWarning) as caught:
        book = load_fab(reference_data / "smt2020" / "SMT_2020_Model_Data_-_HVLM.xlsx")
    super_hot, damage = (str(each.message) for each in caught)
    assert "SUPERHOTLOT" in super_hot
    assert damage.startswith("25 cascading intervals")
    assert book.stations == folder.stations == load_fab(reference_data / "smt2020-hvlm").stations
    for number in "34":
        theirs = book.products[f"Product_{number}"].route
        for ours, step in zip(folder.products[f"part_{number}"].route, theirs, strict=True):
            aside = {"time", "batch_group", "interval", "wafer_interval"}
            assert step.model_dump(exclude=aside) == ours.model_dump(exclude=aside)
            assert step.time.average == pytest.approx(ours.time.average)
