"""`fit`: find where the fab keeps up, run a method's sequential design, and check the result."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.executors import workers
from fabgym.core.parameters import checked_number
from fabgym.cycle_time.capacity import Capacity
from fabgym.cycle_time.fab_runs import FEWEST_LOTS, FabRun, fab_simulator
from fabgym.cycle_time.limits import parse_limit
from fabgym.cycle_time.model import Model, Record
from fabgym.cycle_time.paper import PaperMethod, PaperRecord, fit_paper
from fabgym.cycle_time.pooled import PooledRecord
from fabgym.cycle_time.pooled_design import fewest_runs, fit_pooled
from fabgym.cycle_time.report import CheckPoint, Report
from fabgym.cycle_time.scope import Scope, narrowed, screened
from fabgym.cycle_time.simulator import OverloadError, Runs, Simulator, point
from fabgym.fab.files import FabSource, load_fab

MAX_BUDGET = 10_000_000
DEFAULT_STEPS = 2e8  # route steps that a fab's default budget pays for
MOST_DEFAULT_STEPS = 2e9
CHECK_SHARE, CHECK_POINTS = 0.2, 8


def fit(
    source: FabSource | Simulator,
    *,
    utilisation: Sequence[float] = (0.75, 0.85),
    limits: Iterable[str] = (),
    precision: float | None = None,
    budget: int | None = None,
    lots: int | None = None,
    method: str | PaperMethod = "pooled",
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Model:
    """Fit each product's mean cycle time over the mix and a range of the bottleneck's utilisation.

    source: a fab (a file, an SMT2020 folder, a preset or a `Fab`), or your own `Simulator`.
    limits: linear limits on the mix, such as "A <= 0.6" or "A + B >= 2 C".
    precision: stop once two standard errors are under this share of the cycle time everywhere.
        By default 0.025, or the paper's 0.05 for its method.
    budget: the most runs, the check at fresh points included. By default it suits the fab's size.
    lots: the lots counted in each run of a fab.
    method: "pooled", or the published one as "paper" or a `PaperMethod`.
    progress: called with the runs made and the budget.

    The result follows from `seed`, whatever `jobs` or `executor` does the runs. A warning tells
    of a narrowed range or a precision that was not reached, and so does `Model.report`.
    """
    low, high = _checked_range(utilisation)
    if not isinstance(method, PaperMethod) and method not in ("pooled", "paper"):
        raise unknown("method", method, ("pooled", "paper"))
    paper = (
        method if isinstance(method, PaperMethod) else PaperMethod() if method == "paper" else None
    )
    if precision is None:
        precision = 0.05 if paper else 0.025
    precision = checked_number("precision", precision, low=1e-4, high=0.5)
    seed = checked_number("seed", seed, low=0, integer=True)
    if not isinstance(source, Simulator):
        source = fab_simulator(load_fab(source), high, FEWEST_LOTS if paper and not lots else lots)
    elif lots is not None:
        raise InputError("lots applies to a fab. Your own simulator sets the length of its runs.")
    products = source.capacity.products
    if paper and paper.product not in (None, *products):
        raise unknown("product", paper.product, products)

    limits = [limits] if isinstance(limits, str) else limits
    allowed = source.capacity.limited([parse_limit(text, products) for text in limits])
    asked = Scope(allowed.with_smallest_share(source.smallest_share), low, high)
    usual = _usual_mix(source, asked.capacity)
    if budget is None:
        budget = _default_budget(source, low * asked.capacity.rate(usual), paper is not None)
    budget = checked_number("budget", budget, low=1, high=MAX_BUDGET, integer=True)
    for_check = int(CHECK_SHARE * budget)
    random = np.random.default_rng([seed, 1])

    with workers(jobs, executor) as chosen:
        runs = Runs(source, seed, chosen, lambda done: progress(done, budget) if progress else None)
        scope = screened(asked, usual, runs, budget - for_check)
        surface: PooledRecord | PaperRecord
        while True:
            try:
                if paper:
                    surface, width = fit_paper(scope, runs, budget - for_check, precision, paper)
                else:
                    surface, width = fit_pooled(scope, runs, budget - for_check, precision, random)
                break
            except OverloadError as overload:
                scope = narrowed(scope, usual, overload.points)

        cuts = [row for row in scope.capacity.limit_rows if not _has(asked.capacity, row)]
        # Without batches a rare product is nothing special, and the pooled terms reach share 0.
        covered = scope.capacity if paper or source.batches else allowed.limited(cuts)

        def model_with(check: list[CheckPoint]) -> Model:
            report = Report(
                precision=precision,
                half_width=width,
                runs=runs.count,
                budget=budget,
                simulated_days=_simulated_days(source, runs),
                cpu_seconds=runs.cpu_seconds,
                seed=seed,
                narrowed=_changes(asked, scope),
                check=check,
            )
            record = Record(
                products=list(products),
                stations=list(covered.stations),
                machines=covered.machines.tolist(),
                workload=covered.workload.tolist(),
                limits=covered.limit_rows.tolist(),
                utilisation=(scope.low, scope.high),
                day=source.day,
                report=report,
                surface=surface,
            )
            return Model(record)

        for_check = min(for_check, max(runs.count // 3, 2 * CHECK_POINTS))
        model = model_with(_check(model_with([]), scope, runs, for_check, random))
    if model.report.narrowed or not model.report.precision_reached:
        warnings.warn(" ".join(model.report.statements()), FabgymWarning, stacklevel=2)
    return model


def _checked_range(utilisation: Sequence[float]) -> tuple[float, float]:
    if np.ndim(utilisation) != 1 or len(utilisation) != 2:
        raise InputError(f"utilisation must be a range like (0.75, 0.85), not {utilisation!r:.80}.")
    low = checked_number("the lowest utilisation", utilisation[0], low=0.01, high=0.99)
    return low, checked_number("the highest utilisation", utilisation[1], low=low, high=0.99)


def _usual_mix(source: Simulator, capacity: Capacity) -> FloatArray:
    """The source's own mix, moved towards the centre until it keeps the limits."""
    centre = capacity.centre()
    own = centre if source.usual_mix is None else source.capacity.checked_mix(source.usual_mix)
    path = own + np.linspace(0, 1, 101)[:, None] * (centre - own)
    return path[capacity.allows(path).argmax()]


