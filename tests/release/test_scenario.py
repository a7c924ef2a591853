import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import FabgymWarning, InputError
from fabgym.fab.release import FabReleaseScenario, MiniFabScenario


def demand_of(tmp_path, text, case="intel", encoding="utf-8"):
    path = tmp_path / "demand.csv"
    path.write_text(text, encoding=encoding)
    return MiniFabScenario.load(case=case, demand=path).schedule().table.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n0\n3\n",
        "Demand\n1.5\n0\n3\n",
        "Plan for May\n\nShift;Demand\n3;3\n1;1,5\n2;0\n",
        "shift,A\n1,1.5\n2,0\n3,3\n",
        "date;demand\n14.03.2024 06:00;3\n13.03.2024 18:00;0\n13.03.2024 06:00;1,5\n",
        "date,shift,demand\n2024-03-14,1,3\n2024-03-13,2,0\n2024-03-13,1,1.5\n",
        "date,shift,demand\n2024-03-13,day,1.5\n2024-03-13,night,0\n2024-03-14,day,3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.filterwarnings("ignore:.*above the table", "error:.*hours apart")
def test_a_demand_file_as_people_save_it(tmp_path, text, encoding):
    assert demand_of(tmp_path, text, "II", encoding) == [[1.5], [0], [3]]


@pytest.mark.parametrize(
    "text",
    [
        "shift,PB,pa\n2,4,3\n1,2,1\n",
        "shift,product,demand\n1,Pa,1\n1,Pb,2\n2,Pb,4\n2,Pa,3\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no column for TW")
def test_a_demand_file_by_product(tmp_path, text):
    assert demand_of(tmp_path, text) == [[1, 2, 0], [3, 4, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shift,demand\n1,2\n3,2\n", "line 3.*3 follows 1"),
        ("shift,Pa,Pb\n", "a header but no rows"),
        ("shift,demand (lots/day)\n1,2\n", "line 1.*Give lots per shift"),
        ("shift,Pa (lots/shift),Pb (wafers),TW\n1,2,50,0\n", "'wafers' is not understood"),
        ("demand\n1\n-2\n", "line 3.*0 lots or more"),
        ("shift,demand\n1,2\n2,\n", "line 3"),
        ("Pa,Pbb\n1,2\n", "Did you mean 'Pb'"),
        ("product,demand\nPa,1\nPa,2\nPb,1\n", "unequal"),
        ("product,demand\nPx,1\n", "unknown product"),
        ("week,lots\n1,2\n", "demand"),
    ],
)
def test_a_faulty_demand_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        demand_of(tmp_path, text)


def test_a_product_without_a_column_is_named(tmp_path):
    with pytest.warns(FabgymWarning, match="no column for Pb, TW"):
        assert demand_of(tmp_path, "Pa\n1\n") == [[1, 0, 0]]


def test_daily_rows_are_not_taken_for_shifts_in_silence(tmp_path):
    with pytest.warns(FabgymWarning, match="24 hours apart"):
        demand_of(tmp_path, "date,demand\n2024-03-13,1\n2024-03-14,2\n")


def test_a_scenario_file_finds_its_demand_beside_it(tmp_path):
    (tmp_path / "orders.csv").write_text("4\n5\n")
    (tmp_path / "plan.toml").write_text('case = "I"\ndemand = "orders.csv"\n')
    scenario = MiniFabScenario.load(tmp_path / "plan.toml")
    assert (scenario.demand, scenario.episode_shifts()) == ((4, 5), 2)


def test_series_in_memory():
    for series in (np.array([4, 5]), pd.Series([4, 5]), pd.DataFrame({"A": [4, 5]}), range(4, 6)):
        schedule = MiniFabScenario.load(demand=series).schedule()
        assert schedule.first(3).tolist() == [[4], [5], [5]]
    total = MiniFabScenario.load(case="intel", demand=8.4).schedule().table
    np.testing.assert_allclose(total, [[5.1, 3, 0.3]])


@pytest.mark.filterwarnings("error")
def test_a_scenario_survives_being_written_down():
    for scenario in (
        MiniFabScenario.load(demand=[1, 2]),
        FabReleaseScenario.load(fab="II", demand={"A": 3}),
    ):
        assert type(scenario).load(scenario.model_dump(mode="json")) == scenario


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"demand": "stpe"}, "Did you mean 'step'"),
        ({"demand": "missing.csv"}, "missing.csv"),
        ({"demand": [1, float("nan")]}, "shift 2"),
        ({"demand": []}, "1 to"),
        ({"demand": {"B": 1}}, "unknown product"),
        ({"demand": [1], "peak_demand": 2}, "Drop one"),
        ({"case": "III"}, "case"),
        ({"shifts": 10**15}, "shifts"),
        ({"shift_length": 1e9}, "366 days"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("fabgym/MiniFab-v0", **keywords)


def test_a_fab_without_releases_needs_a_demand():
    fab = {
        "time_unit": "hour",
        "stations": {"etch": {}},
        "products": {"A": {"route": [{"station": "etch", "time": 1}]}},
    }
    with pytest.raises(InputError, match="Give `demand`"):
        FabReleaseScenario.load(fab=fab)


_NUMBER = st.sampled_from([0, 1, 2, 1e-9, 0.3, 1000, 1e4, 1e12, -1]) | st.floats(0, 50)
_FIELDS = set(MiniFabScenario.model_fields) - {"case", "demand", "quotas"}


@settings(max_examples=150)
@given(
    st.sampled_from(["I", "II", "intel"]),
    st.sampled_from(["step", "sine", "steady"]) | _NUMBER | st.lists(_NUMBER, max_size=4),
    st.dictionaries(st.sampled_from(sorted(_FIELDS)), _NUMBER, max_size=3),
    st.booleans(),
)
def test_any_scenario_is_refused_or_runs_inside_its_spaces(case, demand, fields, quotas):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FabgymWarning)
        try:
            env = gym.make("fabgym/MiniFab-v0", case=case, demand=demand, quotas=quotas, **fields)
        except InputError:
            return
        env.reset(seed=0)
        for level in (0.0, -1.0, 0.1):
            observation, reward, *_ = env.step(np.full(env.action_space.shape, level))
            assert env.observation_space.contains(observation)
            assert np.isfinite(reward)
