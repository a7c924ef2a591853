"""Plants from outside: the example, versions of an id, and what `check_plant` finds."""

import re
import subprocess
import sys
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import baselines.rl
import fabgym
from fabgym import plant
from fabgym.toolkit import env_type, full_id, short_name

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_plant.py"
BATH = f"{EXAMPLE}:Bath"


@pytest.fixture(autouse=True)
def registry():
    """Each test imports the example anew, and leaves no id behind."""
    before, path = dict(gym.registry), list(sys.path)
    yield
    gym.registry.clear()
    gym.registry.update(before)
    sys.path[:] = path
    sys.modules.pop("my_plant", None)


@pytest.fixture
def example():
    full_id(BATH)
    return sys.modules["my_plant"]


def test_the_example_is_short_and_uses_only_public_names():
    text = EXAMPLE.read_text()
    assert len(text.splitlines()) < 80
    assert set(re.findall(r"\bplant\.(?!py)(\w+)", text)) <= set(plant.__all__)
    assert set(re.findall(r"\bfabgym\.(\w+)", text)) <= set(fabgym.__all__)


def test_the_example_is_checked_listed_benched_and_trained(cli):
    pytest.importorskip("stable_baselines3")
    plant.check_plant(BATH)
    assert "mean loss of strength" in cli("list", BATH).out
    options = "--option", "gamma=0.5", "--option", "n_epochs=4", "--option", "evaluation_episodes=2"
    assert cli("train", BATH, "--steps", 6000, *options, "--out", "agent.npz").status == 0
    policies = [f"--policy={each}" for each in (f"{EXAMPLE}:Refill", "agent.npz", "random")]
    results = cli("bench", BATH, *policies, "--episodes", 20, "--json").json()["results"]
    costs = {result["policy"]: result["cost"] for result in results}
    # Refill leaves only each lot's own shock. 2,000 lots estimate its variance within 3.2%.
    assert costs[f"{EXAMPLE}:Refill"] == pytest.approx(0.3**2, rel=0.1)
    assert costs["agent.npz"] < 1 < 10 < costs["random"]


def test_the_example_reaches_a_worker_that_lacks_its_file(example):
    env = gym.make("example/Bath-v0", lots=3)
    code = (
        "import pickle, sys; env = pickle.load(sys.stdin.buffer)\n"
        "env.reset(seed=0); print(env.step([0])[1])"
    )
    sent = cloudpickle.dumps(env)
    worker = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True)
    env.reset(seed=0)
    assert worker.stdout.strip() == str(env.step([0])[1]).encode(), worker.stderr


def test_a_python_step_serves_a_native_batch_and_the_render_modes(example):
    class BathVectorEnv(plant.PlantVectorEnv):
        single = example.BathEnv

    plant.register("example/Bath-v1", example.BathEnv, BathVectorEnv)
    native = gym.make_vec("example/Bath-v1", 3, lots=4)
    singles = gym.make_vec("example/Bath-v0", 3, lots=4)
    assert isinstance(native, BathVectorEnv)
    np.testing.assert_equal(native.reset(seed=0), singles.reset(seed=0))
    for _ in range(10):
        actions = native.action_space.sample()
        np.testing.assert_equal(native.step(actions), singles.step(actions))
    for mode, shape in ("ansi", ()), ("rgb_array", (480, 960, 3)):
        env = gym.make("example/Bath-v0", render_mode=mode)
        env.reset(seed=0), env.step([0])
        assert np.shape(env.render()) == shape


def after_step(change):
    def step(self, bath):
        type(self).__mro__[1].step(self, bath)
        change(self, bath)

    return {"step": step}


def unseeded(self, bath, seed):
    type(self).__mro__[1].restart(self, bath, None)


def forgetful(self, bath, seed):
    strength = self.observations[bath].copy()
    type(self).__mro__[1].restart(self, bath, seed)
    if self.__dict__.setdefault("seed", seed) != seed and seed < 100:
        self.observations[bath] = strength


def shared_generator(self, bath, seed):
    type(self).__mro__[1].restart(self, bath, seed)
    self.generators = [self.generators[bath]] * self.size


def with_a_view(self, scenario, size):
    type(self).__mro__[1].__init__(self, scenario, size)
    self.strength = self.observations[:, 0]


