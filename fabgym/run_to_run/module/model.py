"""What the engineer knows of a process module."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.run_to_run.module.scenario import ModuleScenario

SCALES_PER_TOLERANCE = 4.0


@dataclass(frozen=True)
class ModuleModel:
    """output = target + gain @ (setting - recipe) + feed_forward @ incoming + an unknown residual.

    It has neither the curvature nor what the sensors' signals mean.
    """

    tools: int
    products: int
    sensors: int
    target: FloatArray  # (outputs,)
    tolerance: FloatArray  # (outputs,)
    gain: FloatArray  # (outputs, knobs)
    feed_forward: FloatArray  # (outputs, incoming)
    recipe: FloatArray  # (knobs,)
    recipe_min: FloatArray  # (knobs,)
    recipe_max: FloatArray  # (knobs,)
    move_cost: FloatArray  # (knobs, knobs)
    incoming_unit: FloatArray  # (incoming,): about their deviation
    metrology_delay: int
    maintenance_interval: int  # the planned mean, in runs of a tool; 0 if there is none

    @classmethod
    def of(cls, scenario: ModuleScenario) -> Self:
        """The part of a scenario that a controller may know."""
        array, spread = scenario.array, scenario.array("incoming_noise")
        same = "target", "tolerance", "recipe", "recipe_min", "recipe_max", "move_cost"
        return cls(
            tools=scenario.tools,
            products=scenario.products,
            sensors=scenario.sizes["s"],
            gain=array("model_gain"),
            feed_forward=array("model_feed_forward"),
            incoming_unit=np.where(spread > 0, spread, 1.0),
            metrology_delay=scenario.metrology_delay,
            maintenance_interval=scenario.maintenance_interval,
            **{name: array(name) for name in same},
        )

    def __repr__(self) -> str:
        outputs, knobs = self.gain.shape
        return f"<ModuleModel: {outputs} outputs, {knobs} knobs, {self.sensors} sensors>"

    @cached_property
    def scale(self) -> FloatArray:
        """Per output, a quarter of its tolerance: the noise of a process with a Cpk of 1.33."""
        return self.tolerance / SCALES_PER_TOLERANCE

    @cached_property
    def knob_unit(self) -> FloatArray:
        """Per knob, the change that moves the outputs by one scale."""
        return 1 / np.linalg.norm(self.gain / self.scale[:, None], axis=0)

    @cached_property
    def right_inverse(self) -> FloatArray:
        """(knobs, outputs): the least change of recipe, in knob units, for a change of outputs."""
        scaled = self.gain * self.knob_unit / self.scale[:, None]
        return self.knob_unit[:, None] * np.linalg.pinv(scaled) / self.scale
