"""A stored episode is reused only if it is what the policy would score now."""

import json
import pickle
import shlex
import shutil
import signal
import sys
from functools import partial, wraps
from pathlib import Path

import gymnasium as gym
import pydantic
import pytest

import baselines
import fabgym
from fabgym.bench.running.digest import digest
from fabgym.bench.running.environment_spec import keywords_of
from fabgym.core.policy import policy_seed
from fabgym.fab.rules import NAMED_RULES
from tests.bench.toy import Proportional, ToyEnv, ToyScenario

SAMPLES = Path(__file__).parent.parent / "samples"

pytestmark = pytest.mark.usefixtures("no_pictures")


def scored(policy, out=None, episodes=4, env=None, **more):
    env = env or ToyEnv(steps=5)
    return fabgym.compare({"mine": policy}, env, episodes=episodes, out=out, **more)["mine"]


def with_attribute(gain):
    def policy(observation):
        return -policy.gain * observation

    policy.gain = gain
    return policy


def scaled(observation, gain):
    return -gain * observation


class Extra(pydantic.BaseModel, extra="allow"):
    def act(self, observation):
        return -self.gain * observation


class Wrapped:
    def __init__(self, gain):
        self.gain = gain

    @wraps(scaled)
    def move(self, observation):
        return -self.gain * observation


@pytest.mark.parametrize(
    "build",
    [
        with_attribute,
        lambda gain: partial(scaled, gain=gain),
        lambda gain: Extra(gain=gain),
        lambda gain: Wrapped(gain).move,
    ],
)
def test_the_digest_sees_a_changed_value_wherever_it_is_kept(build, tmp_path):
    assert digest(build(0.1)) == digest(build(0.1)) != digest(build(0.2))
    assert [scored(build(gain), tmp_path).reused for gain in (0.1, 0.1, 0.2)] == [0, 4, 0]


def test_the_digest_is_the_same_for_what_cannot_be_examined():
    class Refuses:
        def __reduce_ex__(self, protocol):
            raise RuntimeError

    def nested():
        chain = [Refuses()]
        for _ in range(5000):
            chain = [chain]
        return lambda: (chain, unset)
        unset = 1

    assert digest(nested()) == digest(nested())


def from_file(observation, path):
    """No hash of this function can see its gain."""
    return -float(Path(path).read_text()) * observation


def test_a_change_that_no_hash_sees_is_found_by_running(tmp_path, capsys):
    gain, out = tmp_path / "gain", tmp_path / "out"
    policy = partial(from_file, path=str(gain))
    for text, episodes, reused in [("0.1", 9, 0), ("0.7", 3, 0), ("0.7", 9, 3), ("0.1", 9, 9)]:
        gain.write_text(text)
        found = scored(policy, out, episodes, extend=True)
        assert found.costs.tolist() == scored(policy, None, episodes).costs.tolist()
        assert found.reused == reused
    told = capsys.readouterr().err
    assert "running anew, as stored episodes did not repeat: mine on ToyEnv" in told
    assert "9 episodes were reused" in told


def test_a_change_that_shows_only_in_the_costliest_episode_is_found(tmp_path):
    limit = tmp_path / "limit"

    def guarded(observation, path=str(limit)):
        return -observation * (abs(observation) > float(Path(path).read_text()))

    limit.write_text("99")
    before = scored(guarded, tmp_path / "out", 12, ToyEnv(steps=9))
    worst = max(before.episodes, key=lambda episode: episode.cost)
    limit.write_text(str(1.01 * before.episodes[0].metrics["peak"]))
    after = scored(guarded, tmp_path / "out", 12, ToyEnv(steps=9))
    assert after.costs[0] == before.costs[0]
    assert after.costs[worst.seed] < worst.cost
    assert after.reused == 0


def test_a_diverged_policy_comes_back_as_it_was(tmp_path):
    first, again = (scored(lambda _: [0.0], tmp_path, env=ToyEnv(pull=1e30)) for _ in range(2))
    assert (again.reused, again.status) == (4, "diverged")
    assert repr(again.trace) == repr(first.trace)


def test_a_field_added_since_does_not_make_a_folder_anothers(tmp_path):
    class Later(ToyScenario):
        added: float = 0

    later = type("ToyEnv", (ToyEnv,), {"scenario_type": Later})
    scored(Proportional, tmp_path)
    with pytest.raises(fabgym.InputError, match="another scenario"):
        scored(Proportional, tmp_path, env=later(steps=5, added=1))
    scored(Proportional, tmp_path, env=later(steps=5, added=0))


