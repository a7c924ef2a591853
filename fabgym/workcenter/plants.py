"""A batch of workcenters: their arrays, and the metrics of an episode."""

from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import Array, FloatArray, Records
from fabgym.core.compiler import KernelChain
from fabgym.core.plants import Plants, check_batch_size
from fabgym.core.text_table import TextTable
from fabgym.workcenter import dynamics, records
from fabgym.workcenter.codec import WorkcenterCodec
from fabgym.workcenter.model import WorkcenterModel
from fabgym.workcenter.observation import observe
from fabgym.workcenter.scenario import WorkcenterScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WorkcenterPlants(Plants):
    report = records.REPORT
    redrawn_fields = WorkcenterScenario.ranged_fields
    codec: WorkcenterCodec

    def __init__(
        self, scenario: WorkcenterScenario, size: int, codec: WorkcenterCodec | None = None
    ) -> None:
        tools, products, delay = scenario.tools, scenario.products, scenario.metrology_delay
        per_tool = products * records.THREAD.itemsize + delay * records.SAMPLE.itemsize
        per_tool += records.TOOL.itemsize + records.LOGGED_SLOTS * records.LOG_ENTRY.itemsize
        check_batch_size(size, tools * per_tool + products * records.QUEUE.itemsize)
        super().__init__(scenario, codec or WorkcenterCodec(WorkcenterModel.of(scenario)), size)
        self._plants: Records = np.zeros(size, records.PLANT)
        self._totals: Records = np.zeros(size, records.TOTALS)
        self._tools: Records = np.zeros((size, tools), records.TOOL)
        self._queues: Records = np.zeros((size, products), records.QUEUE)
        self._threads: Records = np.zeros((size, tools, products), records.THREAD)
        self._samples: Records = np.zeros((size, delay, tools), records.SAMPLE)
        self._logs: Records = np.zeros((size, records.LOGGED_SLOTS, tools), records.LOG_ENTRY)
        self._write_parameters(slice(None), scenario)

    def redraw(self, plant: int, scenario: WorkcenterScenario) -> None:
        self._write_parameters(plant, scenario)

    def _write_parameters(self, plants: int | slice, scenario: WorkcenterScenario) -> None:
        for name in ("slots", "service_spread", "thread_spread"):
            self._plants[name][plants] = getattr(scenario, name)
        for name in ("drift", "noise", "hazard"):
            self._tools[name][plants] = scenario.array(name)
        self._tools["persistence"][plants] = 1 - scenario.array("theta")
        self._queues["rate"][plants] = scenario.lots_per_slot * scenario.shares()

    def restart(self, plant: int, seed: int) -> None:
        self._totals[plant] = 0
        self._samples[plant] = 0
        model = self.codec.model
        arrays = *self._state(), self._samples
        dynamics.restart(plant, seed, model.settings, *arrays)
        observe(plant, plant + 1, self.observations, *model, *self._state())

    def bind_step(self) -> KernelChain:
        model = self.codec.model
        given = self.actions, self.reports, model.settings, model.products
        return KernelChain(
            (dynamics.advance, *given, *self._state(), self._samples, self._totals, self._logs),
            (observe, self.observations, *model, *self._state()),
            span=32,
        )

    def _state(self) -> tuple[Records, Records, Records, Records]:
        return self._plants, self._tools, self._queues, self._threads

    def metrics(self) -> dict[str, FloatArray]:
        totals, queues, slots = self._totals, self._queues, self._plants["time"]
        runs = queues["runs"].sum(axis=1)
        metrics = {name: _ratio(totals[name], slots) for name in records.COST_PARTS}
        metrics |= {
            "spoiled_value": _ratio(totals["spoiled_value"], slots),
            "lots_per_slot": _ratio(runs, slots),
            "mean_wait": _ratio(queues["waited"].sum(axis=1), runs),
            "mse": _ratio(queues["squared_error"].sum(axis=1), runs),
            "share_measured": _ratio(totals["measured"], runs),
            "wafers_per_lot": _ratio(totals["wafers"], runs),
            "maintenances_per_lot": _ratio(totals["maintenances"], runs),
            "repairs_per_lot": _ratio(totals["repairs"], runs),
        }
        for name, sums in ("mean_wait", queues["waited"]), ("mse", queues["squared_error"]):
            for product, means in enumerate(_ratio(sums, queues["runs"]).T):
                metrics[f"{name}[{product}]"] = means
        return metrics

    def describe(self, plant: int) -> str:
        rows = []
        for number, tool in enumerate(self._tools[plant]):
            status = "free"
            if tool["free_in"]:
                status = f"down for {tool['free_in']}" if tool["down"] else "busy"
            rows.append((str(number), status, str(tool["wear"]), str(tool["unchecked"])))
        table = TextTable("", ("tool", "is", "wear", "unchecked lots"), rows, text_columns=2)
        queues = ", ".join(map(str, self._queues["lots"][plant]))
        return f"{self._headline(plant)}\nlots waiting, by product: {queues}\n{table}"

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.workcenter.plot import draw_workcenter

        now = int(self._plants["slot"][plant])
        slots = np.arange(max(now - records.LOGGED_SLOTS, 0), now)
        log = self._logs[plant, slots % records.LOGGED_SLOTS]
        metrics = self.metrics()
        costs = {name: float(metrics[name][plant]) for name in records.COST_PARTS}
        draw_workcenter(figure, self._headline(plant), slots, log, self.scenario.products, costs)

    def _headline(self, plant: int) -> str:
        state = self._plants[plant]
        return f"slot {state['slot']}: tool {state['deciding']} decides, queue {state['waiting']}"


def _ratio(sums: Array, counts: Array) -> FloatArray:
    """NaN where the count is 0."""
    return sums / np.where(counts > 0, counts, np.nan)
