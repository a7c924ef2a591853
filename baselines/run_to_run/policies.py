"""The run-to-run controllers by name."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from baselines.factories import build, find
from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.double_ewma import DoubleEwma
from baselines.run_to_run.ewma import ProductEwma, ToolEwma
from baselines.run_to_run.jade import Jade
from baselines.run_to_run.kalman import Kalman
from fabgym import InputError
from fabgym.run_to_run import Measured, RunToRunCodec, Upcoming
from fabgym.toolkit import FloatArray

NameOrClass: TypeAlias = str | type[RunToRunController]

POLICIES: dict[str, Callable[..., RunToRunController]] = {
    "tool-ewma": ToolEwma,
    "product-ewma": ProductEwma,
    "jade": Jade,
    "double-ewma": DoubleEwma,
    "kalman": Kalman,
}
UNCONTROLLED = "none"


class NoFeedback(RunToRunController):
    """Learns nothing, so that the recipe is the model's. `Live` runs it as the policy "none"."""

    def learn(self, run: Measured) -> None:
        pass

    def estimate(self, run: Upcoming) -> FloatArray:
        return np.zeros(len(self.plants))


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
    factory: Any = (
        find(policy, {**POLICIES, UNCONTROLLED: NoFeedback}) if isinstance(policy, str) else policy
    )
    controller: Any = build(factory, codec, parameters)
    return controller
