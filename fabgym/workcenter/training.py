"""PPO's settings for the workcenter, by their names in `fabgym train --option`."""

from typing import Any

PPO: dict[str, Any] = {
    "steps": 4_000_000,
    "plants": 256,
    "n_steps": 64,
    "batch_size": 1024,
    "n_epochs": 1,
    "gamma": 0.998,
    "gae_lambda": 0.93,
    "ent_coef": 0.015,  # with much less, an agent gives up maintenance before it sees the gain
    "learning_rate": 2e-3,
    "layers": (32, 32),
    "evaluation_episodes": 4,
}
