"""The run-to-run controllers by name."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from baselines.factories import build, find
from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.double_ewma import DoubleEwma
from baselines.run_to_run.ewma import ProductEwma, ToolEwma
from baselines.run_to_run.jade import Jade
from baselines.run_to_run.kalman import Kalman
from fabgym import InputError
from fabgym.run_to_run import RunToRunCodec

NameOrClass: TypeAlias = str | type[RunToRunController]

POLICIES: dict[str, Callable[..., RunToRunController]] = {
    "tool-ewma": ToolEwma,
    "product-ewma": ProductEwma,
    "jade": Jade,
    "double-ewma": DoubleEwma,
    "kalman": Kalman,
}


def name_of(policy: NameOrClass) -> str:
    if isinstance(policy, str):
        return policy
    if not (isinstance(policy, type) and issubclass(policy, RunToRunController)):
        raise InputError(
            f"give a controller's name or a subclass of RunToRunController, not {policy!r:.80}."
        )
    return next((name for name, kind in POLICIES.items() if kind is policy), policy.__name__)


def controller_for(
    policy: NameOrClass, codec: RunToRunCodec, parameters: Mapping[str, Any]
) -> RunToRunController:
    factory = find(policy, dict(POLICIES)) if isinstance(policy, str) else policy
    controller: Any = build(factory, codec, parameters)
    return controller