def test_a_wrapper_with_other_settings_is_another_experiment(tmp_path):
    scored(Proportional, tmp_path, env=gym.wrappers.TimeLimit(ToyEnv(), 3))
    assert scored(Proportional, tmp_path, env=gym.wrappers.TimeLimit(ToyEnv(), 3)).reused == 4
    with pytest.raises(fabgym.InputError, match="another scenario"):
        scored(Proportional, tmp_path, env=gym.wrappers.TimeLimit(ToyEnv(), 4))


def test_the_first_releases_episodes_are_reused_after_proof_and_then_guarded(tmp_path):
    def reused(policy, name):
        if not (tmp_path / name).exists():
            shutil.copytree(SAMPLES / "results-1", tmp_path / name)
        return scored(policy, tmp_path / name, 2, ToyEnv(steps=3)).reused

    assert [reused(Proportional, "same"), reused(Proportional, "same")] == [2, 2]
    assert reused(lambda observation: -0.8 * observation, "same") == 0
    assert reused(lambda observation: -0.7 * observation, "other") == 0


def test_an_own_policy_is_not_reused_by_its_name_from_a_folder_of_the_second_release(tmp_path):
    def reused(policy):
        return scored(policy, tmp_path, 2, ToyEnv(steps=3)).reused

    assert reused(Proportional) == 0
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    del manifest["software_digest"]  # which that release did not store
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert reused(lambda observation: -0.8 * observation) == 0  # the same costs by other code


@pytest.mark.parametrize("sample", ["results-1-mini-fab", "results-1-fabs"])
def test_the_first_releases_default_folders_continue(cli, sample):
    folder = Path("results/bench-0123abcd")
    shutil.copytree(SAMPLES / sample, folder)
    _, *command = shlex.split(json.loads((folder / "manifest.json").read_text())["command"])
    continued, fresh = cli(*command, "--json"), cli(*command, "--json", "--out", "new")
    assert continued.json()["folder"] == str(folder)
    assert continued.json()["results"] == fresh.json()["results"]
    assert "did not repeat" not in continued.err.replace("did not repeat: random", "")
    if sample == "results-1-fabs":  # the other plants report more figures now, and run anew
        assert continued.json()["reused"]["fabgym/ControlWafers-v0"] == {"lp": 3}


DIES = f"""
import os
import pathlib

from baselines.random_policy import RandomPolicy


class Dies(RandomPolicy):
    def __init__(self, env):
        super().__init__(env)
        self.mark = "died-" + env.spec.name

    def seed(self, seed):
        super().seed(seed)
        if seed == {policy_seed(2)} and not os.path.exists(self.mark):
            pathlib.Path(self.mark).touch()
            os.kill(os.getpid(), 9)
"""


def every_environment(names_for):
    sizes = {"runs": 20, "slots": 10, "days": 2, "shifts": 6, "warmup": 0}
    known = set().union(*map(keywords_of, fabgym.ENVIRONMENTS))
    names = dict.fromkeys(name for env in fabgym.ENVIRONMENTS for name in names_for(gym.make(env)))
    return [
        *("bench", *fabgym.ENVIRONMENTS, "--episodes", 3, "--json"),
        *(f"--set={key}={size}" for key, size in sizes.items() if key in known),
        *(f"--policy={name}" for name in names),
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "kills", [1, pytest.param(len(fabgym.ENVIRONMENTS), marks=pytest.mark.slow)]
)
def test_a_killed_run_over_every_environment_ends_with_the_same_numbers(cli, launch, kills):
    """It is killed once in each of the last `kills` environments."""
    for env in fabgym.ENVIRONMENTS[:-kills]:
        Path(f"died-{gym.spec(env).name}").touch()
    Path("dies.py").write_text(DIES)
    command = every_environment(lambda env: baselines.defaults(env)[:1])
    command += ["--policy", "dies.py:Dies", "--jobs", 1]
    for _ in range(kills):
        process = launch(*command)
        _, err = process.communicate(timeout=900)
        assert process.returncode == -signal.SIGKILL, err
        assert "running anew" not in err
    continued = cli(*command).json()
    assert len(list(Path().glob("died-*"))) == len(fabgym.ENVIRONMENTS)
    assert all(min(counts.values()) >= 2 for counts in continued["reused"].values())
    assert continued["results"] == cli(*command, "--out", "whole").json()["results"]


def test_a_named_rule_keeps_its_digest_on_the_way_back_from_a_worker():
    for name, rule in NAMED_RULES.items():
        assert digest(pickle.loads(pickle.dumps(rule))) == digest(rule), name


@pytest.mark.slow
def test_every_baseline_is_reused_by_another_process(cli, launch):
    command = every_environment(baselines.defaults)
    out, err = launch(*command, "--jobs", 2).communicate(timeout=1800)
    again = cli(*command, "--jobs", 1)
    assert "running anew" not in again.err
    assert again.json()["results"] == json.loads(out)["results"], err
