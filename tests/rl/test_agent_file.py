import contextlib
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from baselines.rl import load_agent
from fabgym import InputError

WAFERS = "fabgym/ControlWafers-v0"
SAMPLE = Path(__file__).parents[1] / "samples" / "agent-1.npz"


@pytest.fixture(scope="module")
def env():
    return gym.make(WAFERS, demand=[10], strategy="II", delivery_days=0, reconditioning_days=0)


def members():
    with zipfile.ZipFile(SAMPLE) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(path, changes):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (members() | changes).items():
            if data is not None:
                archive.writestr(name, data)
    return path


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def header(**changes):
    return {"header.json": json.dumps(json.loads(members()["header.json"]) | changes)}


def test_a_file_of_format_1_still_acts_as_its_arrays_say(env):
    agent, observation = load_agent(SAMPLE, env), np.linspace(-1, 1, 7, dtype=np.float32)
    with np.load(SAMPLE, allow_pickle=False) as file:
        hidden = np.tanh(observation @ file["weight_0"] + file["bias_0"])
        expected = hidden @ file["weight_1"] + file["bias_1"]
    np.testing.assert_allclose(agent.act(observation), expected, atol=1e-6)
    assert agent.recipe["algo"] == "ppo"
    assert agent.scenario["demand"] == [10]
    assert agent.learning_curve.steps[0] == 0


def test_an_action_does_not_depend_on_the_batch(random_agent, tmp_path):
    env = gym.make(WAFERS)
    random_agent(env).write(tmp_path / "agent")
    agent = load_agent(tmp_path / "agent", env)
    observations = np.random.default_rng(0).normal(size=(300, 45)).astype(np.float32)
    together = agent.act(observations)
    agent = pickle.loads(pickle.dumps(agent))
    agent.reset()
    assert (np.array([agent.act(row) for row in observations]) == together).all()


def test_an_agent_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match=r"7 observed numbers.*does not fit.*45 observed"):
        load_agent(SAMPLE, gym.make(WAFERS))


def test_agents_run_without_pytorch():
    code = (
        "import sys; sys.modules['torch'] = None\n"
        "import gymnasium as gym, baselines.rl, fabgym\n"
        f"env = gym.make('{WAFERS}')\n"
        "env.step(baselines.rl.shipped_agent(env).act(env.reset()[0]) * 1)\n"
        "try: baselines.rl.train\n"
        "except fabgym.InputError as error: print(error)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs the 'rl' extra" in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: header(format_version=2), "Upgrade fabgym"),
        (lambda: header(format="fabgym checkpoint"), "not a fabgym agent"),
        (lambda: {"header.json": "[" * 100_000}, "not a fabgym agent"),
        (lambda: {"bias_1.npy": None}, "'bias_1' is missing"),
        (lambda: {"bias_1.npy": npy([np.nan, 0])}, "NaN"),
        (lambda: {"bias_1.npy": npy(np.array([print, 0]))}, "not a fabgym agent"),
        (lambda: {"weight_1.npy": npy(np.zeros((3, 2)))}, "layer 1"),
        (
            lambda: {
                "bias_0.npy": npy(np.zeros(4)).replace(b"(4,), }" + b" " * 9, b"(4000000000,), }")
            },
            "announces",
        ),
        (lambda: header(baseline={"name": "os.system", "parameters": {}, "scale": 1.0}), "layer 0"),
    ],
)
def test_damage_is_named(env, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_agent(rewritten(tmp_path / "agent", changes()), env)


def test_a_file_that_unpacks_too_far_is_refused(env, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.rl.agent_file.MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="more than 1 MiB"):
        load_agent(rewritten(tmp_path / "agent", {"zeros.npy": npy(np.zeros(2**18))}), env)


def test_other_files_are_refused(env, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "pickle").write_bytes(pickle.dumps(print))
    for name in ("empty", "pickle", "absent", "."):
        with pytest.raises(InputError, match=tmp_path.name):
            load_agent(tmp_path / name, env)


def acts_or_is_refused(path, env):
    with contextlib.suppress(InputError):
        assert env.action_space.contains(load_agent(path, env).act(env.reset(seed=0)[0]))


_json = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 9) | st.floats() | st.sampled_from(["best", "lp"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@settings(max_examples=100)
@given(data=st.data())
def test_fuzzed_files(env, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    raw = bytearray(SAMPLE.read_bytes())
    for place in data.draw(st.lists(st.integers(0, len(raw) - 1), min_size=1, max_size=4)):
        raw[place] = data.draw(st.integers(0, 255))
    path.write_bytes(raw)
    acts_or_is_refused(path, env)

    document = json.loads(members()["header.json"])
    table = data.draw(st.sampled_from([document, document["shape"], document["network"]]))
    table[data.draw(st.sampled_from(sorted(table)))] = data.draw(_json)
    acts_or_is_refused(rewritten(path, {"header.json": json.dumps(document)}), env)

    name = data.draw(st.sampled_from(sorted(members())))
    kinds = st.sampled_from(["f2", "f4", ">f8", "i8", "?", "c8", "U1"]).map(np.dtype)
    array = data.draw(arrays(kinds, array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4)))
    acts_or_is_refused(rewritten(path, {name: npy(array)}), env)
