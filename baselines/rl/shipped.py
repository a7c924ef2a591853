"""The files of the agents that come with the package, in agents/ENVIRONMENT-SEED.npz."""

from functools import cache
from pathlib import Path
from typing import Any

from baselines.rl.agent_file import AgentFile, Shape
from fabgym import ENVIRONMENTS
from fabgym.toolkit import codec_of, id_of, short_name

FOLDER = Path(__file__).with_name("agents")
SHIPPED = tuple(each for each in ENVIRONMENTS if (FOLDER / f"{short_name(each)}-0.npz").exists())
SHIPPED_SEEDS = (0, 1, 2)


def shipped_seeds(env: Any) -> list[int]:
    """The training seeds of the shipped agents that fit `env`, if any do."""
    return sorted(fitting_files(env))


def fitting_files(env: Any) -> dict[int, AgentFile]:
    """The agents of one environment whose spaces fit: those trained on `env`'s id, if any."""
    shape = Shape.of(codec_of(env))
    files = [file for file in _files() if file.header.shape == shape]
    names = [file.header.environment for file in files]
    chosen = own if (own := id_of(env)) in names else next(iter(names), None)
    return {file.header.recipe["seed"]: file for file in files if file.header.environment == chosen}


@cache
def _files() -> list[AgentFile]:
    return [AgentFile.read(path) for path in sorted(FOLDER.glob("*.npz"))]
