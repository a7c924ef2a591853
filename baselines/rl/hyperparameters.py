"""The settings of a training run, which an agent file calls its `recipe`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from baselines.rl.agent_file import MAX_LAYERS
from fabgym import InputError
from fabgym.toolkit import checked_number, unknown

ON_POLICY = ("ppo", "a2c")
ALGORITHMS = (*ON_POLICY, "sac", "td3", "dqn")
MAX_STEPS = 10**11


@dataclass(frozen=True)
class Hyperparameters:
    """Everything that decides a training run but its scenario and seed."""

    steps: int
    plants: int
    layers: tuple[int, ...] = (64, 64)
    activation: str = "relu"
    log_std_init: float = -1.0
    learning_rate: float = 2e-3  # falls linearly to 0
    signal: str = "reward"  # or an entry of `info`, which is then minimised; see `Signal`
    evaluation_episodes: int = 16
    settings: dict[str, Any] = field(default_factory=dict)  # the algorithm's own keywords

    def described(self) -> dict[str, Any]:
        """As an agent file holds it."""
        return {**vars(self), "layers": list(self.layers)}

    def changed(self, options: Mapping[str, Any]) -> Self:
        """With `options` laid over it. Those that are not fields go to the algorithm."""
        own = {name: options[name] for name in OPTIONS if name in options}
        others = {name: value for name, value in options.items() if name not in own}
        merged = {**vars(self), **own}
        for name, limits in _LIMITS.items():
            own[name] = checked_number(name, merged[name], **limits)
        layers = merged["layers"]
        if not isinstance(layers, list | tuple) or len(layers) >= MAX_LAYERS:
            raise InputError(f"layers must list under {MAX_LAYERS} widths, such as [64, 64].")
        own["layers"] = tuple(
            checked_number("a layer's width", width, low=1, high=1024, integer=True)
            for width in layers
        )
        if merged["activation"] not in ("tanh", "relu"):
            raise unknown("activation", merged["activation"], ("tanh", "relu"))
        return replace(self, **own, settings={**self.settings, **others})

    def sized(self, steps: int) -> Self:
        """With smaller rollouts for a short run, which would otherwise end after a few updates."""
        if not {"n_steps", "batch_size"} <= self.settings.keys():
            return self
        plants, length, batch = self.plants, self.settings["n_steps"], self.settings["batch_size"]
        while plants > 8 and steps < 50 * plants * length:
            plants, batch = plants // 2, batch // 2 if batch >= 256 else batch
        while length > 8 and steps < 4 * plants * length:
            length //= 2
        if plants * length % batch:
            batch = plants * length
        settings = {**self.settings, "n_steps": length, "batch_size": batch}
        return replace(self, plants=plants, settings=settings)


OPTIONS = tuple(each.name for each in fields(Hyperparameters) if each.name != "settings")
_LIMITS: dict[str, dict[str, Any]] = {
    "steps": {"low": 1, "high": MAX_STEPS, "integer": True},
    "plants": {"low": 1, "high": 4096, "integer": True},
    "log_std_init": {"low": -10, "high": 2},
    "learning_rate": {"above": 0, "high": 1},
    "evaluation_episodes": {"low": 1, "high": 10_000, "integer": True},
}


# For an environment that states none of its own.
_COMMON = Hyperparameters(
    steps=200_000,
    plants=16,
    settings={"n_steps": 64, "batch_size": 256, "n_epochs": 10, "gamma": 0.98, "gae_lambda": 0.9},
)


def default_hyperparameters(stated: Mapping[str, Any], algo: str) -> Hyperparameters:
    """PPO's are a scenario's `training_defaults`. The others take its horizon and signal."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    ppo = _COMMON.changed({key: value for key, value in stated.items() if key != "threads"})
    gamma = ppo.settings["gamma"]
    if algo == "ppo":
        return ppo
    if algo == "a2c":
        settings = {"gamma": gamma, "gae_lambda": ppo.settings["gae_lambda"], "n_steps": 16}
        return replace(ppo, plants=64, learning_rate=1e-3, settings=settings)
    settings = {
        "gamma": gamma,
        "buffer_size": 200_000,
        "learning_starts": 2000,
        "batch_size": 256,
        "train_freq": 1,
        "gradient_steps": 2,
    }
    if algo == "sac":
        settings["ent_coef"] = "auto_0.01"
    return replace(ppo, steps=200_000, plants=16, learning_rate=1e-3, settings=settings)
