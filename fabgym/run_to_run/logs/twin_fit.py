"""The fields of a twin, each from what the log tells of it, or else as a marked assumption."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.run_to_run.logs.history import History
from fabgym.run_to_run.logs.likelihood import ToolRuns
from fabgym.run_to_run.logs.log import Estimate, Groups, Log, wear_of
from fabgym.run_to_run.logs.tool_fit import LEAST_FREEDOM, ToolFit, fit_tool
from fabgym.run_to_run.logs.twin import Entry, Twin
from fabgym.run_to_run.scenario import MAX_DELAY, MAX_PRODUCTS, MAX_TOOLS

LONGEST_EPISODE = 5000


def fit_twin(history: History) -> Twin:
    """Fit a twin, which is a `RunToRunHighMix-v0` scenario, to a tool's log.

    Each tool gets an IMA(1,1) disturbance with drift, by restricted maximum likelihood. Reversion,
    the products' sensitivities and the threads' own disturbances are added where the log supports
    them. docs/guides/twin.md says what else is fitted, and what is assumed.

    Parameters
    ----------
    history
        A log from `read_history`.

    Returns
    -------
    Twin
        Not yet checked. `baselines.run_to_run.check_twin` compares it with the log.

    Raises
    ------
    InputError
        If the log is too short, or has more tools or products than a scenario may have.

    Examples
    --------
    >>> from fabgym.run_to_run import fit_twin, read_history
    >>> twin = fit_twin(read_history("examples/data/tool-log.csv", gain=2.5))
    >>> [round(noise, 1) for noise in twin.scenario.noise]
    [1.6, 1.3]
    >>> twin.scenario.has_extra_terms
    False
    """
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
    fits, measurements = [], np.count_nonzero(~np.isnan(values))
    for rows in np.split(tools.order, tools.starts[1:]):
        runs = ToolRuns(values[rows], log.product[rows], wear[rows], services[rows])
        fits.append(fit_tool(runs, int(measurements)))
    if not any(fits):
        raise InputError(
            f"{log.source} is too short for a twin. Some tool needs {LEAST_FREEDOM} measurements "
            "more than it has products and maintenances."
        )
    scale = _scale(fits, values)
    entries = [
        Entry("tools", len(log.tools), "Tools and products are numbered in the order listed."),
        Entry("products", len(log.products), "Counted."),
        Entry("runs", min(len(log), LONGEST_EPISODE), "In an episode: any length will do."),
        Entry("scale", scale, "The typical noise, in which the spreads below count."),
        *_disturbances(log, fits),
        *_sensitivities(log, fits),
        *_products(log, fits, scale),
        _mix(log),
        *_metrology(log),
        Entry("measurement_noise", 0, "All the log's scatter counts as the wafers' own.", True),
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


def _fitted_value(fit: ToolFit, key: str) -> float:
    """0 for a term that the tool lacks."""
    return fit.estimates[key].value if key in fit.estimates else 0.0


def _scale(fits: list[ToolFit | None], values: FloatArray) -> float:
    """The typical shock, or 1 if the log has no noise."""
    variances = [
        _fitted_value(fit, "noise") ** 2 + _fitted_value(fit, "thread_noise") ** 2
        for fit in fits
        if fit
    ]
    scale = _rounded(max(math.sqrt(np.mean(variances)), 1e-9 * np.nanstd(values)))
    return scale if scale > 1e-30 else 1.0


def _disturbances(log: Log, fits: list[ToolFit | None]) -> Iterator[Entry]:
    for key, meaning in (
        ("noise", "The standard deviation of each run's shock"),
        ("theta", "1 is white noise and 0 a random walk"),
        ("drift", "Per run of the tool"),
        ("reversion", "The share of the tool's wander that fades with each run"),
        ("thread_noise", "The standard deviation of the shocks to each thread's own disturbance"),
        ("thread_reversion", "The share of that disturbance that fades with each of its runs"),
    ):
        estimates = [fit.estimates.get(key) if fit else None for fit in fits]
        if not any(estimates):
            continue
        usual = np.median([_fitted_value(fit, key) for fit in fits if fit])
        values = _listed([_fitted_value(fit, key) if fit else usual for fit in fits])
        basis = f"{meaning}; by maximum likelihood."
        if not all(fits):
            basis += " A tool with too few runs takes the others' median."
        remarks = ["the log shows none" if fit else "ASSUMED" for fit in fits]
        yield Entry(key, values, basis, names=log.tools, intervals=estimates, remarks=remarks)


def _sensitivities(log: Log, fits: list[ToolFit | None]) -> Iterator[Entry]:
    table = np.ones((len(log.tools), len(log.products)))
    for row, fit in zip(table, fits, strict=True):
        if fit:
            row[fit.products] = fit.sensitivities
    if (table != 1).any():
        basis = "How strongly each product feels the tool's disturbance; by maximum likelihood."
        yield Entry("sensitivity", [_listed(row) for row in table], basis, names=log.tools)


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
    if log.target is None:
        offsets[:] = np.nan
    else:  # without a gain, `disturbance` has taken the target off already
        has_gain = (log.gain != 0) | np.isnan(log.target[first])
        offsets[has_gain] -= log.target[first][has_gain]
    unknown = np.isnan(offsets)
    intercept = np.where(unknown, believed, offsets)
    basis = "The output less the target, at recipe 0 on a typical tool."
    if unknown.any():
        basis += " Without a target or enough runs, a product's first recipe is taken as right."
    yield Entry("intercept", _listed(intercept, 8), basis, bool(unknown.any()), names)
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
    errors = np.concatenate([fit.offset_errors for fit in known])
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
    known = [fit for fit in fits if fit and len(fit.starts) > 1]
    freedom = sum(len(fit.starts) - 1 for fit in known)
    if not freedom:
        yield Entry("maintenance_step", 0, "Too few maintenances to tell their scatter.", True)
        return
    seen = sum(float(fit.starts @ fit.starts) for fit in known) / freedom
    noise = sum((len(fit.starts) - 1) * fit.start_variances.mean() for fit in known) / freedom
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
    yield "ASSUMED: products come in random order."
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
