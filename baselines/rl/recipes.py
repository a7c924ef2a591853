"""How each environment is trained unless the user says otherwise."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from baselines.rl.agent_file import MAX_LAYERS
from fabgym import ENVIRONMENTS, InputError
from fabgym.toolkit import checked_number, unknown

ON_POLICY = ("ppo", "a2c")
ALGORITHMS = (*ON_POLICY, "sac", "td3", "dqn")
MAX_STEPS = 10**11
SHIPPED = tuple(env_id for env_id in ENVIRONMENTS if not env_id.startswith("fabgym/Fab"))
SHIPPED_SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a training run but its scenario and seed."""

    steps: int
    plants: int = 64
    layers: tuple[int, ...] = (64, 64)
    activation: str = "tanh"
    log_std_init: float = -1.0
    learning_rate: float = 1e-3  # falls linearly to 0
    signal: str = "reward"  # or an entry of `info`, which is then minimised; see `Signal`
    evaluation_episodes: int = 32
    settings: dict[str, Any] = field(default_factory=dict)  # the algorithm's own keywords

    def described(self) -> dict[str, Any]:
        """As an agent file holds it."""
        return {**vars(self), "layers": list(self.layers)}

    def changed(self, options: dict[str, Any]) -> Self:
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


OPTIONS = tuple(each.name for each in fields(Recipe) if each.name != "settings")
_LIMITS: dict[str, dict[str, Any]] = {
    "steps": {"low": 1, "high": MAX_STEPS, "integer": True},
    "plants": {"low": 1, "high": 4096, "integer": True},
    "log_std_init": {"low": -10, "high": 2},
    "learning_rate": {"above": 0, "high": 1},
    "evaluation_episodes": {"low": 1, "high": 10_000, "integer": True},
}


def _ppo(n_steps: int, batch: int, epochs: int, gamma: float, decay: float, **more: Any) -> Any:
    names = "n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda"
    return dict(zip(names, (n_steps, batch, epochs, gamma, decay), strict=True), **more)


# By environment name, or else by family.
_PPO = {
    "run_to_run": Recipe(
        2_400_000, log_std_init=-2, learning_rate=2e-3, settings=_ppo(128, 1024, 4, 0.8, 0.8)
    ),
    "control_wafers": Recipe(
        3_000_000, plants=256, signal="avoidable_cost", settings=_ppo(64, 1024, 4, 0.97, 0.9)
    ),
    "release": Recipe(
        1_500_000,
        settings=_ppo(600, 2400, 3, 0.98, 0.9, normalize_advantage=False, max_grad_norm=100),
    ),
    "dispatch": Recipe(1_000_000, settings=_ppo(256, 1024, 3, 0.99, 0.95)),
}


def default_recipe(name: str, family: str, algo: str) -> Recipe:
    """PPO's recipes are tuned. The others take its horizon and signal, and common settings."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    ppo = _PPO.get(name, _PPO[family])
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
    return replace(
        ppo, steps=200_000, plants=16, activation="relu", learning_rate=1e-3, settings=settings
    )
