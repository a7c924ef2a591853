"""PPO's tuned settings for the run-to-run plants, by their names in `--option`."""

from typing import Any

PPO: dict[str, Any] = {
    "steps": 3_000_000,
    "plants": 256,
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 3,
    "gamma": 0.8,
    "gae_lambda": 0.8,
    "learning_rate": 2e-3,
    "log_std_init": -2,
}

CYCLIC_PPO = {**PPO, "steps": 1_500_000}

# With late and rare measurements, a recipe has hardly any effect on later runs.
HIGH_MIX_PPO = {**PPO, "gamma": 0.2, "log_std_init": -2.5}
