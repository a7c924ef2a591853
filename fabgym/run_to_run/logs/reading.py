"""A user's table as a `Log`: its columns checked, its gains settled and its flyers found."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number
from fabgym.run_to_run.logs.flyers import find_flyers
from fabgym.run_to_run.logs.gains import fit_gains, fit_incoming_gain
from fabgym.run_to_run.logs.log import INDEX, Groups, Log
from fabgym.run_to_run.logs.runs import rows_as_runs
from fabgym.run_to_run.scenario import LARGEST, MAX_THREADS

if TYPE_CHECKING:
    from fabgym.tables import Layout, Table

# One number for all products, or a number for each name, where "*" stands for the rest.
PerProduct: TypeAlias = float | Mapping[str, float] | None

REQUIRED = "tool", "product", "measurement"
OPTIONAL = (
    "time",
    "run",
    "measured_at",
    "recipe",
    "gain",
    "incoming",
    "target",
    "lower",
    "upper",
    "maintenance",
)
_SERVICED = {"1", "true", "yes", "y", "x", "pm"}
_NOT_SERVICED = {"0", "false", "no", "n", "-", "n/a", "na", "nan", "none", "null"}


def read_log(
    path: PathLike,
    given: Mapping[str, PerProduct],
    keep_outliers: bool,
    ignore: Collection[str],
    layout: "Layout | None",
) -> Log:
    """`given` holds the user's gain, incoming_gain, target, lower and upper."""
    log = rows_as_runs(*_read_columns(path, given, ignore, layout), keep_outliers)
    if log.recipe is not None:
        log = _with_gains(log)
    if log.incoming is not None:
        log = _with_incoming_gains(log, _per_product("incoming_gain", given, log.products))
    return replace(log, flyer=find_flyers(log, log.disturbance()), keeps_flyers=keep_outliers)


def _read_columns(
    path: PathLike,
    given: Mapping[str, PerProduct],
    ignore: Collection[str],
    layout: "Layout | None",
) -> tuple[Log, "Table"]:
    """A log with an entry for each row, and those rows. A gain still to be fitted is NaN."""
    from fabgym.tables import read_table

    for column in ignore:
        if column not in OPTIONAL:
            raise unknown("optional column", column, OPTIONAL)
    optional = [column for column in OPTIONAL if column not in ignore]
    table = read_table(path, REQUIRED, optional, layout=layout)
    used = [*REQUIRED, *(column for column in optional if column in table)]
    ignored = list(table.others)
    # An input without a gain, a gain without its input, or a column that a flag overrules.
    unused = {name for name in ("gain", "target", "lower", "upper") if _is_number(given[name])}
    unused |= {"gain"} if "recipe" not in used else set()
    for column, key in (("recipe", "gain"), ("incoming", "incoming_gain")):
        if _is_number(given[key]) and not given[key]:
            unused.add(column)
        elif given[key] is not None and column not in used:
            _warn(table, f"there is no {column} column, so its gain has no effect", column)
    ignored += [column for column in used if column in unused]
    used = [column for column in used if column not in unused]

    table, services = _runs_in_order(table, used)
    (tools, tool), (products, product) = _labels(table, "tool"), _labels(table, "product")
    if len(tools) * len(products) > MAX_THREADS:
        raise wrong_names(table.source, tools, products, "that is too many")
    known_from = _known_from(table) if "measured_at" in used else None
    amounts = {c: _amounts(table, c) for c in ("measurement", "recipe", "incoming") if c in used}
    lacking = np.any([np.isnan(column) for column in amounts.values()], axis=0)
    if lacking.any():
        table.complete(*amounts)  # for its warning: they stay, as runs that were not measured
        amounts["measurement"] = np.where(lacking, np.nan, amounts["measurement"])

    def stated(name: str) -> FloatArray:
        flagged = _per_product(name, given, products)
        values = flagged[product]
        if name in used:
            values = _cells_or_flags(table, name, flagged, product)
        alike = np.isnan(values).all() or (values == values[0]).all()
        return values[:1].copy() if alike else values  # to save memory, if all are the same

    gain: FloatArray = np.zeros(len(products))
    if "recipe" in used:
        gain = _one_gain_each(table, products, product, stated("gain"))
    log = Log(
        source=table.source,
        tools=tools,
        products=products,
        tool=tool,
        product=product,
        line=table.lines.astype(INDEX),
        measurement=amounts["measurement"],
        gain=gain,
        incoming_gain=np.zeros(len(products)),
        flyer=np.zeros(len(table), bool),
        recipe=amounts.get("recipe"),
        incoming=amounts.get("incoming"),
        **_spec(table, stated("target"), stated("lower"), stated("upper")),
        known_from=known_from,
        services=services,
        columns_used=tuple(used),
        columns_ignored=tuple(ignored),
    )
    return log, table


