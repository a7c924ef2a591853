"""A user's rule in what-if, the metamodel and FabRelease, against the built-in rule it restates."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from fabgym.cycle_time import fit, load_model
from fabgym.fab import rule

LINE = Path(__file__).parents[2] / "examples/data/line.toml"
SOURCE = "from fabgym.fab import rule\n\n@rule\ndef quick(lot):\n    return lot.process_time\n"
# One machine with short and long jobs, where the order matters.
MIXED = {
    "time_unit": "day",
    "stations": {"tool": {}},
    "products": {
        name: {"route": [{"station": "tool", "time": time}]}
        for name, time in (("short", 0.1), ("long", 0.4))
    },
    "release": {"rate": 3.2},
}


@rule
def quick(lot):
    return lot.process_time


def test_what_if_takes_it_here_and_on_processes(cli):
    Path("mine.py").write_text(SOURCE)
    asked = "--rule", "mine.py:quick", "--rule", "spt", "--days", 40, "--replications", 2
    here, apart = (cli("what-if", LINE, *asked, "--jobs", n, "--json").json() for n in (1, 2))
    assert here == apart
    _, mine, spt = here["cases"]
    assert (mine["case"], mine["difference"]) == ("mine.py:quick", spt["difference"])
    assert mine["difference"] != 0


def test_what_if_names_rules():
    rules = [quick, {"tool": quick}, lambda lot: 1.0, lambda lot: 1.0]
    result = fabgym.what_if(MIXED, rules=rules, days=2000, replications=1)
    labels = ["as given", "quick", "tool=quick", "lambda", "lambda (2)"]
    assert [case.case for case in result.cases] == labels


def test_the_metamodel_follows_it(tmp_path):
    options = {"lots": 20_000, "budget": 40, "precision": 0.2, "check": False}
    model = fit(MIXED, rule=quick, jobs=2, **options)
    # Cobham's formula for two classes without preemption.
    residual, short_load = 1.6 * (0.1**2 + 0.4**2) / 2, 0.16
    waits = residual / (1 - short_load), residual / (1 - short_load) / (1 - 0.8)
    times = model.predict([0.5, 0.5], 0.8).cycle_time_days
    assert list(times.values()) == pytest.approx([0.1 + waits[0], 0.4 + waits[1]], rel=0.06)
    model.save(tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").rule == "quick"


def test_fab_release_follows_it():
    def flow_time(chosen):
        env = gym.make("fabgym/FabRelease-v0", fab=MIXED, rule=chosen, shifts=40, warmup=3)
        env.reset(seed=0)
        env = pickle.loads(pickle.dumps(env))
        for _ in range(40):
            env.step(np.zeros(2, np.float32))
        return env.unwrapped.metrics()["flow_time"]

    assert flow_time(quick) == flow_time("spt") < flow_time(rule(lambda lot: -lot.process_time))
    with pytest.raises(fabgym.InputError, match="unknown station 'oven'"):
        flow_time({"oven": quick})


@pytest.mark.slow
def test_fab_release_takes_it_to_processes():
    import baselines

    env = gym.make("fabgym/FabRelease-v0", fab=LINE, rule=quick, shifts=30)
    policies = {"stock": baselines.recipe("base-stock")}
    here, apart = (fabgym.compare(policies, env, episodes=4, jobs=n)["stock"] for n in (1, 2))
    assert here.costs.tolist() == apart.costs.tolist()
