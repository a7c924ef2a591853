import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.release import POLICIES, default_policies
from baselines.release.calibration import calibrate
from fabgym import InputError
from fabgym.fab import rule

SHORT = {"case": "I", "demand": [0, 0, 0, 3, 7.5, 12, 12, 9], "shifts": 30}
SUDDEN = {"case": "I", "demand": [0, 12], "shifts": 30}


def line(steps, products="A", mean=1.0):
    time = {"distribution": "exponential", "mean": mean}
    return {
        "time_unit": "hour",
        "stations": {"etch": {"machines": steps * len(products)}},
        "products": {
            name: {"route": [{"station": "etch", "time": time}] * steps} for name in products
        },
        "release": {"rate": 0.5 * len(products)},
    }


def episodes(name, count, env_id="fabgym/MiniFab-v0", parameters=None, **keywords):
    """The metrics of each episode, with its cost and the policy."""
    env = gym.make_vec(env_id, count, **keywords)
    policy = baselines.make(name, env, **parameters or {})
    observations, _ = env.reset(seed=0)
    infos = []
    for _ in range(env.codec.shifts):
        observations, *_, info = env.step(policy.act(observations))
        infos.append(info)
    series = {f"each {key}": np.array([info[key] for info in infos]) for key in infos[0]}
    return {**env.metrics(), **series, "cost": series["each cost"].mean(axis=0), "policy": policy}


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.filterwarnings("error")
def test_a_plant_acts_alike_alone_in_a_batch_and_after_pickling(name):
    batch = episodes(name, 3, **SHORT)
    env, policy = gym.make("fabgym/MiniFab-v0", **SHORT), copy.deepcopy(batch["policy"])
    policy.reset()
    observation, _ = env.reset(seed=2)
    for shift in range(30):
        if shift == 15:
            policy = pickle.loads(pickle.dumps(policy))
        action = policy.act(observation)
        assert env.action_space.contains(action)
        observation, *_, info = env.step(action)
        assert info["cost"] == batch["each cost"][shift, 2]
    assert all(hasattr(policy, parameter) for parameter in policy.search_space())


def test_base_stock_by_hand_and_its_carry_over():
    parameters = {"safety_stock": 50, "lead_time": 2}
    run = episodes("base-stock", 1, parameters=parameters, demand=[2, 4, 6], shifts=6)
    # 50 + 2 + 4, less 2 lots of WIP, is 54. At most the demand plus 18 fit in a shift.
    assert run["each released"][:, 0].tolist() == [20, 22, 24, 6, 6, 6]
    assert run["policy"].clipped == 2


def test_a_replayed_plan_loses_nothing_to_a_narrow_action():
    wide, narrow = (episodes("mpc-open", 1, **SUDDEN, action_range=reach) for reach in (9, 1))
    assert wide["policy"].clipped == 0 < narrow["policy"].clipped
    planned = np.floor(wide["policy"].plan.release[:30].cumsum() + 0.001)
    assert np.array_equal(wide["each released"].cumsum(), planned)
    assert narrow["each released"].sum() == planned[-1]


def test_conwip_keeps_its_cap_and_shares_the_room():
    parameters = {"wip_cap": 7, "safety_stock": [12, 6], "lead_time": 0}
    keywords = {"fab": line(3, "AB", mean=3), "demand": {"A": 3, "B": 3}, "shifts": 40}
    run = episodes("conwip", 4, "fabgym/FabRelease-v0", parameters, **keywords)
    assert (run["each released"][1:] + run["each wip"][:-1] == 7).all()
    env = gym.make("fabgym/FabRelease-v0", **keywords)
    policy = baselines.make("conwip", env, **parameters)
    assert policy.decide(policy.codec.decode(env.reset()[0][None])).release.tolist() == [[5, 2]]


def test_echelon_holds_lots_for_their_lag():
    fab = line(2, mean=1e-6)
    parameters = {"safety_stock": 1, "lead_time": 4, "lags": [0, 2]}
    run = episodes("echelon", 1, "fabgym/FabRelease-v0", parameters, fab=fab, quotas=True, shifts=9)
    # Of the 1 + 4 * 6 lots, two shifts' demand waits at the second step and one has been shipped.
    assert (run["each wip"][-1], run["each stock"][-1]) == (12, 7)


def test_a_calibration_prices_stock_levels_that_it_never_ran():
    keywords = {"case": "I", "demand": "sine", "shifts": 150, "peak_demand": 8}
    run = episodes("base-stock", 256, parameters={"safety_stock": 2, "lead_time": 3}, **keywords)
    priced, _ = calibrate(run["policy"].codec).price(3, 2)
    assert priced == pytest.approx(run["cost"].mean(), abs=3 * 2**0.5 * run["cost"].std() / 16)


