"""PPO's tuned settings for the dispatching environments, by their names in `--option`."""

from typing import Any

PPO: dict[str, Any] = {
    "steps": 2_500_000,
    "plants": 128,
    "n_steps": 128,
    "batch_size": 1024,
    "n_epochs": 2,
    "gamma": 0.993,
    "gae_lambda": 0.8,
    "learning_rate": 2e-3,
    "log_std_init": -1,
    "layers": (32, 32),
}

# Each plant needs a warm-up, and an episode has several hundred thousand steps.
FOUNDRY_PPO = {**PPO, "plants": 16, "evaluation_episodes": 2}