FLAWS = {
    "[Dd]eterministic|same seed": {"restart": unseeded},
    "depends on the one before": {"restart": forgetful},
    "differs from the same plant alone": {"restart": shared_generator},
    "has not ended after 300": after_step(lambda p, i: p.reports["truncated"].fill(False)),
    "must be finite": after_step(lambda p, i: p.lots[i] == 9 and p.reports["cost"].fill(np.nan)),
    r"entries \[0\] .* outside": after_step(
        lambda p, i: p.lots[i] == 9 and p.observations.fill(11)
    ),
    "a value per plant": {"metrics": lambda self: {"lots": 3.0}},
    "no views": {"__init__": with_a_view, **after_step(lambda p, i: p.strength.put(i, 0))},
}


@pytest.mark.parametrize("complaint", FLAWS)
def test_check_plant_finds_a_flaw(example, complaint):
    class Flawed(example.BathEnv):
        plants_type = type("FlawedBaths", (example.Baths,), FLAWS[complaint])

    with pytest.raises(AssertionError, match=complaint):
        plant.check_plant(Flawed, lots=12, max_steps=300)


def test_check_plant_finds_a_wrong_length_or_box(example):
    class Miscounted(example.BathScenario):
        episode_steps = property(lambda self: self.lots + 1)

    class Flawed(example.BathEnv):
        scenario_type = Miscounted

    with pytest.raises(AssertionError, match=r"is 6, but episodes had \[5\]"):
        plant.check_plant(Flawed(lots=5))
    with pytest.raises(fabgym.InputError, match="takes a PlantEnv"):
        plant.check_plant("Pendulum-v1")
    made = example.BathCodec.__init__
    example.BathCodec.__init__ = lambda self, scenario: (
        made(self, scenario) or vars(self).update(action_space=gym.spaces.Box(0, 4, (1,)))
    )
    with pytest.raises(AssertionError, match=r"Box\(-1, 1\)"):
        plant.check_plant(example.BathEnv)


def test_a_second_version_stands_beside_the_first(cli):
    pytest.importorskip("stable_baselines3")
    first = gym.spec("fabgym/RunToRun-v0")
    gym.register(
        "fabgym/RunToRun-v1",
        first.entry_point,
        vector_entry_point=first.vector_entry_point,
        kwargs={"noise": 3.0, "runs": 20},
    )
    for name in "RunToRun", "runtorun-V0", "fabgym/RunToRun", "fabgym:fabgym/RunToRun-v0":
        assert full_id(name) == first.id
    assert full_id(short_name("fabgym/RunToRun-v1")) == "fabgym/RunToRun-v1"
    assert env_type(first.id) is type(gym.make(first.id))
    arguments = "--steps", 64, "--set", "runs=5", "--out", "agent"
    assert cli("train", "RunToRun-v1", *arguments).status == 0
    agent = baselines.rl.load_agent("agent", gym.make(first.id))
    assert (agent.scenario["noise"], agent.scenario["runs"]) == (3, 5)
    assert agent.caveats[0].startswith("was trained on fabgym/RunToRun-v1, which differs in noise.")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("RunToRun-v7", "Did you mean 'fabgym/RunToRun-v0'"),
        ("absent.py:Bath", "there is no file absent.py"),
        ("absent:Bath", "absent cannot be imported"),
        ("json.py:Bath", "unknown environment"),
        ("broken.py:Bath", "ZeroDivisionError"),
        ("Twin", "Choose from: one/Twin-v0, two/Twin-v0"),
    ],
)
def test_a_name_that_does_not_resolve_is_explained(cli, name, message):
    Path("json.py").touch()
    Path("broken.py").write_text("1 / 0")
    for namespace in "one", "two":
        gym.register(f"{namespace}/Twin-v0", "nowhere:Twin")
    result = cli("list", name)
    assert (result.status, message in result.err) == (2, True), result.err


def test_the_root_lists_its_names_and_loads_them_late():
    code = (
        "import sys, fabgym\n"
        "assert {*fabgym.__all__, 'fab', 'plant'} <= set(dir(fabgym))\n"
        "assert not {'numba', 'pandas', 'scipy'} & set(sys.modules)\n"
        "assert fabgym.fab.simulate and all(getattr(fabgym, name) for name in dir(fabgym))\n"
        "assert not hasattr(fabgym, 'nothing')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
