"""The agents that come with the suite: for each task, three training seeds of two methods."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from baselines.registry import make
from baselines.suite.plan import METHODS, SEEDS
from fabgym import InputError, Policy
from fabgym.bench import Recipe
from fabgym.tasks import SMT2020, TASKS
from fabgym.toolkit import unknown

__all__ = ["METHODS", "agent_file", "recipes"]

_FOLDER = Path(__file__).with_name("agents")


def agent_file(method: str, task: str, seed: int) -> Path:
    """The file that `fabgym train` wrote for one training seed."""
    return _FOLDER / f"{task}-{method}-{seed}.npz"


def recipes(method: str, task: str) -> list[Recipe]:
    """The training seeds of one of the suite's agents, which `compare` takes as one method.

    Parameters
    ----------
    method : str
        "learned" or "ppo".
    task : str
        The name of a task of version 1.

    Returns
    -------
    list of Recipe
        One for each training seed. Called with an environment, it gives the policy.

    Examples
    --------
    >>> import baselines.suite
    >>> import fabgym
    >>> seeds = baselines.suite.recipes("ppo", "control-wafers")
    >>> found = fabgym.evaluate(seeds, "fabgym-suite/control-wafers-v1", episodes=2)
    >>> len(found.members)
    3
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if task == SMT2020 and method == "learned":
        task = "foundry"  # whose rules fit any fab
    if task not in METHODS[method]:
        raise InputError(f"{method} was not trained for {task}.")
    return [
        Recipe(f"{method}[{seed}]", partial(_load, method, task, seed), self_contained=True)
        for seed in SEEDS
    ]


def _load(method: str, task: str, seed: int, env: Any) -> Policy:
    file = agent_file(method, task, seed)
    if METHODS[method][task].in_reference:
        return make(TASKS[task].reference, env, **{**TASKS[task].parameters, "rule": str(file)})
    policy: Policy = import_module("baselines.rl").load_agent(file, env)
    return policy
