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

    def sized(self, steps: int, episodes: int | None) -> Self:
        """For a run of `steps`, on a plant of which one can afford `episodes` at a time.

        A short run gets smaller rollouts, since it would otherwise end after a few updates.
        """
        trials = min(self.evaluation_episodes, episodes or self.evaluation_episodes)
        if not {"n_steps", "batch_size"} <= self.settings.keys():
            return replace(self, evaluation_episodes=trials)
        plants, length, batch = self.plants, self.settings["n_steps"], self.settings["batch_size"]
        large = trials < self.evaluation_episodes
        while plants > 8 and (large or steps < 50 * plants * length):
            plants, batch = plants // 2, batch // 2 if batch >= 256 else batch
        while length > 8 and steps < 4 * plants * length:
            length //= 2
        if plants * length % batch:
            batch = plants * length
        settings = {**self.settings, "n_steps": length, "batch_size": batch}
        return replace(self, plants=plants, evaluation_episodes=trials, settings=settings)


OPTIONS = tuple(each.name for each in fields(Recipe) if each.name != "settings")
_LIMITS: dict[str, dict[str, Any]] = {
    "steps": {"low": 1, "high": MAX_STEPS, "integer": True},
    "plants": {"low": 1, "high": 4096, "integer": True},
    "log_std_init": {"low": -10, "high": 2},
    "learning_rate": {"above": 0, "high": 1},
    "evaluation_episodes": {"low": 1, "high": 10_000, "integer": True},
}


def _ppo(steps: int, plants: int, **options: Any) -> Recipe:
    return Recipe(steps, plants).changed({"batch_size": 1024, "n_epochs": 3, **options})


_RUN_TO_RUN = {"n_steps": 32, "gamma": 0.8, "gae_lambda": 0.8, "log_std_init": -2}
# By environment, or else by family. All were chosen on tuning seeds.
_PPO = {
    "run_to_run": _ppo(3_000_000, 256, **_RUN_TO_RUN),
    "fabgym/RunToRunCyclic-v0": _ppo(1_500_000, 256, **_RUN_TO_RUN),
    # With late and rare measurements, a recipe has hardly any effect on later runs.
    "fabgym/RunToRunHighMix-v0": _ppo(
        3_000_000, 256, **_RUN_TO_RUN | {"gamma": 0.2, "log_std_init": -2.5}
    ),
    "control_wafers": _ppo(
        4_000_000,
        256,
        n_steps=32,
        gamma=0.95,
        gae_lambda=0.7,
        log_std_init=-1.3,
        signal="avoidable_cost",
    ),
    # Safety stock guards against rare, large costs, which normalising and clipping would hide.
    "release": _ppo(
        3_500_000,
        128,
        n_steps=300,
        batch_size=3200,
        gamma=0.985,
        gae_lambda=0.92,
        learning_rate=1e-3,
        activation="tanh",
        normalize_advantage=False,
        max_grad_norm=100,
        evaluation_episodes=32,
    ),
    "dispatch": _ppo(
        2_500_000,
        128,
        n_steps=128,
        n_epochs=2,
        gamma=0.993,
        gae_lambda=0.8,
        layers=(32, 32),
    ),
}


def default_recipe(environment: str, family: str, algo: str) -> Recipe:
    """PPO's recipes are tuned. The others take its horizon and signal, and common settings."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    ppo = _PPO.get(environment, _PPO[family])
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
