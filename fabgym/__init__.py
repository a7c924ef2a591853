"""Gymnasium environments for semiconductor manufacturing, and a fair way to compare policies."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

from fabgym.core.errors import ActionRangeWarning, FabgymWarning, InputError
from fabgym.core.policy import Analysis, Controller, Policy, Tunable

if TYPE_CHECKING:
    from fabgym.bench import compare, evaluate, sweep, tune

__version__ = "0.1.0"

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
    "sweep",
    "tune",
]

_MODULES = {
    "RunToRun": "run_to_run.env",
    "RunToRunCyclic": "run_to_run.env",
    "RunToRunHighMix": "run_to_run.env",
    "ControlWafers": "control_wafers.env",
    "MiniFab": "fab.release.env",
    "MiniFabDispatch": "fab.dispatch.env",
    "FabRelease": "fab.release.env",
    "FabDispatch": "fab.dispatch.env",
}

ENVIRONMENTS = tuple(f"fabgym/{name}-v0" for name in _MODULES)

for _name, _module in _MODULES.items():
    # The environments check their own input, so Gymnasium's wrappers would only cost time.
    register(
        f"fabgym/{_name}-v0",
        entry_point=f"fabgym.{_module}:{_name}Env",
        vector_entry_point=f"fabgym.{_module}:{_name}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )


def __getattr__(name: str) -> Any:
    # Deferred, so that `import fabgym` loads neither pandas nor SciPy.
    if name in __all__:
        return getattr(import_module("fabgym.bench"), name)
    raise AttributeError(f"module 'fabgym' has no attribute {name!r}")
