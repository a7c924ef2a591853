import copy
import csv
import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import InputError
from fabgym.fab import load_fab, simulate
from tests.fab.random_fabs import random_fabs

SAMPLE = Path(__file__).parent.parent / "samples" / "fab-v1.toml"


def test_the_version_1_sample_opens_whole():
    fab = load_fab(SAMPLE)
    assert fab.release_rates() == pytest.approx({"logic": 0.6 + 1 / 48, "memory": 0.4})
    assert fab.raw_process_time("logic") == pytest.approx(5.2 + 1 / 0.95)
    assert fab.loads()["furnace"] == pytest.approx(((0.6 + 1 / 48) + 0.5) / 2 / (1 - 6 / 168))


@pytest.mark.parametrize("source", [SAMPLE, "intel", "II"])
def test_a_fab_survives_being_written_out(source):
    fab = load_fab(source)
    assert load_fab(fab.model_dump(mode="json")).model_dump() == fab.model_dump()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("machines = 2", "machine = 2", "stations.furnace.machine: unknown key.*mean 'machines'"),
        ('station = "litho"', 'station = "lito"', r"logic.route\[1\].station.*mean 'litho'"),
        ("time = 4 ", "time = -4 ", r"route\[0\].time: a time must lie between 0"),
        ('"gamma"', '"gama"', "Did you mean 'gamma'"),
        (", scv = 0.5", "", "gamma time takes scv and mean, but has mean"),
        ("step = 3", "step = 5", "rework.step: must be this step or an earlier one"),
        ("probability = 0.05", "probability = 1", "less than or equal to 0.99"),
        ("memory = 0.4", "memry = 0.4", "release.mix: unknown product 'memry'"),
        ('"hour"', '"fortnight"', "unknown time unit"),
        ("rate = 1.0", "rate = nan", "release.rate"),
        ("min = 1", "min = 5", "min must not exceed max"),
        ("machines = 2", "machines = true", "machines"),
        ("format_version = 1", "format_version = 2", "Upgrade fabgym"),
        ("[release]", "[release", "line"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"bad\.toml.*{message}"):
        load_fab(path)


def test_a_run_that_would_never_end_is_refused_at_once():
    with pytest.raises(InputError, match="Shorten the run"):
        simulate(SAMPLE, 1e11)


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


ODD = [
    None,
    -1,
    0,
    1,
    2,
    1e-300,
    1e-9,
    0.999,
    300,
    1e12,
    10**30,
    float("inf"),
    "",
    "x",
    [],
    {},
    True,
]


@settings(max_examples=250)
@given(st.one_of(random_fabs(), st.just(tomllib.loads(SAMPLE.read_text()))), st.data())
def test_a_damaged_fab_is_refused_or_runs_within_bounds(description, data):
    description = copy.deepcopy(description)
    for _ in range(data.draw(st.integers(1, 2))):
        *path, last = data.draw(st.sampled_from(list(places(description))))
        holder = description
        for key in path:
            holder = holder[key]
        holder[last] = copy.copy(data.draw(st.sampled_from(ODD)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            result = simulate(description, 0.25)
    except InputError:
        return
    assert all(0 <= lots.finished <= lots.released for lots in result.lots.values())


def test_the_command_reports_intervals_and_writes_events_and_pictures(cli, tmp_path):
    path = tmp_path / "fab.toml"
    path.write_text(SAMPLE.read_text().replace("orders.hot", 'orders."=$hot[1]$"'))
    run = "simulate", path, "--days", 30, "--replications", 3
    files = "--events", "events.csv", "--gantt", "gantt.png", "--plot", "plot.svg"
    result = cli(*run, *files, "--json").json()
    singles = [simulate(path, 30, seed=seed).lots["logic"].cycle_time_days for seed in range(3)]
    logic = result["lots"]["logic"]
    assert logic["cycle_time_days"] == pytest.approx(sum(singles) / 3)
    spread = (sum((each - sum(singles) / 3) ** 2 for each in singles) / 2 / 3) ** 0.5
    low, high = logic["ci95"]["cycle_time_days"]
    # Student's on one side, and wider on the side to which the runs lean.
    sides = sorted([logic["cycle_time_days"] - low, high - logic["cycle_time_days"]])
    assert sides[0] == pytest.approx(4.3027 * spread, rel=1e-4)
    furnace = result["stations"]["furnace"]
    assert furnace["utilisation"] > 0.9 > 0.7 > furnace["batch_fill"]
    assert result["bottleneck"] in ("litho", "etch")
    with open("events.csv") as written, open(SAMPLE.with_name("events-v1.csv")) as sample:
        rows = list(csv.DictReader(written))
        first_columns = [name for name in rows[0] if name not in ("due", "time_unit")]
        assert first_columns == csv.DictReader(sample).fieldnames
    assert {row["type"] for row in rows} == {"logic", "memory", "'=$hot[1]$"}
    assert Path("gantt.png").read_bytes().startswith(b"\x89PNG")
    assert "=$hot[1]$" in cli(*run).out
    again = cli(*run, *files)
    assert (again.status, again.out) == (2, "")
    assert "events.csv exists" in again.err