def test_calibration_counts_the_opening_stock_and_a_warm_fab():
    """Neither changes what the running fab needs."""
    keywords = {"fab": line(3, mean=1.5), "quotas": True, "shifts": 300, "lookahead": 5}
    for name, parameters in ("base-stock", {}), ("echelon", {"lags": [0, 0, 2]}):
        cold, warm = (
            baselines.make(
                name,
                gym.make("fabgym/FabRelease-v0", **keywords, **start),
                lead_time=3,
                **parameters,
            )
            for start in ({}, {"warmup": 20, "initial_stock": 40})
        )
        assert warm.safety_stock == pytest.approx(cold.safety_stock, abs=2)


def test_two_rules_of_one_name_are_calibrated_apart():
    @rule
    def mine(lot):
        return lot.remaining_time

    other = dataclasses.replace(mine, key=lambda lot: -lot.remaining_time)
    keywords = {"fab": line(3, mean=1.8), "shifts": 40}
    finishing, starting = (
        baselines.make("mrp-c", gym.make("fabgym/FabRelease-v0", **keywords, rule=each))
        for each in (mine, other)
    )
    assert calibrate(finishing.codec).flow_shifts < calibrate(starting.codec).flow_shifts
    assert finishing.model.workstations != starting.model.workstations


def test_an_open_loop_refuses_a_warm_up():
    env = gym.make("fabgym/FabRelease-v0", fab=line(2), warmup=5, quotas=True)
    with pytest.raises(InputError, match="warmup=0"):
        baselines.make("mpc-open", env)
    assert "mpc-open" not in default_policies(env.unwrapped.codec)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["mpc", "mrp-c-open", "echelon"])
def test_a_fab_whose_steps_take_no_time(name):
    fab = {**line(1), "products": {"A": {"route": [{"station": "etch", "time": 0}]}}}
    run = episodes(name, 1, "fabgym/FabRelease-v0", fab=fab, shifts=10, quotas=True)
    assert run["each finished"].sum() >= 9 * 6


def test_another_batchs_state_is_refused_and_not_read_past_its_end():
    env = gym.make_vec("fabgym/MiniFab-v0", 2, **SHORT)
    policy = baselines.make("echelon", env, safety_stock=1, lead_time=2, lags=[0, 0, 1])
    observations, _ = env.reset(seed=0)
    policy.act(observations)
    with pytest.raises(InputError, match="observations must have shape"):
        env.codec.decode(observations[:, :-1])
    with pytest.raises(InputError, match="state must"):
        policy.decide(env.codec.decode(observations[:1]))


def test_default_stock_follows_the_cost_of_backlog():
    levels = []
    for cost in (100, 10_000):
        env = gym.make("fabgym/MiniFab-v0", **SHORT, backlog_cost=cost)
        levels.append(baselines.make("base-stock", env, lead_time=1).safety_stock)
    assert levels[0] + 10 < levels[1]


@pytest.mark.parametrize("name", ["mpc-safety", "mrp-c", "base-stock", "conwip"])
def test_several_products_are_kept_supplied(name):
    keywords = {"fab": line(2, "AB"), "demand": {"A": 7, "B": 2}, "shifts": 40}
    run = episodes(name, 3, "fabgym/FabRelease-v0", **keywords)
    assert max(run["backlog[A]"].max(), run["backlog[B]"].max()) < 1
    assert run["stock"].max() < 25


def test_mpc_on_a_fab_too_large_for_the_quick_solver():
    """Its steps are so short that the plan alone would never release a whole lot."""
    run = episodes("mpc", 1, "fabgym/FabRelease-v0", fab=line(6, "ABCD", 0.5), shifts=4)
    assert run["policy"].planner()[1] is None
    assert run["each finished"].sum() > 0.7 * run["each demand"].sum()


