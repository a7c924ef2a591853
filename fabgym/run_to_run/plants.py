"""A batch of run-to-run plants: the scenario as arrays, and the figures of an episode."""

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
        shapes = [
            (records.PLANT, ()),
            (records.TOOL, (model.tools,)),
            (records.THREAD, (model.tools, model.products)),
            (capability.TALLY, (2,)),
        ]
        thread_mix = None
        if isinstance(scenario, HighMixScenario):
            shapes += [
                (records.MIX_TOOL, (model.tools,)),
                (records.MIX_PRODUCT, (model.products,)),
                (records.SAMPLE, (scenario.metrology_delay + 1,)),
            ]
            if scenario.thread_mix:
                thread_mix = np.cumsum(scenario.thread_mix)
                thread_mix /= thread_mix[-1]
        check_batch_size(size, sum(kind.itemsize * float(np.prod(shape)) for kind, shape in shapes))
        super().__init__(scenario, codec, size)
        state: list[Records] = [aligned_zeros((size, *shape), kind) for kind, shape in shapes]
        self._plants, self._tools, self._threads, self._tallies = state[:4]
        self._tool_models = _tool_models(scenario, model)
        self._arrays: tuple[Records, ...] = (
            self.observations,
            _settings(scenario, self.codec),
            _product_models(scenario, model),
            *state,
            *[None] * (7 - len(state)),
            thread_mix,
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
        figures = {
            "mean_output": self._plants["output_sum"] / runs * scale,
            "worst_thread_mse": np.nan_to_num(errors).max(axis=(1, 2)),
            "share_at_recipe_limit": self._plants["limited"] / runs,
            "mean_recipe_move": self._plants["move_sum"] / revisits,
            "share_of_recipes_moved": self._plants["moved"] / revisits,
        }
        if self.scenario.has_spec:
            figures |= capability.figures(self._tallies)
        for tool, product in np.argwhere(ran.any(axis=0) | (ran[0].size <= MANY_THREADS)).tolist():
            figures[f"mse[{tool},{product}]"] = errors[:, tool, product]
        return figures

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
