"""A batch of run-to-run plants: the scenario as arrays, and the metrics of an episode."""

import math
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, Records, aligned_zeros
from fabgym.core.compiler import KernelChain
from fabgym.core.errors import FabgymWarning
from fabgym.core.plants import Plants, check_batch_size, parameter_row
from fabgym.core.text_table import TextTable
from fabgym.run_to_run import capability, dynamics, records
from fabgym.run_to_run.codec import Model, RunToRunCodec
from fabgym.run_to_run.parameters import Parameters
from fabgym.run_to_run.scenario import CyclicScenario, HighMixScenario, RunToRunScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANY_THREADS = 50_000  # beyond which the metrics leave out those that have not run


class RunToRunPlants(Plants):
    report = records.REPORT
    redrawn_fields = (*CyclicScenario.ranged_fields, *HighMixScenario.ranged_fields)
    codec: RunToRunCodec

    def __init__(
        self, scenario: RunToRunScenario, size: int, codec: RunToRunCodec | None = None
    ) -> None:
        remarks = [] if codec else _remarks(scenario)  # not again for every drawn plant
        codec = codec or RunToRunCodec(Model.of(scenario), scenario.action_range)
        model = codec.model
        shapes = _state_shapes(scenario, model)
        plant_bytes = sum(kind.itemsize * math.prod(shape) for kind, shape in shapes.values())
        check_batch_size(size, plant_bytes)
        super().__init__(scenario, codec, size)
        self._state = state = {
            name: aligned_zeros((size, *shape), kind) for name, (kind, shape) in shapes.items()
        }
        if scenario.has_extra_terms:
            _set_extra_terms(scenario, model, state["extra_tools"], state["extra_threads"])
        self._plants, self._tools = state["plants"], state["tools"]
        self._threads, self._tallies = state["threads"], state["tallies"]
        self._thread_mix = _cumulative_thread_mix(scenario)
        self._parameters = Parameters(scenario, codec)
        self._arrays = self._kernel_arrays()
        for remark in remarks:
            warnings.warn(remark, FabgymWarning, stacklevel=2)

    def _kernel_arrays(self) -> tuple[Records, ...]:
        return (
            self.observations,
            self._parameters.settings,
            self._parameters.products,
            self._plants,
            self._tools,
            self._threads,
            self._tallies,
            self._state.get("mix_tools"),
            self._state.get("mix_products"),
            self._state.get("samples"),
            self._thread_mix,
            self._state.get("extra_tools"),
            self._state.get("extra_threads"),
        )

    def redraw(self, plant: int, scenario: RunToRunScenario) -> None:
        if len(self._parameters.settings) < self.size:
            self._parameters.give_each_a_row(self.size)
            self._arrays_changed()
        self._parameters.write(plant, scenario)
        if isinstance(scenario, HighMixScenario):
            self._make_room_for_samples(scenario.metrology_delay + 1)

    def _make_room_for_samples(self, slots: int) -> None:
        samples = self._state["samples"]
        if slots > samples.shape[1]:
            check_batch_size(self.size, slots * samples.itemsize)
            self._state["samples"] = aligned_zeros((self.size, slots), records.SAMPLE)
            self._state["samples"][:, : samples.shape[1]] = samples
            self._arrays_changed()

    def _arrays_changed(self) -> None:
        self._arrays = self._kernel_arrays()
        self.unbind_step()

    def restart(self, plant: int, seed: int) -> None:
        self._tallies[plant] = 0
        dynamics.restart(plant, seed, self._parameters.tools, *self._arrays)

    def bind_step(self) -> KernelChain:
        return KernelChain((dynamics.advance, self.actions, self.reports, *self._arrays), span=128)

    def thread_errors(self, plants: int | slice) -> FloatArray:
        """Mean squared error by tool and product; NaN for a thread that has not run."""
        threads = self._threads[plants]
        runs = np.where(threads["runs"], threads["runs"], np.nan)
        return threads["squared_sum"] / runs * self.codec.model.scale**2

    def metrics(self) -> dict[str, FloatArray]:
        scale, runs = self.codec.model.scale, np.maximum(self._plants["run"], 1)
        errors = self.thread_errors(slice(None))
        ran = self._threads["runs"] > 0
        revisits = np.maximum(self._plants["run"] - ran.sum(axis=(1, 2)), 1)
        metrics = {
            "mean_output": self._plants["output_sum"] / runs * scale,
            "worst_thread_mse": np.nan_to_num(errors).max(axis=(1, 2)),
            "share_at_recipe_limit": self._plants["limited"] / runs,
            "mean_recipe_move": self._plants["move_sum"] / revisits,
            "share_of_recipes_moved": self._plants["moved"] / revisits,
        }
        if self.scenario.has_spec:
            metrics |= capability.capability_metrics(self._tallies)
        listed = ran.any(axis=0) if ran[0].size > MANY_THREADS else np.ones_like(ran[0])
        for tool, product in np.argwhere(listed).tolist():
            metrics[f"mse[{tool},{product}]"] = errors[:, tool, product]
        return metrics

    def describe(self, plant: int) -> str:
        state, last = self._plants[plant], self.reports[plant]
        settings = self._parameters.settings
        runs = settings["runs"][parameter_row(settings, plant)]
        lines = [f"{state['run']} of {runs} runs made"]
        if state["run"]:
            lines.append(
                f"last: product {last['product']} on tool {last['tool']}, "
                f"recipe {last['recipe']:.4g}, output {last['output']:.4g}"
            )
        lines.append(f"next: product {state['product']} on tool {state['tool']}")
        scale, rows = self.codec.model.scale, []
        for number, tool in enumerate(self._tools[plant]):
            error = self._threads[plant, number]["squared_sum"].sum() / max(tool["clock"], 1)
            amounts = f"{tool['level'] * scale:.4g}", f"{error * scale**2:.4g}"
            rows.append((str(number), str(tool["clock"]), *amounts))
        header = "tool", "runs", "disturbance", "mean squared error"
        return "\n".join([*lines, str(TextTable("", header, rows, text_columns=0))])

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.run_to_run.plot import draw_plant

        draw_plant(figure, int(self._plants[plant]["run"]), trail, self.thread_errors(plant))