@pytest.mark.parametrize("name", [name for name in POLICIES if name.startswith(("mpc", "mrp"))])
def test_a_planner_refuses_a_large_fab_at_once(name, monkeypatch):
    monkeypatch.setattr("baselines.release.planning.simulate", None)
    env = gym.make("fabgym/FabRelease-v0", fab=line(450, "AB"))
    with pytest.raises(InputError, match=r"900 route steps.*base-stock"):
        baselines.make(name, env)
    assert name not in default_policies(env.unwrapped.codec)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("mpc", {"horizon": 31}, "at most 30"),
        ("mpc", {"storage": [1, 2]}, "one for each of diffusion"),
        ("mpc", {"quotas": "yes"}, "true or false"),
        ("mpc-open", {"storage": 0.5}, "too small"),
        ("base-stock", {"safety_stock": [1, 2]}, "one for each of A"),
        ("base-stock", {"lead_time": -1}, "at least 0"),
        ("conwip", {"wip_cap": 0}, "wip_cap"),
        ("echelon", {"lags": [1]}, "each of the 3 steps"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(InputError, match=message):
        baselines.make(name, gym.make("fabgym/MiniFab-v0", **SHORT), **parameters)


# Means of 20 runs of an independent simulator: cost per shift, backlog, WIP and flow time.
REFERENCE = [
    ("I", "step", "mrp-c-open", {}, (98724, 9.83, 16.3, 1436)),
    ("II", "step", "mpc-open", {}, (57296, 5.62, 31.5, 4482)),
    ("I", "sine", "base-stock", {"safety_stock": 0, "lead_time": 5}, (1270, 0.02, 3.4, 826)),
]
SLOW_REFERENCE = [
    ("I", "step", "mpc-open", {}, (43076, 4.22, 34.6, 2594)),
    ("I", "ramp", "mpc-open", {}, (33560, 3.29, 27.7, 2432)),
    ("I", "sine", "mpc-open", {}, (13283, 1.30, 11.7, 1834)),
    ("I", "ramp", "mrp-c-open", {}, (76486, 7.61, 13.4, 1388)),
    ("I", "sine", "mrp-c-open", {}, (26598, 2.64, 6.7, 1246)),
    ("I", "step", "mrp-open", {}, (98613, 9.83, 10.8, 1076)),
    ("I", "sine", "mrp-open", {}, (32858, 3.27, 4.3, 940)),
    ("I", "step", "mpc", {"quotas": True}, (89673, 8.84, 46.0, 3327)),
    ("I", "step", "mrp-c", {}, (28252, 2.77, 9.9, 1016)),
    ("I", "step", "mpc", {}, (7868, 0.66, 17.6, 1511)),
    ("I", "ramp", "mpc", {}, (7353, 0.62, 14.5, 1453)),
    ("I", "sine", "mpc", {}, (13479, 1.29, 6.9, 1248)),
    ("I", "step", "mpc", {"safety_stock": 48}, (3748, 0.01, 17.6, 1509)),
    ("I", "step", "base-stock", {"safety_stock": 6, "lead_time": 7}, (3500, 0.01, 9.9, 1016)),
    ("II", "ramp", "mpc-open", {}, (45064, 4.42, 25.4, 4196)),
    ("II", "sine", "mpc-open", {}, (11403, 1.10, 10.5, 2977)),
    ("II", "step", "mrp-c-open", {}, (112837, 11.21, 19.6, 2928)),
    ("II", "ramp", "mrp-c-open", {}, (87169, 8.66, 16.2, 2796)),
    ("II", "sine", "mrp-c-open", {}, (19841, 1.96, 7.3, 2176)),
    ("II", "step", "mrp-open", {}, (147888, 14.72, 16.7, 2542)),
    ("II", "sine", "mrp-open", {}, (39589, 3.93, 5.9, 1783)),
    ("II", "step", "mpc", {"quotas": True}, (135230, 13.35, 47.0, 6403)),
    ("II", "step", "mrp-c", {}, (59389, 5.86, 16.1, 2453)),
    ("II", "step", "mpc", {}, (17362, 1.59, 25.8, 3698)),
    ("II", "sine", "mpc", {}, (32595, 3.20, 8.3, 2422)),
    ("II", "step", "mpc", {"safety_stock": 37}, (4316, 0.00, 25.2, 3604)),
    ("II", "step", "base-stock", {"safety_stock": 9, "lead_time": 10}, (4104, 0.00, 16.1, 2446)),
    ("II", "ramp", "base-stock", {"safety_stock": 4, "lead_time": 10}, (3323, 0.00, 13.0, 2288)),
    ("II", "sine", "base-stock", {"safety_stock": 7, "lead_time": 4}, (1476, 0.03, 4.9, 1569)),
]


@pytest.mark.parametrize(
    ("case", "demand", "name", "parameters", "reference"),
    [*REFERENCE, *(pytest.param(*row, marks=pytest.mark.slow) for row in SLOW_REFERENCE)],
)
def test_simulated_figures_agree_with_the_reference(case, demand, name, parameters, reference):
    # The reference planners had no limit on a shift's release.
    count = 20 if name == "mpc" else 100
    run = episodes(name, count, parameters=parameters, case=case, demand=demand, action_range=8)
    ours = np.array([run[figure] for figure in ("cost", "backlog", "wip", "flow_time")])
    error = ours.std(axis=1, ddof=1) * (1 / 20 + 1 / count) ** 0.5
    print(
        case,
        demand,
        name,
        parameters,
        ours.mean(axis=1).round(2),
        ((ours.mean(axis=1) - reference) / error).round(1),
    )
    rounding = np.array([0.5, 0.005, 0.05, 0.5])
    assert (np.abs(ours.mean(axis=1) - reference) <= 3 * error + rounding).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["I", "II"])
def test_echelon_beats_base_stock(case):
    gain = (
        episodes("base-stock", 1000, case=case)["cost"]
        - episodes("echelon", 1000, case=case)["cost"]
    )
    assert gain.mean() > 3 * gain.std() / 1000**0.5
