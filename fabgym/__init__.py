"""Gymnasium environments for semiconductor manufacturing, and a fair way to compare policies."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from fabgym import tasks
from fabgym.core import ids
from fabgym.core.errors import ActionRangeWarning, FabgymWarning, InputError
from fabgym.core.policy import Analysis, Controller, Policy, Tunable
from fabgym.core.version import __version__ as __version__

if TYPE_CHECKING:
    from fabgym.bench import compare, evaluate, optimise, sweep, tune
    from fabgym.planning import what_if
    from fabgym.planning.forecasting import forecast

__all__ = [
    "ENVIRONMENTS",
    "ActionRangeWarning",
    "Analysis",
    "Controller",
    "FabgymWarning",
    "InputError",
    "Policy",
    "Tunable",
    "compare",
    "evaluate",
    "forecast",
    "optimise",
    "sweep",
    "tune",
    "what_if",
]

# Imported on first use, so that `import fabgym` loads neither Numba, pandas nor SciPy.
_LAZY = {
    "compare": "bench",
    "evaluate": "bench",
    "forecast": "planning.forecasting",
    "optimise": "bench",
    "sweep": "bench",
    "tune": "bench",
    "what_if": "planning",
}

# Each id with its classes: "module:Name" stands for NameEnv and NameVectorEnv in that module.
_PLANTS = {
    "RunToRun-v0": "run_to_run.env:RunToRun",
    "RunToRunCyclic-v0": "run_to_run.env:RunToRunCyclic",
    "RunToRunHighMix-v0": "run_to_run.env:RunToRunHighMix",
    "ControlWafers-v0": "control_wafers.env:ControlWafers",
    "MiniFab-v0": "fab.release.env:MiniFab",
    "MiniFabDispatch-v0": "fab.dispatch.env:MiniFabDispatch",
    "FabRelease-v0": "fab.release.env:FabRelease",
    "FabDispatch-v0": "fab.dispatch.env:FabDispatch",
    "FoundryDispatch-v0": "fab.dispatch.env:FoundryDispatch",
    "RunToRunModule-v0": "run_to_run.module.env:RunToRunModule",
    "Workcenter-v0": "workcenter.env:Workcenter",
}

ENVIRONMENTS = tuple(f"fabgym/{name}" for name in _PLANTS)
"""The ids of the package's own environments, for `gym.make`."""

for _id, _stem in zip(ENVIRONMENTS, _PLANTS.values(), strict=True):
    ids.register(_id, f"fabgym.{_stem}Env", f"fabgym.{_stem}VectorEnv")

for _suite in tasks.SUITES.values():
    for _id, (_env, _keywords) in _suite.environments().items():
        _stem = f"fabgym.{_PLANTS[_env]}"
        ids.register(_id, f"{_stem}Env", f"{_stem}VectorEnv", **_keywords)


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"fabgym.{_LAZY[name]}"), name)
    if name in _public_modules():
        return import_module(f"fabgym.{name}")
    raise AttributeError(f"module 'fabgym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_public_modules(), "__version__"})


def _public_modules() -> set[str]:
    return {module.name for module in iter_modules(__path__)} - {"__main__", "cli", "core"}
