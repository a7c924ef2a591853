"""The fields of a twin, each from what the log tells of it, or else as a marked assumption."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.run_to_run.logs.history import History
from fabgym.run_to_run.logs.log import Estimate, Groups, Log, wear_of
from fabgym.run_to_run.logs.tool_fit import LEAST_FREEDOM, ToolFit, fit_tool
from fabgym.run_to_run.logs.twin import Entry, Twin
from fabgym.run_to_run.scenario import MAX_DELAY, MAX_PRODUCTS, MAX_TOOLS

LONGEST_EPISODE = 5000


def fit_twin(history: History) -> Twin:
    """Fit a `RunToRunHighMix-v0` scenario to a log from `read_history`."""
    log = history.log
    if log is None:
        raise InputError("a twin needs the whole log. Get the history from read_history.")
    if len(log.tools) > MAX_TOOLS or len(log.products) > MAX_PRODUCTS:
        raise InputError(
            f"{log.source}: a twin has at most {MAX_TOOLS} tools and {MAX_PRODUCTS} products. "
            "Fit one to a part of the log."
        )
    values = np.where(log.usable, log.disturbance(), np.nan)
    services = np.zeros(len(log), np.int64) if log.services is None else log.services
    wear, tools = wear_of(log.tool, services), Groups(log.tool)
    fits = [
        fit_tool(values[rows], log.product[rows], wear[rows], services[rows])
        for rows in np.split(tools.order, tools.starts[1:])
    ]
    noises = [fit.noise.value for fit in fits if fit]
    if not noises:
        raise InputError(
            f"{log.source} is too short for a twin. Some tool needs {LEAST_FREEDOM} measurements "
            "more than it has products and maintenances."
        )
    scale = _rounded(max(math.sqrt(np.mean(np.square(noises))), 1e-9 * np.nanstd(values))) or 1.0
    scale = scale if scale > 1e-30 else 1.0
    entries = [
        Entry("tools", len(log.tools), "Tools and products are numbered in the order listed."),
        Entry("products", len(log.products), "Counted."),
        Entry("runs", min(len(log), LONGEST_EPISODE), "In an episode: any length will do."),
        Entry("scale", scale, "The typical noise, in which the spreads below count."),
        *_disturbances(log, fits),
        *_products(log, fits, scale),
        _mix(log),
        *_metrology(log),
        *_maintenance(log, fits, scale),
        *_spec_limits(log),
        Entry("product_life", 0, "No product is replaced by a new one.", assumed=True),
        Entry("drift_spread", 0, "Every episode has the drifts above."),
        Entry("theta_spread", 0, "Every episode has the thetas above."),
    ]
    return Twin(log.source, entries, list(_notes(log, scale)))


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _listed(values: Sequence[float] | FloatArray, digits: int = 4) -> list[float]:
    return [_rounded(value, digits) + 0.0 for value in values]


def _disturbances(log: Log, fits: list[ToolFit | None]) -> Iterator[Entry]:
    for key, meaning in (
        ("noise", "The standard deviation of each run's shock"),
        ("theta", "1 is white noise and 0 a random walk"),
        ("drift", "Per run of the tool"),
    ):
        estimates: list[Estimate | None] = [fit and getattr(fit, key) for fit in fits]
        usual = np.median([each.value for each in estimates if each])
        values = _listed([each.value if each else usual for each in estimates])
        rest = "" if all(estimates) else " A tool with too few runs takes the others' median."
        basis = f"{meaning}; by maximum likelihood.{rest}"
        yield Entry(key, values, basis, names=log.tools, intervals=estimates)


def _products(log: Log, fits: list[ToolFit | None], scale: float) -> Iterator[Entry]:
    names, count = log.products, len(log.products)
    gain = np.where(log.gain, log.gain, 1.0)
    if log.recipe is None:
        basis = "Without a recipe column, a recipe counts in the measurement's unit."
    else:
        basis = "Fitted where an interval is shown, and else as you gave it."
    intervals = [log.fitted_gains.get(name) for name in names] if log.fitted_gains else ()
    yield Entry("gain", _listed(gain, 8), basis, not intervals, names, intervals)
    yield Entry("model_gain", _listed(gain, 8), "The controller knows the gains.", True, names)
    yield Entry("gain_spread", 0, "Raise it to see what wrong gains would do.", assumed=True)

    # The twin's outputs count from the target, at each product's first incoming value.
    first, usable = np.zeros(count, int), np.flatnonzero(log.usable)[::-1]
    first[log.product[usable]] = usable
    recipe = np.zeros(count) if log.recipe is None else np.nan_to_num(log.recipe[first])
    believed = -log.gain * recipe
    offsets, spread = _offsets(fits, count)
    if log.incoming is not None:
        offsets += log.incoming_gain * log.incoming[first]
    offsets -= np.nan if log.target is None else log.target[first] * (log.gain != 0)
    untold = np.isnan(offsets)
    intercept = np.where(untold, believed, offsets)
    basis = "The output less the target, at recipe 0 on a typical tool."
    if untold.any():
        basis += " Without a target or enough runs, a product's first recipe is taken as right."
    yield Entry("intercept", _listed(intercept, 8), basis, bool(untold.any()), names)
    basis = "What the controller believes: that each product's first recipe meets the target."
    yield Entry("model_intercept", _listed(believed, 8), basis, True, names)
    yield Entry("intercept_spread", 0, "Every episode has the intercepts above.")
    if spread is None:
        yield Entry("thread_spread", 0, "Too few products run on several tools.", assumed=True)
    else:
        basis = "Of a thread's own offset, beyond its tool's and its product's; drawn each episode."
        yield Entry("thread_spread", _rounded(min(spread / scale, 1000), 3), basis)

    reach = np.max((np.abs(intercept) + np.abs(believed) + 1e5 * scale) / np.abs(gain))
    reach = 10.0 ** min(math.ceil(math.log10(reach)), 30)
    yield Entry("recipe_min", -reach, "No limit is within reach. Put your own here.", True)
    yield Entry("recipe_max", reach, "As recipe_min.", True)


def _offsets(fits: list[ToolFit | None], count: int) -> tuple[FloatArray, float | None]:
    """Each product's part of the threads' offsets, and the spread of what no tool explains."""
    from scipy.sparse import csr_array, hstack
    from scipy.sparse.linalg import lsqr

    known = [fit for fit in fits if fit]
    tool = np.repeat(np.arange(len(known)), [len(fit.products) for fit in known])
    product = np.concatenate([fit.products for fit in known])
    offset = np.concatenate([fit.offsets for fit in known])
    errors = np.concatenate([fit.noise.value / np.sqrt(fit.counts) for fit in known])
    unit = errors.mean()
    weight, rows = unit / errors, np.arange(len(offset))

    totals = np.bincount(product, weight**2, count)
    with np.errstate(invalid="ignore"):
        means = np.bincount(product, weight**2 * offset, count) / totals
    by_product = csr_array((weight, (rows, product)), (len(rows), count))
    design = hstack([by_product, csr_array((weight, (rows, tool)))])
    wanted = weight * (offset - means[product])
    parts = lsqr(design, wanted, atol=1e-10, btol=1e-10)[0]
    offsets = means + parts[:count] + parts[count:].mean()

    freedom = len(rows) - np.count_nonzero(totals) - len(known) + 1
    if freedom < 2:
        return offsets, None
    # By moments: the misfit beyond what the errors of the estimates account for.
    excess = np.sum((wanted - design @ parts) ** 2) / freedom - unit**2
    share = weight**2
    absorbed = (
        share / totals[product] + share / np.bincount(tool, share)[tool] - share / share.sum()
    )
    return offsets, math.sqrt(max(excess, 0) * freedom / max(share @ (1 - absorbed), 1e-300))


def _mix(log: Log) -> Entry:
    from scipy.special import chdtrc

    shape = len(log.tools), len(log.products)
    counts = np.bincount(log.thread, minlength=math.prod(shape)).reshape(shape)
    even = counts.mean(axis=0)
    freedom = (shape[0] - 1) * shape[1]
    if not freedom or chdtrc(freedom, np.sum((counts - even) ** 2 / even)) > 0.001:
        basis = "Each product's runs. The tools share them evenly, within chance."
        return Entry("mix", counts.sum(axis=0).tolist(), basis, names=log.products)
    return Entry(
        "thread_mix", counts.tolist(), "Each tool's runs of each product.", names=log.tools
    )


def _metrology(log: Log) -> Iterator[Entry]:
    measured = ~np.isnan(log.measurement)
    share = float(measured.mean())
    if share == 1:
        yield Entry("sampling", 1.0, "Every row has a measurement, so every run had one.", True)
    else:
        estimate = Estimate.around(share, math.sqrt(share * (1 - share) / len(log)))
        basis = "The share of the rows that have a measurement."
        yield Entry("sampling", _rounded(share), basis, intervals=[estimate])
    if log.known_from is None:
        basis = "Without a measured_at column, each result is known before the next run."
        yield Entry("metrology_delay", 0, basis, assumed=True)
        return
    delays = (log.known_from - np.arange(1, len(log) + 1))[measured]
    low, middle, high = np.quantile(delays, [0.05, 0.5, 0.95], method="nearest")
    basis = f"The median runs until a result is known. Nine in ten took {low} to {high}."
    yield Entry("metrology_delay", min(int(middle), MAX_DELAY), basis)


def _maintenance(log: Log, fits: list[ToolFit | None], scale: float) -> Iterator[Entry]:
    tools = Groups(log.tool)
    count = 0 if log.services is None else np.count_nonzero(tools.steps(log.services))
    if not count:
        yield Entry("maintenance_interval", 0, "The log shows none, so tools drift on.", True)
        yield Entry("maintenance_step", 0, "All tools start at one level.", assumed=True)
        return
    interval = min(max(round(len(log) / count), 1), 1_000_000)
    yield Entry("maintenance_interval", interval, f"Runs per maintenance, of which it has {count}.")
    known = [fit for fit in fits if fit and len(fit.restarts) > 1]
    freedom = sum(len(fit.restarts) - 1 for fit in known)
    if not freedom:
        yield Entry("maintenance_step", 0, "Too few maintenances to tell their scatter.", True)
        return
    seen = sum(float(fit.restarts @ fit.restarts) for fit in known) / freedom
    noise = sum((len(fit.restarts) - 1) * fit.noise.value**2 for fit in known) / freedom
    variances = Estimate.around(seen - noise, seen * math.sqrt(2 / freedom))
    step = Estimate(*(min(math.sqrt(max(each, 0)) / scale, 1000) for each in variances))
    basis = "The scatter of a tool's level after maintenance."
    yield Entry("maintenance_step", _rounded(step.value, 3), basis, intervals=[step])


def _spec_limits(log: Log) -> Iterator[Entry]:
    last = np.zeros(len(log.products), int)
    last[log.product] = np.arange(len(log))
    for key, limits in (("lower_spec", log.lower), ("upper_spec", log.upper)):
        if limits is not None and log.target is not None:
            margins = limits[last] - log.target[last]
            if not np.isnan(margins).any():
                basis = "The latest limit, less its target."
                yield Entry(key, _listed(margins, 8), basis, names=log.products)


def _notes(log: Log, scale: float) -> Iterator[str]:
    yield "ASSUMED: products come in random order, and a tool's disturbance acts on all alike."
    if log.incoming is not None:
        yield "ASSUMED: the incoming values are fed forward exactly, so the twin has none."
    if log.flyer.any() and not log.keeps_flyers:
        values, sizes = log.disturbance(), []
        for row in np.flatnonzero(log.flyer)[:100]:
            sizes.append(values[row] - np.nanmedian(values[log.thread == log.thread[row]]))
        rate = np.count_nonzero(log.flyer) / np.count_nonzero(~np.isnan(values))
        yield "The log's flyers were left out. To try a flyer filter on them, add:"
        yield f"flyer_rate = {_rounded(rate, 2)}"
        yield f"flyer_size = {_rounded(min(np.median(np.abs(sizes)) / scale, 1e6), 2)}"
