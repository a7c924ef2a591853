import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

import baselines
from baselines.control_wafers import POLICIES, StaticLp
from baselines.control_wafers.fair_share import _isotonic
from baselines.reproduction import reproduce
from fabgym import InputError
from fabgym.control_wafers import Model, Orders

ID = "fabgym/ControlWafers-v0"


def costs(name, episodes, **scenario):
    env = gym.make_vec(ID, episodes, **scenario)
    policy = baselines.make(name, env)
    observations, _ = env.reset(seed=0)
    total = 0
    for _ in range(env.scenario.days):
        observations, _, _, _, info = env.step(policy.act(observations))
        total += info["cost"]
    assert not policy.clipped.any()
    return total / env.scenario.days


def test_headroom_against_an_independent_simulation():
    found = {name: costs(name, 200) for name in POLICIES}
    for name, mean, error in (
        ("lp", 40009, 170),
        ("padded-lp", 38290, 97),
        ("feedback", 35773, 73),
    ):
        assert found[name].mean() == pytest.approx(mean, abs=4 * error)
    assert (found["padded-lp"] - found["feedback"]).mean() == pytest.approx(2517, abs=4 * 62)
    saving = found["feedback"] - found["fair-share"]
    assert saving.mean() > 4 * saving.std() / 200**0.5


def feedback_as_specified(ready, pipeline, _, good, worn, load):
    demand, flows = np.array([123, 129, 165, 95]), np.zeros((4, 4), int)
    forecast, good, worn = demand * np.exp(0.5 * load), good.copy(), worn.copy()
    for j in (3, 2, 1, 0):
        need = max(
            0, int(4 * forecast[j] + 0.9 * demand[j] - ready[j] - pipeline[j, :4].sum() + 0.5)
        )
        cleaner = list(range(j - 1, -1, -1))
        for pool, i in [(worn, i) for i in cleaner] + [(good, i) for i in [j, *cleaner]]:
            taken = min(need, pool[i])
            need, pool[i], flows[i, j] = need - taken, pool[i] - taken, flows[i, j] + taken
    flows += np.diag(good)
    position = ready.sum() + pipeline.sum() + flows.sum()
    target = 4 * forecast.sum() + 3 * 60.7 + 1.4 * demand.sum()
    return [np.clip(round(60.7 + 0.75 * (target - 60.7 - position)), 0, 246), 0, 0, 0], flows


def test_feedback_against_a_plain_transcription():
    env = gym.make(ID)
    policy = baselines.make("feedback", env)
    observation, _ = env.reset(seed=3)
    for _ in range(364):
        state = policy.codec.decode(observation[None])
        purchases, flows = feedback_as_specified(*(field[0] for field in state))
        orders = policy.decide(state)
        assert orders.purchases[0].tolist() == purchases
        assert (orders.flows[0] == flows).all()
        observation, *_ = env.step(policy.act(observation))


def test_default_padding_on_the_papers_instance():
    assert baselines.make("padded-lp", gym.make(ID)).padding == pytest.approx([1.5, 1.5, 1.5, 0.5])


@pytest.mark.parametrize(
    "scenario",
    [
        {"strategy": "I"},
        {"strategy": "II"},
        {"strategy": "III"},
        {"delivery_days": 0, "reconditioning_days": 0, "preparation_days": 0},
        {"delivery_days": 15, "use_days": 3},
        {"demand": [1, 2, 0.5, 3]},
        {"demand": [10, 500, 20, 300, 0, 80]},
        {"demand": [98, 31], "transfer_cost": [[60, 30], [0, 40]], "max_recycle": 0.55},
        {"new_cost": [60, 100, 100, 40]},
    ],
)
def test_feedback_pays_on_other_instances(scenario):
    open_loop = min(costs(name, 12, **scenario).mean() for name in ("lp", "padded-lp"))
    for name in ("feedback", "fair-share"):
        assert costs(name, 12, **scenario).mean() < open_loop


@pytest.mark.parametrize("name", POLICIES)
def test_a_plant_is_treated_alike_alone_in_a_batch_and_after_pickling(name):
    assert costs(name, 1, days=60)[0] == costs(name, 5, days=60)[0]
    env = gym.make(ID)
    policy = baselines.make(name, env)
    observation, *_ = env.step(policy.act(env.reset(seed=0)[0]))
    twins = copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))
    action = policy.act(observation)
    assert all((twin.act(observation) == action).all() for twin in twins)
    for key, (low, high, *_) in policy.search_space().items():
        assert low <= getattr(policy, key) <= high
        with pytest.raises(InputError, match=key):
            baselines.make(name, env, **{key: float("nan")})


@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(0.01, 10)), min_size=1, max_size=9))
def test_the_even_cover_is_scipys_isotonic_regression(pairs):
    (amounts, weights), fitted = np.transpose(pairs), np.empty(len(pairs))
    _isotonic(np.arange(len(pairs)), amounts, weights, fitted)
    expected = isotonic_regression(amounts / weights, weights=weights).x
    assert fitted == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", POLICIES)
def test_another_plants_state_is_refused_and_not_read_past_its_end(name):
    env, other = gym.make(ID), gym.make(ID, demand=[5, 5])
    policy, observation = baselines.make(name, env), other.reset(seed=0)[0][None]
    policy.act(env.reset(seed=0)[0])
    state = other.unwrapped.codec.decode(observation)
    with pytest.raises(InputError, match="observations must have shape"):
        policy.codec.decode(observation)
    with pytest.raises(InputError, match="state must"):
        policy.decide(state)
    with pytest.raises(InputError, match="state must"):
        policy.codec.encode(Orders(0, 0), state)


def mismatches():
    return [check.item for check in reproduce("chung").checks if check.verdict == "mismatch"]


def test_the_paper_reproduces_with_its_errata():
    checks = reproduce("chung").checks
    errata = {c.printed: c.computed for c in checks if c.verdict == "erratum" and "Z" in c.item}
    assert errata == pytest.approx({34778.34: 34734, 34141.1: 31336, 35348.12: 38248})
    assert {check.verdict for check in checks} == {"match", "erratum"}


def test_a_changed_rule_of_the_plant_is_a_mismatch(monkeypatch):
    build = Model.of

    def without_scrap(scenario):
        return build(scenario.model_copy(update={"min_discard": 0.0}))

    monkeypatch.setattr(Model, "of", without_scrap)
    assert "Table 7, strategy III, Z" in mismatches()  # an erratum no longer


def test_a_changed_rule_of_the_controller_is_a_mismatch(monkeypatch):
    decide = StaticLp.decide

    def never_downgrade(self, state):
        orders = decide(self, state)
        return orders._replace(flows=orders.flows * np.eye(4))

    monkeypatch.setattr(StaticLp, "decide", never_downgrade)
    assert sorted(mismatches()) == [
        f"Table 7, strategy {s}, Z by simulation" for s in ("III", "IV")
    ]
