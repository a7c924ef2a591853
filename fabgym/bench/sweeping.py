"""`sweep`: a comparison at each value of one scenario field."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from fabgym.bench.comparing import run_experiments
from fabgym.bench.recipes import is_method, named, recipe_of
from fabgym.bench.results.sweep import Sweep
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.resolving import EpisodeCounts, check_accepted, resolve_all
from fabgym.bench.running.runner import Progress
from fabgym.core.errors import InputError
from fabgym.core.executors import workers
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number

MAX_VALUES = 1000


def sweep(
    policies: Mapping[str, Any] | Sequence[Any],
    env: Any,
    field: str,
    values: Iterable[Any],
    *,
    scale: bool = False,
    episodes: int | Mapping[str, int] | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Compare the policies at each value of a scenario field.

    A `fabgym.Policy`, a class or a `Recipe` is built anew for each value, so it knows that
    value's nominal model. All values are run on the same seeds.

    Parameters
    ----------
    policies, env
        As for `compare`. The environment must have no wrapper that changes an episode.
    field : str
        A keyword of the environment.
    values : iterable
        At most 1,000.
    scale : bool
        Take the values as factors on what the field holds, which may be a list.
    episodes, seed, jobs, executor, out, extend, progress
        As for `compare`.

    Returns
    -------
    Sweep
        With a `Comparison` for each value in `comparisons`. It prints as a table.

    Examples
    --------
    >>> import baselines
    >>> import fabgym
    >>> ewma = baselines.recipe("product-ewma")
    >>> found = fabgym.sweep([ewma], "RunToRun", "noise", [1, 3], episodes=4)
    >>> quiet, noisy = (each["product-ewma"].cost for each in found.comparisons)
    >>> quiet < noisy
    True
    """
    with workers(jobs, executor) as chosen:
        environment, by_name = EnvironmentSpec.of(env), named(policies)
        points = sweep_points(environment, field, values, scale=scale)
        recipes = {name: _rebuildable(each, environment.env) for name, each in by_name.items()}
        experiments = sweep_experiments(recipes, points, episodes, seed, chosen)
        comparisons = run_experiments(experiments, chosen, out, extend=extend, progress=progress)
    return Sweep.of(experiments, comparisons)


def _rebuildable(policy: Any, env: Any) -> Any:
    if is_method(policy):
        return [_rebuildable(member, env) for member in policy]
    return recipe_of(policy, env) or policy


Point = tuple[dict[str, Any], EnvironmentSpec]


def sweep_points(
    environment: EnvironmentSpec, field: str, values: Iterable[Any], *, scale: bool
) -> list[Point]:
    present = environment.value_of(field)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list, not {values!r:.80}.")
    listed = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    checked_number("the number of values", len(listed), low=1, high=MAX_VALUES)
    if not scale:
        return [({field: value}, environment.varied({field: value})) for value in listed]
    factors = [checked_number("a factor", value) for value in listed]
    return [
        (
            {f"factor on {field}": factor},
            environment.varied({field: _scaled(present, factor, field)}),
        )
        for factor in factors
    ]


def sweep_experiments(
    policies: Mapping[str, Any],
    points: Sequence[Point],
    episodes: EpisodeCounts,
    seed: int,
    executor: Executor | None,
) -> list[Experiment]:
    rows = resolve_all([(environment, policies) for _, environment in points], episodes, executor)
    check_accepted(rows)
    return [
        Experiment(environment, resolved, seed, varied)
        for (varied, environment), resolved in zip(points, rows, strict=True)
    ]


def _scaled(present: Any, factor: float, field: str) -> Any:
    if isinstance(present, list | tuple):
        return [_scaled(item, factor, field) for item in present]
    if isinstance(present, dict):
        return {key: _scaled(item, factor, field) for key, item in present.items()}
    if isinstance(present, bool) or not isinstance(present, int | float):
        raise InputError(f"{field} holds {present!r:.40}, which cannot be scaled. Give its values.")
    return round(present * factor) if isinstance(present, int) else present * factor
