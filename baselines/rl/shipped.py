"""The agents that come with the package, in agents/ENVIRONMENT-SEED.npz."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

from baselines.rl.agent import Agent
from baselines.rl.agent_file import AgentFile, Shape
from fabgym import ENVIRONMENTS, FabgymWarning, InputError
from fabgym.toolkit import checked_number, codec_of

FOLDER = Path(__file__).with_name("agents")


def shipped_agent(env: Any, training_seed: int | None = None) -> Agent:
    """The shipped PPO agent that fits `env`; by default that of the first training seed."""
    files = _fitting(env)
    if not files:
        raise InputError(
            f"no shipped agent fits this environment ({Shape.of(codec_of(env))}). "
            "Train one with `fabgym train`, and name its file as the policy."
        )
    if training_seed is None:
        training_seed = min(files)
    if checked_number("training_seed", training_seed, integer=True) not in files:
        raise InputError(f"training_seed must be one of {sorted(files)}, not {training_seed}.")
    agent = Agent(env, files[training_seed])
    if _environment(env) not in (None, agent.environment):
        warnings.warn(
            f"the shipped agent was trained on {agent.environment}, not on this environment. "
            "For a fair comparison, train one with `fabgym train`.",
            FabgymWarning,
            stacklevel=2,
        )
    return agent


def shipped_seeds(env: Any) -> list[int]:
    """The training seeds of the shipped agents that fit `env`, if any do."""
    return sorted(_fitting(env))


def _fitting(env: Any) -> dict[int, AgentFile]:
    """The agents of one environment whose spaces fit: those trained on `env`'s id, if any."""
    shape = Shape.of(codec_of(env))
    files = [file for file in _files() if file.header.shape == shape]
    names = [file.header.environment for file in files]
    chosen = own if (own := _environment(env)) in names else next(iter(names), None)
    return {file.header.recipe["seed"]: file for file in files if file.header.environment == chosen}


def _environment(env: Any) -> str | None:
    """The id of `env`, by its class: one that was not made by `gym.make` has no spec."""
    kind = type(getattr(env, "unwrapped", env)).__name__
    name = f"fabgym/{kind.removesuffix('Env').removesuffix('Vector')}-v0"
    return name if name in ENVIRONMENTS else None


@cache
def _files() -> list[AgentFile]:
    return [AgentFile.read(path) for path in sorted(FOLDER.glob("*.npz"))]
