"""A user's table as a `Log`: its columns checked, its gains settled and its flyers found."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number
from fabgym.run_to_run.logs.flyers import find_flyers
from fabgym.run_to_run.logs.gains import fit_gains, fit_incoming_gain
from fabgym.run_to_run.logs.log import Groups, Log
from fabgym.run_to_run.scenario import LARGEST, MAX_THREADS

if TYPE_CHECKING:
    from fabgym.tables import Layout, Table

# One number for all products, or a number for each name, where "*" stands for the rest.
PerProduct: TypeAlias = float | Mapping[str, float] | None

REQUIRED = "tool", "product", "measurement"
OPTIONAL = (
    *("time", "measured_at", "recipe", "gain", "incoming"),
    *("target", "lower", "upper", "maintenance"),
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
    from fabgym.tables import read_table

    for column in ignore:
        if column not in OPTIONAL:
            raise unknown("optional column", column, OPTIONAL)
    optional = [column for column in OPTIONAL if column not in ignore]
    table = read_table(path, REQUIRED, optional, layout=layout)
    used = [*REQUIRED, *(column for column in optional if column in table)]
    ignored = list(table.others)
    # An input without a gain, a gain without its input, or a column that a flag overrules.
    idle = {name for name in ("gain", "target", "lower", "upper") if _is_number(given[name])}
    idle |= {"gain"} if "recipe" not in used else set()
    for column, gain in (("recipe", "gain"), ("incoming", "incoming_gain")):
        if _is_number(given[gain]) and not given[gain]:
            idle.add(column)
        elif given[gain] is not None and column not in used:
            _warn(table, f"there is no {column} column, so its gain has no effect", column)
    ignored += [column for column in used if column in idle]
    used = [column for column in used if column not in idle]

    table, services = _runs_in_order(table, used)
    (tools, tool), (products, product) = table.labels("tool"), table.labels("product")
    if len(tools) * len(products) > MAX_THREADS:
        raise wrong_names(table.source, tools, products, "that is too many")
    amounts = {c: _amounts(table, c) for c in ("measurement", "recipe", "incoming") if c in used}
    lacking = np.isnan(sum(amounts.values()))
    if lacking.any():
        table.complete(*amounts)  # for its warning: they stay, as runs that were not measured
        amounts["measurement"][lacking] = np.nan

    def stated(name: str) -> FloatArray:
        return _stated(table, name, name in used, given[name], products, product)

    none = np.zeros(len(products))
    log = Log(
        *(table.source, tools, products, tool, product, table.lines, amounts["measurement"]),
        *(none, none, np.zeros(len(table), bool), keep_outliers),
        *(amounts.get("recipe"), amounts.get("incoming")),
        *_spec(table, stated("target"), stated("lower"), stated("upper")),
        known_from=_known_from(table, ~lacking) if "measured_at" in used else None,
        services=services,
        columns_used=tuple(used),
        columns_ignored=tuple(ignored),
    )
    if log.recipe is not None:
        log = _with_gains(log, _one_gain_each(table, log, stated("gain")))
    if log.incoming is not None:
        log = _with_incoming_gains(log, _per_product("incoming_gain", given, products))
    return replace(log, flyer=find_flyers(log, log.disturbance()))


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
    counts = np.cumsum(np.isin(words, list(_SERVICED))[spelling][tools.order])
    services = tools.scattered(counts - counts[tools.starts].repeat(tools.sizes))
    return runs, services if len(runs) == len(table) else services[np.isin(table.lines, runs.lines)]


def _known_from(table: "Table", measured: np.ndarray) -> IntArray:
    started, known = table.time_columns("time", "measured_at", default=np.nan).values()
    for row in np.flatnonzero(measured & (known < started))[:1].tolist():
        raise table.error(row, "measured_at", "this is before the run's time. Mend or clear it.")
    undated = np.isnan(known)
    if count := np.count_nonzero(undated & measured):
        warnings.warn(
            f"{table.source}: {count} measurements have no measured_at (the first on line "
            f"{table.lines[undated & measured][0]}), and are taken as known at once.",
            FabgymWarning,
            stacklevel=4,
        )
    later = np.searchsorted(started, np.where(undated, started, known))
    return np.maximum(later, np.arange(1, len(table) + 1))


def _spec(
    table: "Table", target: FloatArray, lower: FloatArray, upper: FloatArray
) -> list[FloatArray | None]:
    """A missing target is the middle of the limits."""
    target = np.where(np.isnan(target), (lower + upper) / 2, target)
    for row in np.flatnonzero((lower >= target) | (upper <= target))[:1].tolist():
        values = {"lower": lower[row], "target": target[row], "upper": upper[row]}
        listed = ", ".join(
            f"{name} is {value:g}" for name, value in values.items() if value == value
        )
        raise table.error(
            row, None, f"{listed}. Limits are measurements, on either side of the target."
        )
    if (np.isnan(target) & ~(np.isnan(lower) & np.isnan(upper))).any():
        _warn(table, "a single limit without a target gives no Cpk. Give --target", "target")
    return [None if np.isnan(column).all() else column for column in (target, lower, upper)]


def _stated(
    table: "Table", name: str, has_column: bool, given: PerProduct, names: list[str], of: IntArray
) -> FloatArray:
    """Each run's value, from a flag or else its cell. A blank takes its product's last value."""
    flagged = _per_product(name, {name: given}, names)
    if not has_column:
        return flagged[of] if given is not None else np.full(1, np.nan).repeat(len(of))
    values = _amounts(table, name)
    if np.isnan(values).any():
        import pandas as pd

        values = pd.Series(values).groupby(of).ffill().groupby(of).bfill().to_numpy()
    return np.where(np.isnan(flagged)[of], values, flagged[of])


def _per_product(name: str, given: Mapping[str, PerProduct], products: list[str]) -> FloatArray:
    """NaN for a product that was given nothing."""
    values, value = np.full(len(products), np.nan), given[name]
    if value is None:
        return values
    numbers = {product.casefold(): number for number, product in enumerate(products)}
    entries = value if isinstance(value, Mapping) else {"*": value}
    for key in sorted(entries, key=lambda key: key != "*"):
        if key != "*" and str(key).casefold() not in numbers:
            raise InputError(f"{name}: {unknown('product', key, products)}")
        where = slice(None) if key == "*" else numbers[str(key).casefold()]
        values[where] = checked_number(name, entries[key], low=-LARGEST, high=LARGEST)
    return values


def _one_gain_each(table: "Table", log: Log, by_run: FloatArray) -> FloatArray:
    gains = np.full(len(log.products), np.nan)
    gains[log.product[::-1]] = by_run[::-1]
    for row in np.flatnonzero(np.abs(by_run - gains[log.product]) > 0)[:1].tolist():
        first = (
            f"{log.products[log.product[row]]!r} had the gain {gains[log.product[row]]:g} before"
        )
        raise table.error(row, "gain", f"{first}. Give a product one gain, or use --gain.")
    return gains


def _with_gains(log: Log, gains: FloatArray) -> Log:
    measured = np.bincount(log.product, ~np.isnan(log.measurement), len(gains)) > 0
    unknowns = np.flatnonzero(np.isnan(gains) & measured).tolist()
    fits = []
    if unknowns:
        fits = fit_gains(log, _sound_runs(log, log.measurement, log.recipe, log.incoming), unknowns)
    fitted = {log.products[p]: fit for p, fit in zip(unknowns, fits, strict=True) if fit}
    if untold := [log.products[p] for p in unknowns if log.products[p] not in fitted]:
        told = ", ".join(f"{name}={fit.value:.4g}" for name, fit in fitted.items())
        raise InputError(
            f"{log.source} has a recipe column, so the replay needs the gain: the change of "
            "measurement per unit of recipe. The log cannot tell it for "
            f"{', '.join(map(repr, untold)):.200}, whose recipes vary too little, or only in "
            f"answer to the measurements{f'; it does give {told:.200}' if told else ''}. "
            "Give --gain VALUE or --gain PRODUCT=VALUE, where 0 ignores the recipe."
        )
    gains[unknowns] = [fit.value for fit in fitted.values()]
    return replace(log, gain=np.nan_to_num(gains), fitted_gains=fitted)


def _with_incoming_gains(log: Log, gains: FloatArray) -> Log:
    if not np.isnan(gains).any():
        return replace(log, incoming_gain=gains)
    usable = _sound_runs(log, log.disturbance(), log.incoming)
    fit = fit_incoming_gain(log, usable[np.isnan(gains)[log.product[usable]]])
    if fit is None:
        message = "the incoming values are too few or too alike to tell their gain, so they are not"
        message = f"{log.source}: {message} fed forward. Give --incoming-gain."
        warnings.warn(message, FabgymWarning, stacklevel=4)
    gains = np.nan_to_num(gains, nan=fit.value if fit else 0.0)
    return replace(log, incoming_gain=gains, fitted_incoming_gain=fit)


def _sound_runs(log: Log, values: FloatArray, *inputs: FloatArray | None) -> IntArray:
    """The runs to fit a gain to: not those where `values` or an input leaps without the other."""
    leaps = np.any([find_flyers(log, column) for column in inputs if column is not None], axis=0)
    return np.flatnonzero(~np.isnan(values) & (find_flyers(log, values) == leaps))


def _is_number(given: PerProduct) -> bool:
    return given is not None and not isinstance(given, Mapping)


def _amounts(table: "Table", column: str) -> FloatArray:
    values = np.array(table.numbers(column, np.nan))
    for row in np.flatnonzero(np.abs(values) > LARGEST).tolist():
        raise table.error(row, column, f"{values[row]:g} is beyond {LARGEST:g}. Mend or clear it.")
    return values


def _warn(table: "Table", problem: str, column: str) -> None:
    cure = f" If it has another name, use --column {column}=NAME." if table.others else ""
    warnings.warn(f"{table.source}: {problem}.{cure}", FabgymWarning, stacklevel=4)
