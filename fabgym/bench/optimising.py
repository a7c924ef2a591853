"""`optimise`: the parameters that cost least on seeds that no score uses."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from fabgym.bench import statistics
from fabgym.bench.comparing import PolicyError
from fabgym.bench.recipes import Recipe, name_of, recipe_of
from fabgym.bench.results.tuning import Trial, Tuning
from fabgym.bench.running.adapters import search_space_of
from fabgym.bench.running.blocks import run_block
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.resolving import ResolvedPolicy, resolve
from fabgym.bench.running.runner import Progress
from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.executors import run_tasks, workers
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Tunable
from fabgym.core.seeds import TUNING_SEEDS

TRIALS_PER_PARAMETER = 25
_FAILED = 1000.0  # above the asinh of any finite cost


def optimise(
    policy: Any,
    env: Any,
    *,
    episodes: int | None = None,
    trials: int | None = None,
    space: Mapping[str, Tunable | tuple[float, float]] | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Search a policy's parameters for the least cost, beginning with those that it has.

    Every trial runs the same tuning episodes, which no score uses. Score the result with
    `compare`: its cost on the tuning episodes is too low, since it was chosen for them.

    Parameters
    ----------
    policy
        A `fabgym.Policy`, a compiled rule, or a class or `Recipe` that builds any policy.
    env : str or gymnasium.Env
        As for `compare`.
    episodes : int, optional
        For each trial; by default a quarter of those that `compare` takes.
    trials : int, optional
        The most settings to try; by default 25 for each parameter.
    space : mapping, optional
        For each parameter, (low, high) or a `Tunable`; by default `policy.search_space()`.
    seed : int
        Episode k has the seed 1,000,000,000 + seed + k, far from the scoring seeds.
    jobs, executor, progress
        As for `compare`.

    Returns
    -------
    Tuning
        With the best `parameters`, the tuned `policy`, its `recipe`, and all `trials`.

    Examples
    --------
    >>> import baselines
    >>> import fabgym
    >>> start = baselines.recipe("product-ewma", weight=0.1)
    >>> space = {"weight": (0.1, 1.0)}
    >>> tuning = fabgym.optimise(start, "RunToRun", space=space, episodes=4, trials=6)
    >>> tuning.parameters["weight"] > 0.1 and tuning.cost < tuning.starting_cost
    True
    """
    seed = checked_number("seed", seed, low=0, high=TUNING_SEEDS.start / 2, integer=True)
    environment = EnvironmentSpec.of(env)
    recipe = recipe_of(policy, environment.env)
    start = resolve(name_of(policy), recipe or policy, environment, episodes)
    if start.refusal is not None:
        raise start.refusal
    if recipe is None:
        raise InputError(f"{start.name} cannot be rebuilt. Pass its class, or a Recipe.")
    if start.error is not None:
        raise PolicyError(f"{start.name} failed: {start.error}")
    ranges = _checked(space or search_space_of(start.policy), start.name)
    budget = TRIALS_PER_PARAMETER * len(ranges) if trials is None else trials
    budget = checked_number("trials", budget, low=1, high=100_000, integer=True)
    count = episodes or max(start.episodes // 4, min(start.episodes, 8))
    seeds = range(TUNING_SEEDS.start + seed, TUNING_SEEDS.start + seed + count)
    with workers(jobs, executor) as chosen:
        search = _Search(recipe, ranges, environment, seeds, budget, chosen, progress)
        search.run(start)
    other_trials = len(search.trials) - 1
    if search.refusals and len(search.refusals) == other_trials:
        raise search.refusals[0]
    best = min(search.trials, key=lambda trial: trial.cost)
    if not math.isfinite(best.cost):
        raise PolicyError(f"{start.name} failed or diverged in every trial. {search.last_error}")
    tuned = recipe if best is search.trials[0] else recipe.with_parameters(**best.parameters)
    return Tuning(environment.name, search.trials, count, tuned, tuned(environment.env))


def _checked(space: Mapping[str, Any], name: str) -> dict[str, Tunable]:
    if not space:
        raise InputError(f"{name} has nothing to tune. Give it a search_space(), or name ranges.")
    ranges = {key: Tunable(*ends) for key, ends in space.items()}
    for key, ends in ranges.items():
        checked_number(f"the low end of {key}", ends.low, above=0 if ends.log else -math.inf)
        checked_number(f"the high end of {key}", ends.high, above=ends.low)
    return ranges


class _OutOfTrials(Exception):
    """Stops an optimiser at the last trial allowed."""


@dataclass
class _Search:
    """DIRECT looks over the unit cube; Nelder and Mead's simplex then refines the best point."""

    recipe: Recipe
    ranges: dict[str, Tunable]
    environment: EnvironmentSpec
    seeds: range
    budget: int
    executor: Executor | None
    progress: Progress | None
    last_error: str = ""
    refusals: list[InputError] = field(default_factory=list)

    def run(self, start: ResolvedPolicy) -> None:
        from scipy.optimize import minimize

        given = self.recipe.parameters
        values = {key: getattr(start.policy, key, given.get(key)) for key in self.ranges}
        self.trials = [Trial(values, self._cost(self.recipe))]
        cube = [(0.0, 1.0)] * len(self.ranges)
        self._limit = max(self.budget // 3, 1)
        with suppress(_OutOfTrials):
            _direct(self._objective, cube, 10 * self.budget)
        self._limit = self.budget
        with suppress(_OutOfTrials):
            for size in (0.1, 0.2, 0.05, 0.02):  # a simplex stalls on steps, so it starts anew
                best = min(self.trials, key=lambda trial: trial.cost).parameters
                point = np.array([_position(best[key], r) for key, r in self.ranges.items()])
                steps = np.diag(np.where(point < 0.5, size, -size))
                simplex = np.vstack([point, point + steps])
                options: Any = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": math.inf}
                minimize(self._objective, point, method="Nelder-Mead", bounds=cube, options=options)
        if self.progress:
            self.progress(self.budget, self.budget)

    def _objective(self, point: FloatArray) -> float:
        values = {key: _value(x, r) for x, (key, r) in zip(point, self.ranges.items(), strict=True)}
        trial = next((trial for trial in self.trials[1:] if trial.parameters == values), None)
        if trial is None:
            if len(self.trials) >= self._limit:
                raise _OutOfTrials
            trial = Trial(values, self._cost(self.recipe.with_parameters(**values)))
            self.trials.append(trial)
            if self.progress:
                self.progress(len(self.trials), self.budget)
        return min(math.asinh(trial.cost), _FAILED)

    def _cost(self, recipe: Recipe) -> float:
        resolved = resolve(recipe.name, recipe, self.environment, len(self.seeds))
        if resolved.refusal is not None:  # values that are allowed one by one, but not together
            self.refusals.append(resolved.refusal)
            return math.inf
        if resolved.error is not None:
            self.last_error = resolved.error
            return math.inf
        size = resolved.block_size(parts=2)
        blocks = [self.seeds[first : first + size] for first in range(0, len(self.seeds), size)]
        outcomes = run_tasks(partial(run_block, resolved), blocks, executor=self.executor)
        if errors := [outcome.error for outcome in outcomes if outcome.error]:
            self.last_error = errors[0]
            return math.inf
        cost = statistics.mean(np.array([e.cost for each in outcomes for e in each.episodes]))
        return cost if math.isfinite(cost) else math.inf


def _direct(objective: Callable[[FloatArray], float], cube: Any, calls: int) -> None:
    """SciPy's DIRECT, whose older releases cannot pass on what the objective raises."""
    from scipy.optimize import direct

    raised: list[BaseException] = []

    def guarded(point: FloatArray) -> float:
        try:
            return _FAILED if raised else objective(point)
        except BaseException as error:
            raised.append(error)
            return _FAILED

    direct(guarded, cube, maxfun=calls)
    if raised:
        raise raised[0]


def _value(position: float, ends: Tunable) -> Any:
    """Rounded to four digits, so that the printed setting is exactly the one that was tried."""
    low, high = ends.low, ends.high
    value = low * (high / low) ** position if ends.log else low + (high - low) * position
    if ends.integer:
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return min(max(float(f"{value:.4g}"), low), high)


def _position(value: Any, ends: Tunable) -> float:
    if not isinstance(value, Real):  # a default per product or grade has no place in the cube
        return 0.5
    scale = math.log if ends.log else float
    inside = min(max(float(value), ends.low), ends.high)
    return (scale(inside) - scale(ends.low)) / (scale(ends.high) - scale(ends.low))
