"""Every public name has a docstring, and every public object shows itself briefly."""

import ast
import dataclasses
import inspect
import re
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from fabgym.core.display import MAX_REPR, brief, fields_html, short_repr
from fabgym.figures import new_figure
from tests.contract.short import make

ROOT = Path(fabgym.__file__).parent.parent
INTERNAL = {"core", "engine", "papers"}
RESULTS = [
    "Comparison",
    "Evaluation",
    "Sweep",
    "Tuning",
    "Simulation",
    "LotResult",
    "StationResult",
    "FabFit",
    "WhatIf",
    "CaseResult",
    "Plan",
    "StockPlan",
    "Prediction",
    "Report",
    "Replay",
    "Twin",
    "Reproduction",
    "LearningCurve",
]
PLAIN = {"KernelChain"}  # which keeps the one-line repr of `object`
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("fabgym", "baselines")
    for path in sorted((ROOT / package).rglob("*.py"))
    if "\n__all__ =" in path.read_text("utf-8") and not INTERNAL & set(path.relative_to(ROOT).parts)
]


@cache
def statements(module):
    return ast.parse(Path(import_module(module).__file__).read_text("utf-8")).body


def has_attribute_docstring(module, name):
    """Whether a string follows its assignment, in this module or the one it was imported from."""
    for statement, after in pairwise([*statements(module), None]):
        if isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    return has_attribute_docstring(statement.module, alias.name)
        if isinstance(statement, ast.FunctionDef) and statement.name == name:  # under a decorator
            return bool(ast.get_docstring(statement))
        targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
        if name in [getattr(target, "id", None) for target in targets]:
            return isinstance(after, ast.Expr) and isinstance(getattr(after.value, "value", 0), str)
    return False


def is_documented(module, name):
    value = getattr(import_module(module), name)
    if inspect.isclass(value) and value.__module__.startswith(("fabgym", "baselines")):
        own = vars(value).get("__doc__")  # a dataclass or a tuple without one gets its signature
        return bool(own) and not own.startswith(f"{value.__name__}(")
    if inspect.ismodule(value) or inspect.isfunction(inspect.unwrap(value)):
        return bool(value.__doc__)
    return has_attribute_docstring(module, name)


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_has_a_docstring(module):
    pytest.importorskip("stable_baselines3")  # for two names of baselines.rl
    names = import_module(module).__all__
    assert [name for name in names if not is_documented(module, name)] == []


def public_classes():
    pytest.importorskip("stable_baselines3")
    values = [
        getattr(module, name) for module in map(import_module, MODULES) for name in module.__all__
    ]
    ours = [each for each in values if inspect.isclass(each) and each.__module__ != "typing"]
    return {each for each in ours if not issubclass(each, BaseException)}


def has_short_repr(kind):
    """A named tuple's arrays are what it is for. Other generated reprs must hold no collection."""
    if dataclasses.is_dataclass(kind) and hasattr(kind.__repr__, "__wrapped__"):
        types = " ".join(str(field.type) for field in dataclasses.fields(kind) if field.repr)
        return not re.search(r"dict|list|Mapping|Sequence|ndarray|Array|Any|\.\.\.", types)
    return kind.__repr__ is not object.__repr__


def test_every_public_class_has_a_short_repr_and_every_result_a_table():
    kinds = {each for each in public_classes() if each.__name__ not in PLAIN}
    assert sorted(each.__name__ for each in kinds if not has_short_repr(each)) == []
    assert set(RESULTS) - {each.__name__ for each in kinds if hasattr(each, "_repr_html_")} == set()


@pytest.mark.parametrize("env_id", fabgym.ENVIRONMENTS)
@pytest.mark.filterwarnings("ignore:the shipped agent")
def test_a_plant_and_its_policies_show_themselves_briefly(env_id):
    env = make(env_id)
    whole = type(env.scenario).load(env.scenario, **dict(env.scenario))
    policies = [baselines.make(name, env) for name in baselines.defaults(env)[-3:]]
    for shown in (env, env.scenario, whole, env.codec, *policies):
        assert type(shown).__name__ in repr(shown)
        assert len(repr(shown)) < MAX_REPR + 40
        assert " at 0x" not in repr(shown)
    assert env.scenario.length_field in env.scenario._repr_html_()


def test_values_are_rounded_cut_and_escaped():
    @dataclasses.dataclass
    class Result:
        days: dict
        flows: np.ndarray
        name: str

    result = Result({f"p{k}": k / 3 for k in range(1000)}, np.ones((40, 50)), "<b>")
    assert short_repr(result) == (
        "Result(days={'p0': 0, 'p1': 0.333333, 'p2': 0.666667, 'p3': 1, 'p4': 1.33333, "
        "'p5': 1.66667, ... 1000 in all}, flows=<40 x 50 array>, name='<b>')"
    )
    assert "&lt;b&gt;" in fields_html(result)
    assert len(brief("x" * 10_000)) == 100
    policy = baselines.make("product-ewma", gym.make("fabgym/RunToRun-v0"), weight=0.25)
    assert repr(policy).startswith("ProductEwma(weight=0.25")


def test_a_figure_is_a_picture_in_a_notebook_without_pyplot():
    figure = new_figure(2, 1)
    figure.subplots().plot([1, 2])
    assert figure._repr_png_().startswith(b"\x89PNG")