def _default_budget(source: Simulator, rate: float, paper: bool) -> int:
    if not isinstance(source.run, FabRun):
        return 5000 if paper else 1000
    steps, fewest = source.run.steps(rate), 3 * fewest_runs(len(source.capacity.products))
    if steps * fewest > MOST_DEFAULT_STEPS:
        raise InputError(
            f"a fit of this fab takes at least {fewest} runs of {steps:.1e} route steps each, "
            f"which is long. To go ahead, give a budget of {fewest} runs or more."
        )
    return max(round(DEFAULT_STEPS / steps), fewest)


def _has(capacity: Capacity, row: FloatArray) -> bool:
    return any(np.array_equal(row, known) for known in capacity.limit_rows)


def _changes(asked: Scope, scope: Scope) -> list[str]:
    changes = []
    if scope.high < asked.high:
        changes.append(f"the utilisation range was lowered to {scope.low:g} to {scope.high:g}")
    if cuts := [text for text in scope.capacity.limits if text not in asked.capacity.limits]:
        changes.append(f"the mix was limited to {', '.join(cuts)}")
    return changes


def _simulated_days(source: Simulator, runs: Runs) -> float | None:
    if not isinstance(source.run, FabRun):
        return None
    return sum(sum(source.run.spans(rate)) for rate in runs.rates) / source.day


def _check(
    model: Model, scope: Scope, runs: Runs, budget: int, random: np.random.Generator
) -> list[CheckPoint]:
    """Fresh runs at random points, since the stopping rule sees noise far better than misfit."""
    count = min(CHECK_POINTS, budget // 2)
    if not count:
        return []
    mixes, repeats = scope.capacity.sample(count, random), budget // count
    loads = scope.low + (scope.high - scope.low) * (np.arange(count) + 0.5) / count
    points = [point(mix, load) for mix, load in zip(mixes, loads, strict=True)]
    times = runs.attempt(points * repeats).reshape(repeats, count, -1) / model.day
    checks = []
    for at, fresh in zip(points, times.swapaxes(0, 1), strict=True):
        stable = np.isfinite(fresh).all()
        checks.append(
            CheckPoint(
                mix=list(at.mix),
                utilisation=at.utilisation,
                predicted=list(model.predict(*at).cycle_time_days.values()),
                simulated=fresh.mean(axis=0).tolist() if stable else None,
                standard_error=(fresh.std(axis=0, ddof=1) / repeats**0.5).tolist()
                if stable
                else None,
            )
        )
    return checks
