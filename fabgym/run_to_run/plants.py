"""A batch of run-to-run plants: the scenario as arrays, and the metrics of an episode."""

import math
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, Records, aligned_zeros
from fabgym.core.compiler import KernelChain
from fabgym.core.errors import FabgymWarning
from fabgym.core.plants import Plants, check_batch_size
from fabgym.core.text_table import TextTable
from fabgym.run_to_run import capability, dynamics, layout, records
from fabgym.run_to_run.codec import Model, RunToRunCodec
from fabgym.run_to_run.scenario import CyclicScenario, HighMixScenario, RunToRunScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANY_THREADS = 50_000  # beyond which the metrics leave out those that have not run


class RunToRunPlants(Plants):
    report = records.REPORT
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
        state: dict[str, Records] = {
            name: aligned_zeros((size, *shape), kind) for name, (kind, shape) in shapes.items()
        }
        if scenario.has_extra_terms:
            _set_extra_terms(scenario, model, state["extra_tools"], state["extra_threads"])
        self._plants, self._tools = state["plants"], state["tools"]
        self._threads, self._tallies = state["threads"], state["tallies"]
        self._tool_models = _tool_models(scenario, model)
        self._arrays: tuple[Records, ...] = (
            self.observations,
            _settings(scenario, self.codec),
            _product_models(scenario, model),
            self._plants,
            self._tools,
            self._threads,
            self._tallies,
            state.get("mix_tools"),
            state.get("mix_products"),
            state.get("samples"),
            _cumulative_thread_mix(scenario),
            state.get("extra_tools"),
            state.get("extra_threads"),
        )
        for remark in remarks:
            warnings.warn(remark, FabgymWarning, stacklevel=2)

    def restart(self, plant: int, seed: int) -> None:
        self._tallies[plant] = 0
        dynamics.restart(plant, seed, self._tool_models, *self._arrays)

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
            metrics |= capability.figures(self._tallies)
        listed = ran.any(axis=0) if ran[0].size > MANY_THREADS else np.ones_like(ran[0])
        for tool, product in np.argwhere(listed).tolist():
            metrics[f"mse[{tool},{product}]"] = errors[:, tool, product]
        return metrics

    def describe(self, plant: int) -> str:
        state, last = self._plants[plant], self.reports[plant]
        lines = [f"{state['run']} of {self.scenario.runs} runs made"]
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


def _settings(scenario: RunToRunScenario, codec: RunToRunCodec) -> Records:
    settings = np.zeros(1, records.SETTINGS)
    settings["runs"] = scenario.runs
    plain = layout.WEAR if codec.model.high_mix else layout.COMMON_FEATURES
    settings["compressed"] = plain - layout.MEASURED_OUTPUT
    settings["scale"] = codec.model.scale
    settings["slope"] = codec.slope / codec.model.scale
    settings["bend"] = codec.bend
    settings["flyer_rate"], settings["flyer_size"] = scenario.flyer_rate, scenario.flyer_size
    settings["has_spec"] = scenario.has_spec
    if isinstance(scenario, CyclicScenario):
        settings["cycle"] = scenario.array("campaigns").sum()
    for name in records.MIX_FIELDS:
        settings[name] = getattr(scenario, name, 0)
    return settings


def _tool_models(scenario: RunToRunScenario, model: Model) -> Records:
    tools = np.zeros(model.tools, records.TOOL_MODEL)
    tools["drift"] = scenario.array("drift") / model.scale
    tools["theta"] = scenario.array("theta")
    tools["noise"] = scenario.array("noise") / model.scale
    return tools


def _product_models(scenario: RunToRunScenario, model: Model) -> Records:
    products, numbers = np.zeros(model.products, records.PRODUCT_MODEL), np.arange(model.products)
    products["error"] = scenario.nominal_errors() / model.scale
    products["ratio"] = scenario.gain_ratios()
    products["intercept"] = model.intercept / model.scale
    products["recipe_per_offset"] = -model.scale / model.gain
    limits = model.offset(numbers, np.array([model.recipe_min, model.recipe_max])) / model.scale
    products["lowest"], products["highest"] = np.sort(limits, axis=0)
    products["lower_spec"], products["upper_spec"] = scenario.spec_limits()
    cumulative = np.cumsum(scenario.shares())
    products["cumulative_share"] = cumulative = cumulative / cumulative[-1]
    products["guide"] = np.searchsorted(cumulative, numbers / model.products + 1e-12)
    return products
