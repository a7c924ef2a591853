"""How each of the suite's agents is trained. The methods were chosen on tuning seeds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fabgym.tasks import TASKS

SEEDS = (0, 1, 2)


class Training(NamedTuple):
    name: str  # of the method, for tables
    options: Mapping[str, Any]  # as `fabgym train --option` takes them
    algo: str = "ppo"
    residual_scale: float = 0.0  # above 0, it learns a correction to the task's reference
    residual_parameters: Mapping[str, Any] | None = None  # laid over the reference's
    in_reference: bool = False  # the trained rule becomes the reference's base rule


def _residual(scale: float, **options: Any) -> Training:
    return Training("residual PPO", options, residual_scale=scale)


# The references leave little to gain, so corrections are small and learned from large batches.
_LEARNED = {
    "run-to-run": _residual(
        0.03, steps=4_000_000, plants=128, n_steps=128, batch_size=4096, gamma=0,
        log_std_init=0, learning_rate=5e-4, layers=[16], activation="tanh",
    ),
    "high-mix": _residual(
        0.1, steps=4_000_000, plants=64, n_steps=256, batch_size=2048, gamma=0,
        log_std_init=-0.5, learning_rate=1e-3,
    ),
    "module": _residual(
        0.03, steps=2_000_000, plants=64, n_steps=256, batch_size=4096, gamma=0.8,
        log_std_init=-0.7, learning_rate=5e-4, layers=[32], activation="tanh",
    ),
    "control-wafers": _residual(
        0.1, steps=5_000_000, batch_size=2048, gamma=0.97, gae_lambda=0.8,
        log_std_init=-1, learning_rate=7e-4,
    ),
    "release": _residual(
        0.3, steps=2_500_000, n_steps=400, batch_size=6400, gamma=0.995, gae_lambda=0.97,
        learning_rate=2e-4,
    )._replace(residual_parameters={"counts_corrections": True}),
    "mini-fab": Training(
        "CMA-ES rule under rollout", {"generations": 50, "episodes": 32}, "cma-es",
        in_reference=True,
    ),
    "foundry": Training("CMA-ES rule", {"generations": 45}, "cma-es"),
}  # fmt: skip

METHODS = {"learned": _LEARNED, "ppo": {task: Training("PPO", {}) for task in TASKS}}
"""How each method is trained, by task."""
