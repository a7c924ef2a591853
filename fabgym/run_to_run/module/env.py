"""The environment of a process module."""

from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.compiler import KernelChain
from fabgym.core.env import PlantEnv
from fabgym.core.plants import Plants, parameter_row, report_type
from fabgym.core.text_table import TextTable
from fabgym.core.vector import PlantVectorEnv
from fabgym.run_to_run import capability
from fabgym.run_to_run.module import dynamics
from fabgym.run_to_run.module.arrays import blank_state, design_of, drawn_rows, with_own_rows
from fabgym.run_to_run.module.codec import ModuleCodec
from fabgym.run_to_run.module.model import ModuleModel
from fabgym.run_to_run.module.scenario import ModuleScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ModulePlants(Plants):
    redrawn_fields = ModuleScenario.ranged_fields
    codec: ModuleCodec

    def __init__(
        self, scenario: ModuleScenario, size: int, codec: ModuleCodec | None = None
    ) -> None:
        codec = codec or ModuleCodec(ModuleModel.of(scenario))
        outputs, knobs = codec.model.gain.shape
        self._shown = [f"output_{k}" for k in range(outputs)] + [
            f"recipe_{k}" for k in range(knobs)
        ]
        details = [(name, np.float64) for name in ("move_cost", *self._shown)]
        self.report = report_type(("tool", np.int64), ("product", np.int64), *details)  # type: ignore[misc]
        self._design, self._state = design_of(scenario, codec), blank_state(codec, size)
        super().__init__(scenario, codec, size)

    def redraw(self, plant: int, scenario: ModuleScenario) -> None:
        if len(self._design.settings) < self.size:
            self._design = with_own_rows(self._design, self.size)
            self.unbind_step()
        for name, row in drawn_rows(scenario, self.codec.model).items():
            getattr(self._design, name)[plant] = row

    def restart(self, plant: int, seed: int) -> None:
        for array in self._state:
            array[plant] = 0
        dynamics.restart(plant, seed, self._design, self._state, self.observations)

    def bind_step(self) -> KernelChain:
        first, arrays = self.reports[self._shown[0]], (self._design, self._state)
        details = np.lib.stride_tricks.as_strided(
            first, (self.size, len(self._shown)), (self.reports.itemsize, first.itemsize)
        )
        return KernelChain(
            (dynamics.advance, *arrays, self.actions, self.observations),
            (dynamics.report, *arrays, self.reports, details),
            span=32,
        )

    def metrics(self) -> dict[str, FloatArray]:
        plants, cpk = self._state.plants, capability.capability_metrics(self._state.tallies)["cpk"]
        runs = np.maximum(plants["run"], 1)
        return {
            "cpk": cpk.min(axis=1),
            "share_out_of_spec": plants["out_of_spec"] / runs,
            "mean_move_cost": plants["move_cost_sum"] / runs,
            "share_at_recipe_limit": plants["limited"] / runs,
            "share_measured": plants["measured"] / runs,
            **{f"cpk[{output}]": values for output, values in enumerate(cpk.T)},
        }

    def describe(self, plant: int) -> str:
        made, last = self._state.plants["run"][plant], self.reports[plant]
        settings = self._design.settings
        runs = settings["runs"][parameter_row(settings, plant), 0]
        title = f"{made} of {runs:.0f} runs made"
        if not made:
            return title
        title += f"; last: product {last['product']} on tool {last['tool']}"
        values = [f"{last[name]:.4g}" for name in self._shown]
        return str(TextTable(title, self._shown, [values], text_columns=0))

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.run_to_run.module.plot import draw_module

        draw_module(figure, self.codec.model, int(self._state.plants["run"][plant]), trail)


class RunToRunModuleEnv(PlantEnv):
    """Drifting tools with several knobs and outputs; choose each run's recipe.

    An incoming measurement is known before each run, and the tool's sensors right after it. Only a
    sample of the runs is measured, and late. The default is a polisher with four knobs and two
    outputs. docs/reference/process-module.md has the equations.

    ## Observation
    The upcoming run, the last run with its sensors' signals, the measurement that has just arrived
    if there is one, and summaries of the upcoming thread: 49 numbers for the polisher.

    ## Action
    One number in [-1, 1] for each knob. At 0, the recipe cancels the thread's last measured
    residual and the incoming measurement, by the nominal model. At 1 it moves a knob's whole range.

    ## Reward
    -0.1 ln(1 + 4 cost). The cost is the sum of the squared errors, in tolerances, plus the cost of
    the move. `info` holds `cost`, `tool`, `product`, `move_cost`, `output_0`, ... and `recipe_0`,
    ... of the run just made: true values, whether or not it is measured.

    ## Episode
    Draws its own gains, offsets, drifts and sensors. Truncated after `runs` runs; never terminated.

    ## Arguments
    The fields of `ModuleScenario`, `scenario` (a TOML file), `reward` and `render_mode`.
    """

    scenario_type = ModuleScenario
    plants_type = ModulePlants


class RunToRunModuleVectorEnv(PlantVectorEnv):
    single = RunToRunModuleEnv
