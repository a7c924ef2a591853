"""A scenario's labels and PPO settings, whole or one by one."""

import pytest

from fabgym.plant import Labels, Scenario
from fabgym.run_to_run import RunToRunScenario


def test_each_label_reads_from_the_class_and_from_an_instance():
    assert RunToRunScenario.step_name == RunToRunScenario().step_name == "run"
    assert Scenario.step_name == "step"


@pytest.mark.parametrize("unit", ["nm²", property(lambda self: "nm²")])
def test_a_subclass_sets_one_label_and_keeps_the_others(unit):
    class Mine(RunToRunScenario):
        cost_unit = unit

    assert Labels.of(Mine()) == RunToRunScenario.table_labels._replace(cost_unit="nm²")
    assert RunToRunScenario.cost_unit == "squared output units"


def test_a_subclass_changes_the_training_defaults_of_no_other_class():
    class Mine(RunToRunScenario):
        @property
        def training_defaults(self):
            settings = super().training_defaults
            settings["gamma"] = 0.5
            return settings

    assert Mine().training_defaults["gamma"] == 0.5
    assert RunToRunScenario().training_defaults["gamma"] == 0.8
