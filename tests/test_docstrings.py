"""The entry points that users call have full docstrings, and their examples give what they show."""

import doctest
import inspect
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parent.parent
# One a line, so that the list is easy to add to.
ENTRY_POINTS = [
    # Comparing policies
    "fabgym.compare",
    "fabgym.evaluate",
    "fabgym.sweep",
    "fabgym.optimise",
    "fabgym.Policy",
    "fabgym.Controller",
    "baselines.make",
    "baselines.suite.recipes",
    "fabgym.suite.run",
    # Fabs
    "fabgym.fab.simulate",
    "fabgym.fab.with_changes",
    "fabgym.what_if",
    "fabgym.forecast",
    "fabgym.planning.forecasting.backtest",
    "fabgym.planning.limit_front",
    # Files and lot histories
    "fabgym.fab.load_fab",
    "fabgym.fab.read_smt2020",
    "fabgym.fab.files.save_fab",
    "fabgym.fab.fitting.fit_fab",
    "fabgym.fab.ept.effective_process_times",
    "fabgym.tables.read_table",
    # Rules
    "fabgym.fab.rule",
    "fabgym.fab.generate_fab",
    "fabgym.fab.rank_lots",
    # A tool's log
    "baselines.run_to_run.RunToRunController",
    "baselines.run_to_run.Live",
    "baselines.run_to_run.Live.from_replay",
    "baselines.run_to_run.replay",
    "baselines.run_to_run.check_twin",
    "fabgym.run_to_run.read_history",
    # Twins
    "baselines.module.ModuleController",
    "fabgym.run_to_run.fit_twin",
    "fabgym.run_to_run.Twin",
    # Agents, plants and models
    "fabgym.toolkit.interval",
    "baselines.rl.train",
    "baselines.rl.load_agent",
    "fabgym.plant.check_plant",
    "fabgym.cycle_time.fit",
    "fabgym.cycle_time.load_model",
    "fabgym.control_wafers.solve",
    "baselines.control_wafers.plan_stock",
]


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_the_docstring_is_full_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    entry = resolve_name(name)
    text = inspect.getdoc(entry)
    sections = ["Parameters", "Examples"]
    if not inspect.isclass(entry):
        sections.append("Returns")
    for section in sections:
        assert f"\n{section}\n{'-' * len(section)}\n" in text

    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert runner.run(example, out=report.append).failed == 0, "".join(report)
    assert any(step.want for step in example.examples), "the example shows no result"
