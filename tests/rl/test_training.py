import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest

import fabgym
from fabgym import InputError
from fabgym.plant import Scenario
from fabgym.toolkit import TRAINING_SEEDS

sb3 = pytest.importorskip("stable_baselines3")

from sb3_contrib import MaskablePPO  # noqa: E402

from baselines.rl import NativeVecEnv, VectorResidual, load_agent, train, training  # noqa: E402
from baselines.rl.algorithms import build, export  # noqa: E402
from baselines.rl.checkpoint import Checkpoint  # noqa: E402
from baselines.rl.curve import CurvePlan  # noqa: E402
from baselines.rl.hyperparameters import ON_POLICY, default_hyperparameters  # noqa: E402
from baselines.rl.provenance import described_scenario  # noqa: E402

WAFERS, DISPATCH = "fabgym/ControlWafers-v0", "fabgym/MiniFabDispatch-v0"
TINY = {"plants": 4, "layers": [8], "evaluation_episodes": 2}
QUICK = ["--set", "days=5", "--option", "plants=4", "--option", "evaluation_episodes=2"]
QUICK += ["--option", "n_steps=16", "--option", "batch_size=32"]
SUITED = [(WAFERS, algo) for algo in ("ppo", "a2c", "sac", "td3")]
SUITED += [(DISPATCH, algo) for algo in ("ppo", "a2c", "dqn")]


def small(algo):
    if algo in ON_POLICY:
        return {**TINY, "n_steps": 16} | ({"batch_size": 32} if algo == "ppo" else {})
    return {**TINY, "learning_starts": 32, "batch_size": 16, "buffer_size": 100}


def new_model(env_id, algo, seed=0):
    env = gym.make_vec(env_id, 4, days=3)
    recipe = default_hyperparameters(env.scenario.training_defaults, algo).changed(small(algo))
    return build(algo, recipe, NativeVecEnv(env), env.codec, seed), recipe, env


@pytest.mark.parametrize(("env_id", "algo"), SUITED)
def test_numpy_acts_as_pytorch_does(env_id, algo, tmp_path):
    model, recipe, env = new_model(env_id, algo)
    model.learn(128)
    network = export(model, recipe.activation)
    model.save(tmp_path / "model.zip")
    saved = load_agent(tmp_path / "model.zip", env)
    observations, _ = env.reset(seed=0)
    for _ in range(20):
        masks = env.codec.action_masks(observations) if isinstance(model, MaskablePPO) else None
        keywords = {} if masks is None else {"action_masks": masks}
        actions, _ = model.predict(observations, deterministic=True, **keywords)
        np.testing.assert_allclose(network.act(observations, masks), actions, atol=1e-5)
        np.testing.assert_array_equal(saved.act(observations), actions)
        observations, *_ = env.step(actions)
    with pytest.raises(InputError, match="does not fit"):
        load_agent(tmp_path / "model.zip", gym.make(WAFERS, strategy="I"))


@pytest.mark.parametrize(("env_id", "algo"), SUITED)
def test_a_checkpoint_restores_the_whole_learner(env_id, algo, tmp_path):
    model, fresh = new_model(env_id, algo)[0].learn(128), new_model(env_id, algo, seed=1)[0]
    checkpoint = Checkpoint(tmp_path / "agent", {"run": 1})
    checkpoint.save(model, [(0, 2.5)])
    assert checkpoint.restore(fresh, ignore_others=False) == [(0, 2.5)]
    first = checkpoint.path.read_bytes()
    checkpoint.save(fresh, [(0, 2.5)])
    assert checkpoint.path.read_bytes() == first
    assert fresh.learn(64, reset_num_timesteps=False).num_timesteps == 192


def test_training_learns(tmp_path):
    options = {"steps": 30_000, "plants": 128, "n_steps": 16, "batch_size": 256}
    agent = train("fabgym/RunToRun-v0", tmp_path / "agent", scenario={"runs": 100}, options=options)
    assert agent.learning_curve.cost[-1] < 0.75 * agent.learning_curve.cost[0]


def test_the_command_writes_exactly_its_file_which_bench_runs(cli):
    result = cli("train", "controlwafers", "--out", "a.zip", "--steps", "1e2", *QUICK, "--json")
    assert result.json()["learning_curve"]["steps"][-1] == 128
    assert os.listdir() == ["a.zip"]
    assert cli("train", "ControlWafers", "--out", "b", "--steps", 100, *QUICK).status == 0
    assert Path("b").read_bytes() == Path("a.zip").read_bytes()
    scores = cli("bench", "ControlWafers", "--policy", "a.zip", "--episodes", 2, "--json").json()
    assert scores["results"][0]["cost"] > 30_000
    assert "exists" in cli("train", "ControlWafers", "--out", "b").err


