"""A run-to-run scenario as the records that the kernels read and never change."""

import numpy as np

from fabgym.core.arrays import Records
from fabgym.core.plants import check_batch_size
from fabgym.run_to_run import layout, records
from fabgym.run_to_run.codec import RunToRunCodec
from fabgym.run_to_run.scenario import CyclicScenario, HighMixScenario, RunToRunScenario


class Parameters:
    """The first axis of each table is the plant. Until they are drawn, plants share one row."""

    def __init__(self, scenario: RunToRunScenario, codec: RunToRunCodec) -> None:
        model = codec.model
        self._scale = model.scale
        self.settings: Records = np.zeros(1, records.SETTINGS)
        self.tools: Records = np.zeros((1, model.tools), records.TOOL_MODEL)
        self.products: Records = np.zeros((1, model.products), records.PRODUCT_MODEL)
        numbers = np.arange(model.products)
        self._guide_shares = numbers / model.products + 1e-12

        settings, products = self.settings, self.products
        plain = layout.WEAR if model.high_mix else layout.COMMON_FEATURES
        settings["compressed"] = plain - layout.MEASURED_OUTPUT
        settings["scale"] = model.scale
        settings["slope"] = codec.slope / model.scale
        settings["bend"] = codec.bend
        settings["has_spec"] = scenario.has_spec
        products["intercept"] = model.intercept / model.scale
        products["recipe_per_offset"] = -model.scale / model.gain
        limits = model.offset(numbers, np.array([model.recipe_min, model.recipe_max])) / model.scale
        products["lowest"], products["highest"] = np.sort(limits, axis=0)
        products["lower_spec"], products["upper_spec"] = scenario.spec_limits()
        self.write(0, scenario)

    def give_each_a_row(self, plants: int) -> None:
        """Replace the tables by ones with a copy of the shared row for each plant."""
        check_batch_size(plants, self.settings.nbytes + self.tools.nbytes + self.products.nbytes)
        self.settings = np.repeat(self.settings, plants)
        self.tools = np.repeat(self.tools, plants, axis=0)
        self.products = np.repeat(self.products, plants, axis=0)

    def write(self, row: int, scenario: RunToRunScenario) -> None:
        """Write all that ranges may draw."""
        settings, tools, products = self.settings[row], self.tools[row], self.products[row]
        settings["runs"] = scenario.runs
        settings["flyer_rate"], settings["flyer_size"] = scenario.flyer_rate, scenario.flyer_size
        if isinstance(scenario, CyclicScenario):
            settings["cycle"] = scenario.array("campaigns").sum()
        if isinstance(scenario, HighMixScenario):
            settings["sample_slots"] = scenario.metrology_delay + 1
            for name in records.MIX_FIELDS:
                settings[name] = getattr(scenario, name)

        tools["drift"] = scenario.array("drift") / self._scale
        tools["theta"] = scenario.array("theta")
        tools["noise"] = scenario.array("noise") / self._scale

        products["error"] = scenario.nominal_errors() / self._scale
        products["ratio"] = scenario.gain_ratios()
        cumulative = scenario.shares().cumsum()
        cumulative /= cumulative[-1]
        products["cumulative_share"] = cumulative
        products["guide"] = cumulative.searchsorted(self._guide_shares)
