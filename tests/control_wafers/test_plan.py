import warnings
from pathlib import Path

import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from fabgym import InputError
from fabgym.control_wafers import ControlWafersScenario, solve

EXAMPLE = Path(__file__).parents[2] / "examples" / "data" / "control-wafers.toml"


@pytest.mark.parametrize(
    ("strategy", "cost"), [("I", 51200), ("II", 37056), ("III", 34734), ("IV", 34734)]
)
def test_optima_of_the_paper(strategy, cost):
    assert solve(strategy=strategy).cost == pytest.approx(cost, abs=1e-6)
    assert ControlWafersScenario(strategy=strategy).bound().cost == pytest.approx(cost, abs=1e-6)


def test_a_pulp_without_add_variable(monkeypatch):
    if not pulp.__version__.startswith("3."):
        pytest.skip("PuLP 4 has no other way to make a variable")
    monkeypatch.delattr(pulp.LpProblem, "add_variable", raising=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        assert solve().cost == pytest.approx(34734)


def test_of_several_optima_the_one_that_downgrades_least():
    plan = solve()
    flows = np.diag([62.3, 80.6, 129.5, 76]) + np.diag([48.4, 35.5, 19], 1)
    np.testing.assert_allclose(plan.flows, flows, atol=1e-9)
    np.testing.assert_allclose(plan.purchases, [60.7, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(plan.discards, [12.3, 12.9, 16.5, 19], atol=1e-9)


def random_instance(seed):
    random = np.random.default_rng(seed)
    grades = random.integers(1, 7)
    return {
        "demand": random.uniform(1, 300, grades),
        "new_cost": random.uniform(60, 140, grades),
        "transfer_cost": np.triu(random.uniform(5, 130, (grades, grades))),
        "max_recycle": random.uniform(0.1, 1, grades),
        "min_discard": random.uniform(0.01, 0.4, grades),
        "strategy": ("I", "II", "III", "IV", "IV")[seed % 5],
    }


def cost_in_the_papers_ratios(demand, new_cost, transfer_cost, max_recycle, min_discard, strategy):
    """Eqs. 4 to 10, with the variables A, P and P_D, solved by SciPy."""
    grades = len(demand)
    reach = {"I": -1, "II": 0, "III": 1, "IV": grades}[strategy]
    eye, zero = np.eye(grades), np.zeros((grades, grades))
    bounds = [(0, None)] * grades
    for i, j in np.ndindex(grades, grades):
        bounds.append((0, (max_recycle[i] if i == j else 1) * (0 <= j - i <= reach)))
    return linprog(
        [*new_cost, *(transfer_cost * demand[:, None]).ravel(), *np.zeros(grades)],
        A_eq=np.block(
            [[eye, np.kron(demand, eye), zero], [zero, np.kron(eye, np.ones(grades)), eye]]
        ),
        b_eq=[*demand, *np.ones(grades)],
        bounds=bounds + [(low, 1) for low in min_discard],
    ).fun


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_a_second_formulation(seed):
    instance = random_instance(seed)
    plan = solve(instance)
    assert plan.cost == pytest.approx(cost_in_the_papers_ratios(**instance), rel=1e-9)
    np.testing.assert_allclose(plan.purchases + plan.flows.sum(axis=0), instance["demand"])
    assert (plan.discards >= instance["min_discard"] * instance["demand"] - 1e-8).all()


@pytest.mark.parametrize("seed", [2, 3, 4, 6, 8, 9])
def test_shadow_prices_are_the_slopes_of_the_cost(seed):
    instance = random_instance(seed)
    plan = solve(instance)
    for name, slopes in (
        ("demand", plan.demand_price),
        ("max_recycle", plan.max_recycle_price),
        ("min_discard", plan.min_discard_price),
    ):
        for step, slope in zip(1e-5 * np.eye(len(slopes)), slopes, strict=True):
            moved = cost_in_the_papers_ratios(**{**instance, name: instance[name] + step})
            assert (moved - plan.cost) / 1e-5 == pytest.approx(slope, rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_plan_does_not_depend_on_the_currency(unit):
    plan = solve(new_cost=100 * unit, transfer_cost=np.array([80, 70, 60, 50]) * unit)
    np.testing.assert_allclose(plan.flows, solve().flows, atol=1e-9)


def test_a_prohibitive_price_does_not_blur_the_others():
    plan = solve(new_cost=[100, 1e12, 1e12, 1e12])
    assert plan.cost == pytest.approx(34734)


def test_demand_from_the_product_mix():
    # 840 * 1.05 / 28 = 31.5 lots a day, three quarters of them of the first product
    demand = ControlWafersScenario.load(EXAMPLE).demand
    assert demand == pytest.approx([31.5 * 2.5, 31.5 * 3, 31.5 * 4.25])


def test_lists_set_the_number_of_grades():
    assert ControlWafersScenario.load(demand=50).grades == 4
    assert ControlWafersScenario.load(demand=[5, 6]).transfer_cost == (80, 50)
    assert ControlWafersScenario.load(demand=9, transfer_cost=[1, 2, 3]).grades == 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"demand": [1, 2], "new_cost": [1, 2, 3]}, "new_cost has 3 entries and demand has 2"),
        ({"demand": [1, -2]}, r"demand: entry \[1\] must be a number at least 0"),
        ({"demand": [1] * 101}, "1 to 100 entries"),
        ({"demand": [1, "x"]}, "must be a number"),
        ({"max_recycle": 80}, "max_recycle: .* at most 1"),
        ({"demand": [1, 2], "transfer_cost": [[1, 2], [3]]}, "same length"),
        ({"demand": [1, 2], "transfer_cost": [[1, 2, 3], [1, 2, 3]]}, "2 rows of 2"),
        ({"demand": [1, 2], "transfer_cost": [[80, 0], [70, 70]]}, "Transpose"),
        ({"demand": {"lots": 1, "period": 1, "mix": [1, 1], "uses": [[1]]}}, "2 entries as mix"),
        ({"demand": {"lots": 1, "period": 1, "mixx": [1], "uses": [[1]]}}, "Did you mean 'mix'"),
        ({"days": 10**15}, "days"),
        ({"strategy": "V"}, "'I', 'II', 'III' or 'IV'"),
    ],
)
def test_bad_scenarios_are_explained(keywords, message):
    with pytest.raises(InputError, match=message):
        ControlWafersScenario.load(**keywords)


_anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["lots", "period", "mix", "uses"]), inner)
    ),
    max_leaves=8,
)


@given(
    st.dictionaries(
        st.sampled_from(list(ControlWafersScenario.model_fields)), _anything, max_size=2
    )
)
def test_any_value_is_solved_or_refused(values):
    try:
        assert solve(values).cost >= 0
    except InputError as error:
        assert any(name in str(error) for name in values)  # noqa: PT017


def test_command_prints_the_plan(cli):
    document = cli("downgrade", "--json").json()
    assert document["cost"] == pytest.approx(34734)
    assert document["purchases"] == pytest.approx([60.7, 0, 0, 0])
    assert document["flows"][0] == pytest.approx([62.3, 48.4, 0, 0])
    assert document["discards"] == pytest.approx([12.3, 12.9, 16.5, 19])
    assert "48.4 (39%) to 2" in cli("downgrade").out
    assert cli("downgrade", "--set", "strategy=II", "--json").json()["cost"] == pytest.approx(37056)


def test_command_draws_and_overwrites_nothing(cli):
    assert cli("downgrade", EXAMPLE, "--plot", "flows.svg").status == 0
    assert "to grade 3" in Path("flows.svg").read_text()
    assert cli("downgrade", "--plot", "flows.svg").status == 2
    assert cli("downgrade", "--plot", "flows.doc").status == 2
    assert "nowhere.toml" in cli("downgrade", "nowhere.toml").err


@pytest.mark.parametrize(
    ("demand", "printed"), [([111, 116, 149, 86], 34141.10), ([135, 142, 182, 105], 35348.42)]
)
def test_the_slip_behind_the_demand_rows_of_table_8(demand, printed):
    """Pricing each flow at the base demand gives the printed cost (35348.42 is its parts' sum)."""
    prices = np.outer(np.divide([123, 129, 165, 95], demand), [80, 70, 60, 50])
    assert solve(demand=demand, transfer_cost=prices).cost == pytest.approx(printed, abs=1)


def test_command_says_what_it_assumed(cli):
    Path("mine.toml").write_text("demand = [1, 2, 3, 4]\nnew_cost = 90\nmin_discard = 0.2\n")
    assert "does not give transfer_cost, max_recycle," in cli("downgrade", "mine.toml").err
    assert cli("downgrade", EXAMPLE).err == ""