def test_the_command_trains_a_rule_which_bench_runs(cli):
    options = "--option", "generations=2", "--option", "population=4", "--set", "days=3"
    result = cli("train", DISPATCH, "--algo", "CMA-ES", "--out", "rule", *options, "--json").json()
    assert (result["recipe"]["generations"], len(result["learning_curve"]["mean"])) == (2, 2)
    assert os.listdir() == ["rule"]
    scores = cli("bench", DISPATCH, "--policy", "./rule", "--episodes", 2, "--json").json()
    assert scores["results"][0]["cost"] > 0


def test_threads_change_no_agent(cli):
    for threads in 1, 2:
        arguments = "--out", threads, "--steps", 600, "--set", "days=5"
        assert cli("train", DISPATCH, *arguments, "--threads", threads).status == 0
    assert Path("1").read_bytes() == Path("2").read_bytes()


@pytest.mark.parametrize(
    ("env_id", "baseline"), [(WAFERS, "feedback:gain=0.5"), (DISPATCH, "edd"), (DISPATCH, "atc")]
)
def test_a_residual_agent_starts_at_its_baseline(cli, env_id, baseline):
    arguments = "--out", "a", "--steps", 64, *QUICK, "--option", "learning_rate=1e-9"
    assert cli("train", env_id, "--residual", baseline, *arguments).status == 0
    policies = "--policy", "./a", "--policy", baseline, "--set", "days=20"
    first, second = cli("bench", env_id, *policies, "--episodes", 4, "--json").json()["results"]
    assert first["cost"] == pytest.approx(second["cost"], rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ControlWafer"], "Did you mean 'ControlWafers'"),
        (["ControlWafers", "--algo", "sca"], "Did you mean 'sac'"),
        (["ControlWafers", "--algo", "dqn"], "does not suit continuous"),
        (["MiniFabDispatch", "--algo", "sac"], "does not suit discrete"),
        (["MiniFabDispatch", "--algo", "cmaes"], "Did you mean 'cma-es'"),
        (["MiniFabDispatch", "--algo", "cma-es", "--steps", "9"], "generations=N"),
        (["ControlWafers", "--algo", "cma-es"], "has no dispatching"),
        (["ControlWafers", "--jobs", "2"], "--threads N"),
        (["ControlWafers", "--steps", "1e15"], "steps must be"),
        (["ControlWafers", "--option", "gama=0.9"], "Did you mean 'gamma'"),
        (["ControlWafers", "--option", "gamma=high"], "gamma must be"),
        (["ControlWafers", "--option", "n_steps=1000000000"], "8 GiB"),
        (["ControlWafers", "--option", "signal=costs"], "Did you mean 'cost'"),
        (["ControlWafers", "--threads", "0"], "threads must be"),
        (["ControlWafers", "--set", "dayz=3"], "Did you mean 'days'"),
        (["ControlWafers", "--set", "max_episode_steps=3"], "max_episode_steps"),
        (["ControlWafers", "--residual", "feedbak"], "Did you mean 'feedback'"),
        (["ControlWafers", "--residual", "mine.py:Mine"], "holds no code"),
    ],
)
def test_bad_input(cli, arguments, message):
    result = cli("train", *arguments, "--out", "agent")
    assert result.status == 2
    assert message in result.err
    assert os.listdir() == []


