"""Run-to-run control of a process module: several knobs and outputs, feed-forward and sensors."""

from fabgym.run_to_run.module.codec import ModuleCodec, ModuleState, Run
from fabgym.run_to_run.module.model import ModuleModel
from fabgym.run_to_run.module.scenario import ModuleScenario

__all__ = ["ModuleCodec", "ModuleModel", "ModuleScenario", "ModuleState", "Run"]
