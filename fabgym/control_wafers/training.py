"""PPO's tuned settings for the control-wafer plant, by their names in `--option`."""

from typing import Any

PPO: dict[str, Any] = {
    "steps": 4_000_000,
    "plants": 256,
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 3,
    "gamma": 0.95,
    "gae_lambda": 0.7,
    "learning_rate": 2e-3,
    "log_std_init": -1.3,
    "signal": "avoidable_cost",
}
