"""What the published scores rest on: the plants' trajectories, the agents, the controllers.

tests/bench/test_leaderboard.py fails when one of them no longer agrees with record.json.
"""

import hashlib
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import fabgym
from baselines.rl.shipped import FOLDER as AGENTS
from baselines.suite import agent_file
from baselines.suite.plan import METHODS, SEEDS
from fabgym.core.files import check_format_version
from fabgym.suite.versions import reference_of
from fabgym.tasks import Task

FORMAT_VERSION = 1
RECORD = Path(__file__).with_name("record.json")
PAGE = Path(__file__).parents[2] / "docs" / "leaderboard.md"
README = Path(__file__).parents[2] / "README.md"

_GOLDEN = (5**0.5 - 1) / 2


def fingerprint(env: Any, most_steps: float = math.inf) -> dict[str, float]:
    """Weighted means over two episodes, or their first steps, under fixed actions.

    They are compared within a tolerance, since a hash would change with a machine's last bit.
    """
    space, rows = env.action_space, []
    weights = _spread(0, env.observation_space.shape[0])
    for seed in (0, 1):
        env.reset(seed=seed)
        truncated, last = False, len(rows) + most_steps
        while not truncated and len(rows) < last:
            if isinstance(space, gym.spaces.Discrete):
                action: Any = len(rows) % int(space.n)
            else:
                action = 0.6 * _spread(len(rows) * space.shape[0], space.shape[0]) - 0.3
            observation, reward, _, truncated, info = env.step(action)
            rows.append((info["cost"], reward, weights @ observation, weights @ abs(observation)))
    means = np.average(rows, axis=0, weights=_spread(0, len(rows))).tolist()
    names = "cost", "reward", "observation", "observation_size"
    return {"steps": len(rows), **dict(zip(names, means, strict=True))}


def same(found: Any, recorded: Any) -> bool:
    return found.keys() == recorded.keys() and all(
        np.isclose(found[name], recorded[name], rtol=1e-6, atol=1e-6) for name in found
    )


def agent_hashes(env: str) -> dict[str, str]:
    return _hashes(sorted(AGENTS.glob(f"{env}-[0-9]*.npz")))


def suite_record(task: Task, split: str) -> dict[str, Any]:
    """A split's fingerprint, its agents, and its reference's cost in the first episode."""
    env, reference = (
        gym.make(task.env_id(split)),
        reference_of(task),
    )
    files = (agent_file(method, task.name, seed) for method in METHODS for seed in SEEDS)
    return {
        "fingerprint": fingerprint(env, most_steps=2000),
        "agents": _hashes(files),
        "reference": fabgym.evaluate(reference, env, episodes=1, seed=task.seed(split)).cost,
    }


def _hashes(files: Iterable[Path]) -> dict[str, str]:
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files}


def read_record() -> dict[str, Any]:
    record = json.loads(RECORD.read_text(encoding="utf-8"))
    check_format_version(record["format_version"], FORMAT_VERSION, RECORD)
    return record


def seal(record: dict[str, Any]) -> str:
    """The last line of the page that was written with this record."""
    return f"<!-- record {hashlib.sha256(json.dumps(record).encode()).hexdigest()[:16]} -->"


def _spread(first: int, count: int) -> Any:
    """Numbers that fill (0, 1) evenly, from no random generator that could change."""
    return np.arange(first + 1, first + count + 1) * _GOLDEN % 1
