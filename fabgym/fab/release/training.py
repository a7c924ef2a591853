"""PPO's tuned settings for release control, by their names in `--option`."""

from typing import Any

PPO: dict[str, Any] = {
    "steps": 3_500_000,
    "plants": 128,
    "n_steps": 300,
    "batch_size": 3200,
    "n_epochs": 3,
    "gamma": 0.985,
    "gae_lambda": 0.92,
    "learning_rate": 1e-3,
    "log_std_init": -1,
    "activation": "tanh",
    # Safety stock guards against rare, large costs, which these two would hide.
    "normalize_advantage": False,
    "max_grad_norm": 100,
    "evaluation_episodes": 32,
}


def sized_for(settings: dict[str, Any], affordable_episodes: int) -> dict[str, Any]:
    """The settings with fewer plants and episodes, if the fab is too large for the usual ones."""
    if affordable_episodes >= settings["evaluation_episodes"]:
        return settings
    return {
        **settings,
        "plants": 8,
        "batch_size": 200,
        "evaluation_episodes": affordable_episodes,
        "threads": 2,  # a large fab's shift takes long enough to be worth sharing
    }
