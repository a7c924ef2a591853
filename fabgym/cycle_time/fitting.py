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
from fabgym.cycle_time.limits import describe_limit, parse_limit
from fabgym.cycle_time.model import Model, ModelRecord
from fabgym.cycle_time.paper import PaperMethod, PaperRecord, fit_paper
from fabgym.cycle_time.pooled import PooledRecord
from fabgym.cycle_time.pooled_design import fewest_runs, fit_pooled
from fabgym.cycle_time.report import CHECK_POINTS, CheckPoint, Report, check_points
from fabgym.cycle_time.scope import Scope, narrowed, screened
from fabgym.cycle_time.simulator import OverloadError, Point, Runs, Simulator
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.rules.choice import RuleChoice, rule_label

MAX_BUDGET = 10_000_000
DEFAULT_EVENTS = 5e8  # that a fab's default budget pays for
MOST_DEFAULT_EVENTS = 1e10
CHECK_SHARE = 0.2


def fit(
    source: FabSource | Simulator,
    *,
    utilisation: Sequence[float] = (0.75, 0.85),
    limits: Iterable[str] = (),
    precision: float | None = None,
    budget: int | None = None,
    lots: int | None = None,
    smallest_share: float | None = None,
    rule: RuleChoice | None = None,
    method: str | PaperMethod = "pooled",
    check: bool = True,
    seed: int = 0,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Model:
    """Fit each product's mean cycle time over the mix and a range of the bottleneck's utilisation.

    Runs are added where the model is least certain, until it is precise or the budget is spent.
    The regressors are the queueing terms of Yang et al. (2011, eq. 8).

    Parameters
    ----------
    source : fab or Simulator
        A fab file, an SMT2020 folder, a preset or a `Fab`; or your own `Simulator`.
    utilisation : (float, float)
        The lowest and the highest utilisation of the bottleneck.
    limits : iterable of str
        Linear limits on the mix, such as "A <= 0.6" or "A + B >= 2 C".
    precision : float, optional
        Stop once two standard errors are under this share of the cycle time everywhere. By
        default 0.025, or the paper's 0.05 for its method.
    budget : int, optional
        The most runs, the check at fresh points included. By default it suits the fab's size.
    lots : int, optional
        The lots counted in each run of a fab.
    smallest_share : float, optional
        The least share at which a fab's products are run; see `Simulator`.
    rule : str, rule or mapping, optional
        A dispatching rule in place of the fab's own, as `simulate` takes it.
    method : "pooled", "paper" or PaperMethod
        One surface for all runs, or the published method.
    check : bool
        Whether to try the model at fresh points, with up to a fifth of the budget.
    seed : int
        The result follows from it, whichever processes do the runs.
    jobs : int or None
        Processes that share the runs. None takes every core.
    executor : concurrent.futures.Executor, optional
        Does the runs in place of those processes.
    progress : callable, optional
        Called with the runs made and the budget.

    Returns
    -------
    Model
        Its `report` tells of a narrowed range, a precision not reached or a misfit, and so does a
        warning.

    Examples
    --------
    Here a formula with 1% of noise stands for the simulator. Its exact values at the mix below are
    4.5 and 4.5 hours.

    >>> import numpy as np
    >>> from fabgym import cycle_time
    >>> capacity = cycle_time.Capacity([[0.5, 0.4], [0.4, 0.5]], products=["logic", "memory"])
    >>> def run(rate, mix, seed):
    ...     noise = np.random.default_rng(seed).normal(1, 0.01)
    ...     return noise * cycle_time.jackson_cycle_times(capacity, rate, mix)
    >>> model = cycle_time.fit(cycle_time.Simulator(run, capacity, day=24), budget=60)
    >>> days = model.predict({"logic": 0.5, "memory": 0.5}, utilisation=0.8).cycle_time_days
    >>> round(24 * days["logic"], 1), round(24 * days["memory"], 1)
    (4.5, 4.5)
    """
    low, high = _checked_range(utilisation)
    paper = _paper_method(method)
    if precision is None:
        precision = 0.05 if paper else 0.025
    precision = checked_number("precision", precision, low=1e-4, high=0.5)
    seed = checked_number("seed", seed, low=0, integer=True)
    if not isinstance(source, Simulator):
        lots = FEWEST_LOTS if paper and lots is None else lots
        source = fab_simulator(load_fab(source), high, lots, smallest_share, rule)
    elif lots is not None or smallest_share is not None or rule is not None:
        raise InputError("rule, lots and smallest_share apply to a fab. A Simulator sets its own.")
    products = source.capacity.products
    if paper and paper.product not in (None, *products):
        raise unknown("product", paper.product, products)

    limits = [limits] if isinstance(limits, str) else limits
    allowed = source.capacity.limited([parse_limit(text, products) for text in limits])
    asked = Scope(allowed.with_smallest_share(source.smallest_share), low, high)
    usual = _usual_mix(source, asked.capacity)
    if budget is None:
        budget = _default_budget(source, asked.point(usual, low), paper is not None)
    budget = checked_number("budget", budget, low=1, high=MAX_BUDGET, integer=True)
    for_check = int(CHECK_SHARE * budget) if check else 0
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

        known = asked.capacity.limit_rows.tolist()
        added = [row for row in scope.capacity.limit_rows if row.tolist() not in known]
        # Without batches a rare product is nothing special, and the pooled terms reach share 0.
        covered = scope.capacity if paper or source.batches else allowed.limited(added)

        def model_with(points: list[CheckPoint]) -> Model:
            report = Report(
                precision=precision,
                half_width=width,
                runs=runs.count,
                budget=budget,
                simulated_days=runs.duration / source.day or None,
                cpu_seconds=runs.cpu_seconds,
                seed=seed,
                efficiency=scope.efficiency,
                added_limits=[describe_limit(row, products) for row in added],
                check=points,
            )
            return Model(_record(scope, covered, source.day, surface, report, rule))

        for_check = min(for_check, max(runs.count // 3, 4 * CHECK_POINTS))
        model = model_with(
            check_points(model_with([]).predict_many, scope, runs, for_check, random)
        )
    if not model.report.is_plain:
        warnings.warn(" ".join(model.report.statements()), FabgymWarning, stacklevel=2)
    return model


def _paper_method(method: str | PaperMethod) -> PaperMethod | None:
    if isinstance(method, PaperMethod):
        return method
    if method not in ("pooled", "paper"):
        raise unknown("method", method, ("pooled", "paper"))
    return PaperMethod() if method == "paper" else None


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


def _default_budget(source: Simulator, at: Point, paper: bool) -> int:
    if not isinstance(source.run, FabRun):
        return 5000 if paper else 1000
    events = source.run.events(at.rate, np.array(at.mix))
    fewest = 3 * fewest_runs(len(at.mix)) + 4
    if events * fewest > MOST_DEFAULT_EVENTS:
        raise InputError(
            f"a fit of this fab takes at least {fewest} runs of {events:.0e} events each, "
            f"which is long. To go ahead, give a budget of {fewest} runs or more."
        )
    return max(round(DEFAULT_EVENTS / events), fewest)


def _record(
    scope: Scope,
    allowed: Capacity,
    day: float,
    surface: PooledRecord | PaperRecord,
    report: Report,
    rule: RuleChoice | None,
) -> ModelRecord:
    return ModelRecord(
        products=list(allowed.products),
        stations=list(allowed.stations),
        machines=allowed.machines.tolist(),
        workload=scope.capacity.workload.tolist(),
        limits=allowed.limit_rows.tolist(),
        utilisation=(scope.low, scope.high),
        day=day,
        rule=None if rule is None else rule_label(rule),
        report=report,
        surface=surface,
    )
