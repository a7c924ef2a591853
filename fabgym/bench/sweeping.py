"""`sweep`: a comparison at each value of one scenario field."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.bench.comparing import conduct, counts_of
from fabgym.bench.entrants import enter_everywhere, named, recipe_of, spelt
from fabgym.bench.experiment import Experiment, Progress
from fabgym.bench.results import Comparison
from fabgym.bench.setting import Setting
from fabgym.bench.tables import sweep_table
from fabgym.core.errors import InputError, unknown
from fabgym.core.executors import workers
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number
from fabgym.core.text_table import TextTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_VALUES = 1000


@dataclass(frozen=True, repr=False)
class Sweep:
    """One comparison for each value of `field`, all on the same seeds."""

    field: str
    values: Sequence[Any]
    comparisons: Sequence[Comparison]

    @classmethod
    def of(cls, experiments: Sequence[Experiment], comparisons: Sequence[Comparison]) -> "Sweep":
        (field,) = experiments[0].varied
        return cls(field, [each.varied[field] for each in experiments], comparisons)

    @property
    def labels(self) -> list[str]:
        return [spelt(value) for value in self.values]

    def records(self) -> list[dict[str, Any]]:
        return [
            {"field": self.field, "value": value, **record}
            for value, comparison in zip(self.values, self.comparisons, strict=True)
            for record in comparison.records()
        ]

    def to_pandas(self, *, episodes: bool = False) -> "pd.DataFrame":
        """A row per value and policy, or with `episodes=True` also per episode."""
        import pandas as pd

        frames = [comparison.to_pandas(episodes=episodes) for comparison in self.comparisons]
        for frame, value in zip(frames, self.values, strict=True):
            frame.insert(0, "field", self.field)
            frame.insert(1, "value", value if np.isscalar(value) else spelt(value))
        return pd.concat(frames, ignore_index=True)

    def table(self) -> TextTable:
        """The costs as text, with `to_markdown()` and `to_latex()`."""
        return sweep_table(self)

    def plot(self) -> "Figure":
        """Each policy's cost against the field."""
        from fabgym.bench.plots import sweep_figure

        return sweep_figure(self)

    def __repr__(self) -> str:
        return str(self.table())


def sweep(
    policies: Mapping[str, Any] | Sequence[Any],
    env: Any,
    field: str,
    values: Iterable[Any],
    *,
    scale: bool = False,
    episodes: int | Mapping[str, int] | None = None,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Compare the policies at each value of a scenario field.

    With `scale`, the values are factors on what the field holds, which may be a list. A
    `fabgym.Policy`, class or `Recipe` is built anew for each value, so it knows that value's
    nominal model. The other arguments are those of `compare`.
    """
    with workers(jobs, executor) as chosen:
        setting, by_name = Setting.of(env), named(policies)
        points = sweep_points(setting, field, values, scale=scale)
        recipes = {name: recipe_of(each, setting.env) or each for name, each in by_name.items()}
        experiments = sweep_experiments(recipes, points, counts_of(by_name, episodes), seed)
        comparisons = conduct(experiments, chosen, out, extend=extend, progress=progress)
    return Sweep.of(experiments, comparisons)


Point = tuple[dict[str, Any], Setting]


def sweep_points(
    setting: Setting, field: str, values: Iterable[Any], *, scale: bool
) -> list[Point]:
    if field not in (fields := type(setting.scenario).model_fields):
        raise unknown("scenario field", field, fields)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list, not {values!r:.80}.")
    listed = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    checked_number("the number of values", len(listed), low=1, high=MAX_VALUES)
    if not scale:
        return [({field: value}, setting.varied({field: value})) for value in listed]
    present = getattr(setting.scenario, field)
    factors = [checked_number("a factor", value) for value in listed]
    return [
        ({f"factor on {field}": factor}, setting.varied({field: _scaled(present, factor, field)}))
        for factor in factors
    ]


def sweep_experiments(
    policies: Mapping[str, Any],
    points: Sequence[Point],
    counts: Mapping[str, int | None],
    seed: int,
) -> list[Experiment]:
    settings = [setting for _, setting in points]
    rows = [enter_everywhere(name, each, settings, counts[name]) for name, each in policies.items()]
    return [
        Experiment(setting, entrants, seed, varied)
        for (varied, setting), entrants in zip(points, zip(*rows, strict=True), strict=True)
    ]


def _scaled(present: Any, factor: float, field: str) -> Any:
    if isinstance(present, list | tuple):
        return [_scaled(item, factor, field) for item in present]
    if isinstance(present, dict):
        return {key: _scaled(item, factor, field) for key, item in present.items()}
    if isinstance(present, bool) or not isinstance(present, int | float):
        raise InputError(f"{field} holds {present!r:.40}, which cannot be scaled. Give its values.")
    return round(present * factor) if isinstance(present, int) else present * factor