def _labels(table: "Table", column: str) -> tuple[list[str], IntArray]:
    names, numbers = table.labels(column)
    return names, numbers.astype(INDEX)


def wrong_names(source: str, tools: list[str], products: list[str], problem: str) -> InputError:
    return InputError(
        f"{source} has {len(tools)} tools and {len(products)} products, and {problem}. "
        "Check that those columns name tools and products, not wafers or lots."
    )


def _runs_in_order(table: "Table", used: list[str]) -> tuple["Table", IntArray | None]:
    """The rows that are runs, and for each how many maintenances its tool has had."""
    if "time" in used:
        table = table.complete("time", "tool").in_time_order("time")
    elif "measured_at" in used:
        raise InputError(
            f"{table.source} has measured_at, but no time column to compare it with. "
            "Name that with --column time=NAME, or give --ignore measured_at."
        )
    else:
        _warn(table, "there is no time column, so the rows are taken in the file's order", "time")
        table = table.complete("tool")
    runs = table.complete("product")
    if "maintenance" not in used:
        return runs, None
    # Counted before rows are dropped, since a maintenance may have a row to itself.
    spellings, spelling = table.labels("maintenance", "0")
    words = [word.casefold().removesuffix(".0").removesuffix(",0") for word in spellings]
    for number, word in enumerate(words):
        if word not in _SERVICED | _NOT_SERVICED:
            raise table.error(
                int(np.argmax(spelling == number)),
                "maintenance",
                f"{spellings[number]!r:.80} is neither yes nor no. Write 1 on a tool's first run "
                "after maintenance, and 0 or nothing elsewhere; or give --ignore maintenance.",
            )
    tools = Groups(table.labels("tool")[1])
    counts = np.cumsum(np.isin(words, list(_SERVICED))[spelling][tools.order], dtype=INDEX)
    services = tools.scattered(counts - counts[tools.starts].repeat(tools.sizes))
    return runs, services if len(runs) == len(table) else services[np.isin(table.lines, runs.lines)]


def _known_from(table: "Table") -> IntArray:
    started, known = table.time_columns("time", "measured_at", default=np.nan).values()
    for row in np.flatnonzero(known < started)[:1].tolist():
        raise table.error(row, "measured_at", "this is before the run's time. Mend or clear it.")
    undated = np.flatnonzero(np.isnan(known))
    doubtful = undated
    if len(undated):
        doubtful = undated[~np.isnan(_amounts(table, "measurement")[undated])]
    if len(doubtful):
        warnings.warn(
            f"{table.source}: {len(doubtful)} measurements have no measured_at (the first on line "
            f"{table.lines[doubtful[0]]}), and are taken as known at once.",
            FabgymWarning,
            stacklevel=4,
        )
    later = np.searchsorted(started, known).astype(INDEX)
    later[undated] = 0
    return np.maximum(later, np.arange(1, len(table) + 1, dtype=INDEX))


def _spec(
    table: "Table", target: FloatArray, lower: FloatArray, upper: FloatArray
) -> dict[str, Any]:
    """A missing target is the middle of the limits."""
    if np.isnan(target).any():
        target = np.where(np.isnan(target), (lower + upper) / 2, target)
    named = {"lower": lower, "target": target, "upper": upper}
    columns = {name: np.broadcast_to(column, len(table)) for name, column in named.items()}
    for row in np.flatnonzero((lower >= target) | (upper <= target))[:1].tolist():
        values = {name: column[row] for name, column in columns.items()}
        listed = ", ".join(
            f"{name} is {value:g}" for name, value in values.items() if not np.isnan(value)
        )
        raise table.error(
            row, None, f"{listed}. Limits are measurements, on either side of the target."
        )
    if (np.isnan(target) & ~(np.isnan(lower) & np.isnan(upper))).any():
        _warn(table, "a single limit without a target gives no Cpk. Give --target", "target")
    return {name: columns[name] for name in named if not np.isnan(named[name]).all()}


def _cells_or_flags(
    table: "Table", name: str, flagged: FloatArray, product: IntArray
) -> FloatArray:
    """Each run's value, from a flag or else its cell. A blank takes its product's last value."""
    values = _amounts(table, name)
    if np.isnan(values).any():
        import pandas as pd

        values = pd.Series(values).groupby(product).ffill().groupby(product).bfill().to_numpy()
    if np.isnan(flagged).all():
        return values
    return np.where(np.isnan(flagged)[product], values, flagged[product])


