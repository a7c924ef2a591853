"""A user's rule runs with today's constants, or is refused with its line."""
# ruff: noqa: NPY002

import importlib
import math
import pickle
import random
import sys

import gymnasium as gym
import numba
import numpy as np
import pytest
from numpy.random import rand

from fabgym import InputError
from fabgym.core.backend import backend_name
from fabgym.fab import rule, simulate
from tests.fab.test_rules import one_machine

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
FAB = one_machine((2, 9), (1, 9), (3, 9))
SHORTEST_FIRST, LONGEST_FIRST = "P1P0P2", "P2P0P1"


def order(chosen):
    return "".join(simulate(FAB, 9, rule=chosen, events=True).events["product"])


@pytest.fixture
def constants(tmp_path, monkeypatch):
    """A module of the user's, which a rule imports."""
    (tmp_path / "fab_constants.py").write_text(
        "import numpy\nSIGN = 1.0\nSIGNS = numpy.ones(1)\n"
        "def signed(x):\n    return SIGN * SIGNS[0] * x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("fab_constants")
    del sys.modules["fab_constants"]


def test_a_changed_constant_of_an_imported_module_changes_the_run(constants):
    by_attribute = rule(lambda lot: constants.SIGN * lot.process_time)
    by_helper = rule(lambda lot: constants.signed(lot.process_time))
    assert order(by_attribute) == order(by_helper) == SHORTEST_FIRST
    constants.SIGN = -1.0
    assert order(by_attribute) == order(by_helper) == LONGEST_FIRST
    constants.SIGNS[0] = -1.0
    assert order(by_helper) == SHORTEST_FIRST


def test_a_rule_takes_its_constants_along_to_a_worker(constants):
    constants.SIGN = -1.0
    sent = pickle.dumps(rule(lambda lot: constants.SIGN * lot.process_time))
    constants.SIGN = 1.0  # as the worker would import it
    assert order(pickle.loads(sent)) == LONGEST_FIRST


def test_warm_states_and_look_ahead_notice_a_changed_constant(constants):
    mine = rule(lambda lot: constants.signed(lot.process_time))
    cold = gym.make("fabgym/FabDispatch-v0", fab=FAB, days=9).unwrapped
    cold.reset(seed=0)
    warm_costs, costs_ahead = [], []
    for constants.SIGN in 1.0, -1.0:
        warm = gym.make("fabgym/FabDispatch-v0", fab=FAB, warmup=3.5, days=2, rule=mine)
        warm_costs.append(warm.unwrapped.run_rule("fifo", 0))
        costs_ahead.append(cold.look_ahead(6, seed=0, futures=1, rule=mine)[0, 0])
    assert warm_costs == pytest.approx([1, (2 * 1.5 + 0.5) / 2])  # lots leave at 1, 3, 6 or 3, 5, 6
    assert costs_ahead == pytest.approx([(2 + 3 + 6) / 6, (2 + 5 + 6) / 6])


WEIGHTS = np.ones((2, 2))


def weight(index):
    return WEIGHTS[0, index]


jitted_weight = numba.njit(weight)


def settled(x):
    for _ in range(10**18):
        x = math.sin(x)
    return x


def beyond(lot):
    return weight(int(lot.lot_type))


def far_beyond(lot):
    return jitted_weight(int(lot.due * 1e12))


def float_index(lot):
    return WEIGHTS[int(lot.step), lot.lot_type]


def float_argument(lot):
    return weight(lot.step)


def spinning(lot):
    while lot.waited >= 0:
        pass
    return 0.0


def spinning_helper(lot):
    return settled(lot.waited)


compiled = pytest.mark.skipif(backend_name() == "uncompiled", reason="Python's own error shows")
tuned = pytest.mark.skipif(backend_name() != "tuned", reason="the others do not count turns")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        pytest.param(beyond, "index 2 is out of bounds.*lot_type=2", marks=compiled),
        pytest.param(far_beyond, "index 9000000000000 is out of bounds", marks=compiled),
        pytest.param(float_index, r"Write `int\(lot.lot_type\)`", marks=compiled),
        pytest.param(float_argument, r"Write `int\(lot.step\)`", marks=compiled),
        pytest.param(spinning, "a loop that does not end", marks=tuned),
        pytest.param(spinning_helper, "a loop that does not end", marks=tuned),
    ],
)
def test_a_wrong_index_or_an_endless_loop_is_refused_with_its_line(function, message):
    first = function.__code__.co_firstlineno
    place = f"test_faulty_rules.py, line ({first + 1}|{first + 2}):"
    with pytest.raises(InputError, match=f"(?s){place}.*{message}"):
        order(function)


def noise():
    return np.random.normal()


@pytest.mark.parametrize(
    "function",
    [
        lambda lot: np.random.random(),
        lambda lot: random.uniform(0, 1),
        lambda lot: rand(),
        lambda lot: lot.due + noise(),
        lambda lot: sum([rand() for _ in range(2)]),
    ],
)
def test_a_rule_that_draws_random_numbers_is_refused(function):
    with pytest.raises(InputError, match=r"test_faulty_rules.py, line \d+: .* draws random"):
        order(function)
