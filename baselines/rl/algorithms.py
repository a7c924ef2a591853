"""Stable-Baselines3 models from hyperparameters, and plain networks from those models."""

import inspect
import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from baselines.rl.candidate_policy import CandidatePolicy
from baselines.rl.hyperparameters import ON_POLICY, OPTIONS, Hyperparameters
from baselines.rl.network import Activation, Network, Output
from fabgym import InputError
from fabgym.toolkit import checked_number, unknown

_CLASSES = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3, "dqn": DQN}
_UNSUITED = {True: ("sac", "td3"), False: ("dqn",)}  # by whether actions are discrete
# Set here, or beyond what an agent file can express.
_RESERVED = ("policy", "seed", "device", "verbose", "tensorboard", "optimize_memory", "stats")
_FOLLOW_ODDS = 4.0  # a new residual agent follows its baseline four times in five
MAX_BUFFER_BYTES = 2**33


def build(algo: str, chosen: Hyperparameters, env: VecEnv, codec: Any, seed: int) -> Any:
    discrete = isinstance(env.action_space, spaces.Discrete)
    if algo in _UNSUITED[discrete]:
        suited = ", ".join(name for name in _CLASSES if name not in _UNSUITED[discrete])
        kind = "discrete" if discrete else "continuous"
        raise InputError(f"{algo} does not suit {kind} actions. Choose from: {suited}.")
    masked = codec.action_masks(np.zeros((1, *codec.observation_space.shape), "f4")) is not None
    algorithm: Any = MaskablePPO if masked and algo == "ppo" else _CLASSES[algo]
    settings = _checked(algorithm, chosen, env)
    policy: Any = "MlpPolicy"
    network: dict[str, Any] = {
        "net_arch": list(chosen.layers),
        "activation_fn": nn.Tanh if chosen.activation == "tanh" else nn.ReLU,
    }
    # A discrete residual has one more choice, which follows its baseline.
    can_follow = discrete and env.action_space.n > codec.action_space.n  # type: ignore[attr-defined]
    if algo == "ppo":
        network["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    if algorithm is MaskablePPO and hasattr(codec, "candidate_features") and not can_follow:
        policy, network["candidate_features"] = CandidatePolicy, codec.candidate_features
        network["unscored_features"] = getattr(codec, "unscored_features", 0)
    if algo in ON_POLICY and not discrete:
        network["log_std_init"] = chosen.log_std_init
    if algo == "td3":
        zeros = np.zeros(env.action_space.shape or ())
        settings["action_noise"] = NormalActionNoise(zeros, zeros + math.exp(chosen.log_std_init))
    rate = LinearSchedule(chosen.learning_rate, 0.0, 1.0)
    try:
        model = algorithm(
            policy, env, rate, policy_kwargs=network, seed=seed % 2**32, device="cpu", **settings
        )
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{algo} refused its settings: {error}") from None
    model.set_logger(Logger(None, []))
    if can_follow and algo in ON_POLICY:
        with torch.no_grad():
            model.policy.action_net.bias[-1] = math.log(_FOLLOW_ODDS * codec.action_space.n)
    return model


def _checked(algorithm: Any, chosen: Hyperparameters, env: VecEnv) -> dict[str, Any]:
    """The algorithm's keywords that take a number or a switch, each of the right kind."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(algorithm).parameters.items()
        if (isinstance(parameter.default, int | float | str) or name == "target_kl")
        and not (name.startswith((*_RESERVED, "_")) or "sde" in name)
    }
    settings = dict(chosen.settings)
    for name, value in settings.items():
        if name not in defaults:
            raise unknown("option", name, [*OPTIONS, "evaluation_steps", *defaults])
        default = defaults[name]
        if isinstance(default, bool):
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
        elif not (isinstance(default, str) and str(value).startswith("auto")):
            count = type(default) is int and name != "max_grad_norm"
            low = -math.inf if name == "target_entropy" else int(count)
            high = 1 if name in ("gamma", "gae_lambda", "tau") else 10**9
            settings[name] = checked_number(name, value, low=low, high=high, integer=count)
    rows = settings.get("buffer_size") or settings["n_steps"] * env.num_envs
    if 8 * rows * math.prod(env.observation_space.shape or ()) > MAX_BUFFER_BYTES:
        raise InputError("the buffer would exceed 8 GiB. Lower n_steps, buffer_size or plants.")
    return settings


def export(model: Any, activation: Activation) -> Network:
    """The model's policy without exploration."""
    policy = model.policy
    output: Output
    if isinstance(model, SAC):
        parts, output = [policy.actor.latent_pi, policy.actor.mu], "tanh"
    elif isinstance(model, TD3):
        parts, output = [policy.actor.mu], "tanh"
    elif isinstance(model, DQN):
        parts, output = [policy.q_net.q_net], "best"
    elif isinstance(policy, CandidatePolicy):
        parts, output = [policy.mlp_extractor.scorer], "candidates"
    else:
        parts = [policy.mlp_extractor.policy_net, policy.action_net]
        output = "best" if isinstance(model.action_space, spaces.Discrete) else "clip"
    layers = [layer for part in parts for layer in part.modules() if isinstance(layer, nn.Linear)]
    return Network(
        [np.ascontiguousarray(layer.weight.detach().numpy().T, np.float64) for layer in layers],
        [layer.bias.detach().numpy().astype(np.float64) for layer in layers],
        activation,
        output,
        policy.unscored_features if isinstance(policy, CandidatePolicy) else 0,
    )