def _per_product(name: str, given: Mapping[str, PerProduct], products: list[str]) -> FloatArray:
    """NaN for a product that was given nothing."""
    values, value = np.full(len(products), np.nan), given[name]
    if value is None:
        return values
    numbers = {product.casefold(): number for number, product in enumerate(products)}
    entries = value if isinstance(value, Mapping) else {"*": value}
    if len({str(key).casefold() for key in entries}) < len(entries):
        raise InputError(f"{name}: a product is given twice, in different case. Keep one.")
    for key in sorted(entries, key=lambda key: key != "*"):
        if key != "*" and str(key).casefold() not in numbers:
            raise InputError(f"{name}: {unknown('product', key, products)}")
        where = slice(None) if key == "*" else numbers[str(key).casefold()]
        values[where] = checked_number(name, entries[key], low=-LARGEST, high=LARGEST)
    return values


def _one_gain_each(
    table: "Table", products: list[str], product: IntArray, by_run: FloatArray
) -> FloatArray:
    gains = np.full(len(products), np.nan)
    gains[product[::-1]] = by_run[::-1]  # backwards, so that each product's first stays
    for row in np.flatnonzero(np.abs(by_run - gains[product]) > 0)[:1].tolist():
        first = f"{products[product[row]]!r} had the gain {gains[product[row]]:g} before"
        raise table.error(row, "gain", f"{first}. Give a product one gain, or use --gain.")
    return gains


def _with_gains(log: Log) -> Log:
    gains = log.gain.copy()
    measured = np.bincount(log.product, ~np.isnan(log.measurement), len(gains)) > 0
    unknowns = np.flatnonzero(np.isnan(gains) & measured).tolist()
    fits = []
    if unknowns:
        fits = fit_gains(
            log, _runs_to_fit(log, log.measurement, log.recipe, log.incoming), unknowns
        )
    fitted = {log.products[p]: fit for p, fit in zip(unknowns, fits, strict=True) if fit}
    if unfitted := [log.products[p] for p in unknowns if log.products[p] not in fitted]:
        told = ", ".join(f"{name}={fit.value:.4g}" for name, fit in fitted.items())
        others = f"; it does give {told:.200}" if told else ""
        raise InputError(
            f"{log.source} has a recipe column, so the replay needs the gain: the change of "
            "measurement per unit of recipe. The log cannot tell it for "
            f"{', '.join(map(repr, unfitted)):.200}, whose recipes vary too little, or only in "
            f"answer to the measurements{others}. "
            "Give --gain VALUE or --gain PRODUCT=VALUE, where 0 ignores the recipe."
        )
    gains[unknowns] = [fit.value for fit in fitted.values()]
    return replace(log, gain=np.nan_to_num(gains), fitted_gains=fitted)


def _with_incoming_gains(log: Log, gains: FloatArray) -> Log:
    if not np.isnan(gains).any():
        return replace(log, incoming_gain=gains)
    usable = _runs_to_fit(log, log.disturbance(), log.incoming)
    fit = fit_incoming_gain(log, usable[np.isnan(gains)[log.product[usable]]])
    if fit is not None and not fit.holds(0.0):
        gains = np.nan_to_num(gains, nan=fit.value)
        return replace(log, incoming_gain=gains, fitted_incoming_gain=fit)
    cause = "are too few or too alike to tell their gain"
    if fit is not None:
        cause = f"explain nothing: their gain may be 0 (95%: {fit.low:.3g} to {fit.high:.3g})"
    warnings.warn(
        f"{log.source}: the incoming values {cause}, so they are not fed forward. "
        "If you know the gain, give --incoming-gain.",
        FabgymWarning,
        stacklevel=4,
    )
    return replace(log, incoming_gain=np.nan_to_num(gains), fitted_incoming_gain=fit)


def _runs_to_fit(log: Log, values: FloatArray, *inputs: FloatArray | None) -> IntArray:
    """The runs to fit a gain to: not those where `values` or an input leaps without the other."""
    leaps = np.any([find_flyers(log, column) for column in inputs if column is not None], axis=0)
    return np.flatnonzero(~np.isnan(values) & (find_flyers(log, values) == leaps))


def _is_number(given: PerProduct) -> bool:
    return given is not None and not isinstance(given, Mapping)


def _amounts(table: "Table", column: str) -> FloatArray:
    values = table.numbers(column, np.nan)
    for row in np.flatnonzero(np.abs(values) > LARGEST).tolist():
        raise table.error(row, column, f"{values[row]:g} is beyond {LARGEST:g}. Mend or clear it.")
    return values


def _warn(table: "Table", problem: str, column: str) -> None:
    cure = f" If it has another name, use --column {column}=NAME." if table.others else ""
    warnings.warn(f"{table.source}: {problem}.{cure}", FabgymWarning, stacklevel=4)