def test_ctrl_c_is_resumed_by_the_same_run_only(cli, monkeypatch):
    step = training._Run._on_step

    def interrupted(self):
        if self.num_timesteps >= 300:
            raise KeyboardInterrupt
        return step(self)

    command = "train", "ControlWafers", "--out", "agent", "--steps", 640, *QUICK
    with monkeypatch.context() as patch:
        patch.setattr(training._Run, "_on_step", interrupted)
        assert cli(*command).status == 130
    assert os.listdir() == ["agent.checkpoint"]
    assert "another scenario" in cli(*command, "--set", "holding_cost=2").err
    assert "another recipe" in cli(*command, "--seed", 1).err
    result = cli(*command, "--json")
    assert "Resumed: going on from step 300" in result.err
    assert result.json()["resumed_at"] == 300
    steps = result.json()["learning_curve"]["steps"]
    assert steps == sorted(set(steps))
    assert (steps[0], steps[-1] // 64) == (0, 10)
    assert os.listdir() == ["agent"]


def test_a_checkpoint_from_before_a_field_was_added_is_the_same_runs(tmp_path):
    model, _, env = new_model(WAFERS, "ppo")
    scenario = described_scenario(env)
    older = {key: value for key, value in scenario.items() if key != "holding_cost"}
    Checkpoint(tmp_path / "agent", {"scenario": older}).save(model, [(0, 2.5)])
    assert Checkpoint(tmp_path / "agent", {"scenario": scenario}, env).restore(
        model, ignore_others=False
    )
    env = gym.make(WAFERS, days=3, holding_cost=2)
    with pytest.raises(InputError, match="another scenario"):
        Checkpoint(tmp_path / "agent", {"scenario": described_scenario(env)}, env).restore(
            model, ignore_others=False
        )


def test_progress_reaches_a_pipe_before_the_first_point_of_the_curve(cli, monkeypatch):
    monkeypatch.setattr(training, "trial", lambda *_: signal.raise_signal(signal.SIGINT))
    result = cli("train", "ControlWafers", "--out", "agent", "--steps", 640, *QUICK)
    assert result.status == 130
    assert "training ppo on ControlWafers 0%" in result.err


def test_a_random_baseline_is_seeded_in_training_but_not_with_an_episodes_seed():
    env = VectorResidual(gym.make_vec(WAFERS, 3), "random")
    plants, seeds = NativeVecEnv(env), []
    env.baseline.seed = seeds.append
    episodes = plants.seed(40)
    plants.reset()
    assert len(seeds) == 1
    assert not {seeds[0] + plant for plant in range(3)} & set(episodes)


@pytest.mark.parametrize("steps", [3000, 30_000, 3_000_000])
def test_the_curve_of_a_dear_plant_takes_a_twentieth_of_the_steps(steps):
    class Dear(Scenario):
        episode_steps: ClassVar = 600
        suggested_episodes: ClassVar = 3

    plan = CurvePlan.of(Dear(), steps, 3, keep=False)
    assert plan.points(plan.steps) * plan.episodes * plan.steps <= steps / 20
    assert plan.points(plan.steps) >= 2
    assert (plan.points(600), plan.episodes, plan.steps) == (13, 3, 600) or steps < 3_000_000


def test_a_run_keeps_to_the_plan_of_its_curve(tmp_path, monkeypatch):
    taken, trial = [], training.trial

    def counted(policy, env, most):
        cost, steps = trial(policy, env, most)
        taken.append(steps * env.num_envs)
        return cost, steps

    monkeypatch.setattr(training, "trial", counted)
    scenario, options = {"fab": "intel"}, {"steps": 4000, "layers": [4], "n_epochs": 1}
    agent = train("FabDispatch", tmp_path / "agent", scenario=scenario, options=options)
    assert len(taken) == len(agent.learning_curve.cost) >= 2
    assert sum(taken) <= 4000 / 20


def test_a_killed_run_is_resumed(cli):
    command = ["train", "ControlWafers", "--out", "agent", "--steps", "4000", *QUICK]
    code = (
        "from baselines.rl import training; training.CHECKPOINT_SECONDS = 0\n"
        "import time; training._Run._on_step = lambda s: s.num_timesteps < 999 or time.sleep(600)\n"
        "from fabgym.cli import main; main()"
    )
    with subprocess.Popen([sys.executable, "-c", code, *command]) as child:
        try:
            path = Path("agent.checkpoint")
            while not (path.exists() and b'"steps": 960' in path.read_bytes()):
                assert child.poll() is None
                time.sleep(0.1)
        finally:
            child.send_signal(signal.SIGKILL)
    result = cli(*command)
    assert result.status == 0
    assert "going on from step 960" in result.err


def test_stock_maskable_ppo_trains_on_the_intel_mini_fab():
    for env in (gym.make(DISPATCH), NativeVecEnv(gym.make_vec(DISPATCH, 2))):
        model = MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1).learn(64)
        buffer = model.rollout_buffer
        masks = buffer.action_masks.reshape(len(buffer.actions), -1)
        assert masks[np.arange(len(masks)), buffer.actions.ravel().astype(int)].all()
        assert not masks.all()


@pytest.mark.slow
def test_maskable_ppo_trains_on_smt2020(reference_data, tmp_path):
    scenario = {"fab": str(reference_data / "smt2020-hvlm"), "days": 2}
    options = {"steps": 4096, "plants": 4, "n_steps": 256, "evaluation_steps": 2000}
    agent = train("fabgym/FabDispatch-v0", tmp_path / "agent", scenario=scenario, options=options)
    assert np.isfinite(agent.learning_curve.cost).all()
    assert len(set(agent.learning_curve.cost)) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "reference", "idle"),
    [
        ("RunToRun", 180_000, 2.52, 3.88),
        ("ControlWafers", 160_000, 38156, 39676),
        ("MiniFab", 160_000, 5850, 147_000),
    ],
)
def test_stock_ppo_learns_with_its_default_settings(name, steps, reference, idle):
    """It must cover half the way from action 0 to what a second simulator gave."""
    env_id = f"fabgym/{name}-v0"
    plants = NativeVecEnv(gym.make_vec(env_id, 8))
    model = sb3.PPO("MlpPolicy", plants, seed=0)
    plants.seed(TRAINING_SEEDS.start)
    model.learn(steps)
    cost = fabgym.evaluate(model, env_id, episodes=200).cost
    print(f"{name}: {cost:.5g}")
    assert cost < (reference * idle) ** 0.5