@lru_cache(maxsize=8)  # an experiment builds many batches of one scenario
def _remarks(scenario: RunToRunScenario) -> list[str]:
    return scenario.remarks()


def _state_shapes(
    scenario: RunToRunScenario, model: Model
) -> dict[str, tuple[np.dtype, tuple[int, ...]]]:
    """The record type of each array that the scenario needs, and its shape for one plant."""
    shapes: dict[str, tuple[np.dtype, tuple[int, ...]]] = {
        "plants": (records.PLANT, ()),
        "tools": (records.TOOL, (model.tools,)),
        "threads": (records.THREAD, (model.tools, model.products)),
        "tallies": (capability.TALLY, (2,)),
    }
    if isinstance(scenario, HighMixScenario):
        shapes["mix_tools"] = records.MIX_TOOL, (model.tools,)
        shapes["mix_products"] = records.MIX_PRODUCT, (model.products,)
        shapes["samples"] = records.SAMPLE, (scenario.metrology_delay + 1,)
    if scenario.has_extra_terms:
        shapes["extra_tools"] = records.EXTRA_TOOL, (model.tools,)
        shapes["extra_threads"] = records.EXTRA_THREAD, (model.tools, model.products)
    return shapes


def _set_extra_terms(
    scenario: RunToRunScenario, model: Model, tools: Records, threads: Records
) -> None:
    tools["reversion"] = scenario.array("reversion")
    tools["thread_noise"] = scenario.array("thread_noise") / model.scale
    tools["thread_reversion"] = scenario.array("thread_reversion")
    tools["measurement_noise"] = scenario.array("measurement_noise") / model.scale
    threads["sensitivity"] = scenario.sensitivities()


def _cumulative_thread_mix(scenario: RunToRunScenario) -> FloatArray | None:
    if not (isinstance(scenario, HighMixScenario) and scenario.thread_mix):
        return None
    cumulative = np.cumsum(scenario.thread_mix)
    return cumulative / cumulative[-1]
