import gymnasium as gym
import numpy as np
import pytest

from tests.run_to_run.reference import idle, play

SPREADS = ("intercept_spread", "thread_spread", "gain_spread", "drift_spread", "theta_spread")
STILL = dict.fromkeys((*SPREADS, "maintenance_step", "maintenance_interval", "product_life"), 0)
STILL |= {"noise": 0, "drift": 0, "scale": 1}


def watch(runs, **scenario):
    """Each run's `info`, and the state that follows it."""
    env = gym.make("fabgym/RunToRunHighMix-v0", **scenario).unwrapped
    env.reset(seed=3)
    for action in np.random.default_rng(0).uniform(-0.4, 0.4, (runs, 1)):
        observation, _, _, _, info = env.step(action)
        yield info, env.codec.decode(observation[None])


@pytest.mark.parametrize("delay", [0, 1, 30])
def test_measurements_arrive_late_and_intact(delay):
    infos, wears, arrived = [], [1], 0
    for info, (upcoming, measured) in watch(1500, metrology_delay=delay, product_life=0):
        infos.append(info)
        wears.append(upcoming.wear[0])
        if len(measured.plants):
            arrived += 1
            run, *later = infos[-1 - delay :]
            assert (measured.tool[0], measured.product[0]) == (run["tool"], run["product"])
            assert measured.output[0] == pytest.approx(run["output"], rel=1e-6)
            assert measured.recipe[0] == pytest.approx(run["recipe"], rel=1e-6)
            assert measured.lag[0] == sum(each["tool"] == run["tool"] for each in later)
            assert measured.wear[0] == wears[-2 - delay]
    assert arrived / (1500 - delay) == pytest.approx(0.7, abs=0.04)


@pytest.mark.filterwarnings("ignore:The default recipe limits")
def test_observations_reveal_nothing_before_metrology_does():
    envs = [
        gym.make("fabgym/RunToRunHighMix-v0", metrology_delay=20, sampling=1, gain=g, drift=d)
        for g, d in ((1, 0.1), (2, -0.1))
    ]
    seen = [[env.reset(seed=0)[0]] + [env.step([0.3])[0] for _ in range(21)] for env in envs]
    assert np.array_equal(seen[0][:21], seen[1][:21])
    assert not np.array_equal(seen[0][21], seen[1][21])


def test_maintenance_undoes_the_drift():
    plant = {**STILL, "drift": 0.1, "maintenance_interval": 20, "tools": 1}
    wear, lengths = 1, []
    for info, state in watch(3000, **plant):
        assert info["output"] - info["recipe"] == pytest.approx(0.1 * wear)
        lengths += [wear] * int(state.upcoming.wear[0] == 1)
        wear = state.upcoming.wear[0]
    assert (min(lengths), max(lengths)) == (10, 30)
    assert np.mean(lengths) == pytest.approx(20, abs=1.5)


def test_a_product_changes_exactly_when_a_new_one_is_announced():
    plant = {**STILL, "intercept_spread": 3, "product_life": 100, "products": 4}
    known, announced, launches = {}, False, 0
    for info, (upcoming, measured) in watch(4000, **plant):
        intercept = info["output"] - info["recipe"]
        if info["product"] in known:
            assert (abs(intercept - known[info["product"]]) > 1e-9) == announced
        known[info["product"]] = intercept
        announced = upcoming.new_product[0]
        launches += announced
        if announced:
            assert upcoming.last_residual[0] == 0
            known[upcoming.product[0]] = 99
        if len(measured.plants):  # never of a retired product
            assert measured.residual[0] == pytest.approx(known[measured.product[0]], abs=1e-4)
    assert launches == pytest.approx(4 * 4000 / 105, rel=0.25)


def test_the_mix_has_a_long_tail():
    shares = np.bincount(play("RunToRunHighMix", idle, 50)["product"].ravel()) / 100_000
    zipf = np.arange(1, 41) ** -1.2
    assert shares == pytest.approx(zipf / zipf.sum(), abs=0.004)
    assert shares[:3].sum() > 0.5


def test_each_episode_draws_its_own_gains_and_drifts():
    def first_run(action, **plant):
        info = play("RunToRunHighMix", lambda o: idle(o) + action, 1000, runs=1, **STILL | plant)
        return info["output"][0], info["recipe"][0]

    gains = np.log(np.divide(*first_run(0.2, gain=2, gain_spread=0.2)))
    assert (gains.mean(), gains.std()) == pytest.approx((np.log(2), 0.2), abs=0.02)
    drifts, _ = first_run(0, drift=0.1, drift_spread=0.5)
    assert (drifts.mean(), drifts.std()) == pytest.approx((0.1, 0.05), abs=0.005)


def test_without_its_extras_it_is_the_papers_plant():
    plant = {"intercept": 1, "gain": 1.2, "model_intercept": 2, "model_gain": 1, "theta": 0.5}
    plant |= {"tools": 2, "products": 5, "drift": 0.02, "noise": 1, "runs": 300}
    extras = {**STILL, "mix": 1, "metrology_delay": 0, "sampling": 1}
    paper = play("RunToRun", "product-ewma", **plant)
    mix = play("RunToRunHighMix", "product-ewma", **extras | plant)
    assert mix["output"] == pytest.approx(paper["output"])
