"""A twin: a `RunToRunHighMix-v0` scenario fitted to a log, and the logs that it would write."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fabgym.core.files import PathLike, write_text
from fabgym.core.scenario import FORMAT_VERSION
from fabgym.core.seeds import TWIN_SEEDS
from fabgym.core.text_table import TextTable, one_line
from fabgym.run_to_run.logs.history import History
from fabgym.run_to_run.logs.log import Estimate, Log
from fabgym.run_to_run.plants import RunToRunPlants
from fabgym.run_to_run.scenario import HighMixScenario

NARROW_MISS = 1.05  # the log's error is within this factor of the twin's range


class Check(Protocol):
    """One controller's mean squared error on the log, and its range on the twin's logs."""

    @property
    def policy(self) -> str: ...
    @property
    def log_mse(self) -> float: ...
    @property
    def twin_range(self) -> tuple[float, float]: ...
    @property
    def agrees(self) -> bool: ...


class Entry(NamedTuple):
    """One field of the scenario, and where its value came from."""

    key: str
    value: Any
    basis: str
    assumed: bool = False  # the log cannot tell it
    names: Sequence[str] = ()  # of a list's items
    intervals: Sequence[Estimate | None] = ()  # for each item, or for the one value
    remarks: Sequence[str] = ()  # for each item, what to say where it has no interval

    def comment_on(self, item: int) -> str:
        """The item's interval, or why it has none."""
        if estimate := self.intervals[item]:
            return f"{estimate.low:.3g} to {estimate.high:.3g}"
        return self.remarks[item] if self.remarks else "ASSUMED"

    def shown(self, item: int) -> str:
        return f"{self.value[item]:.3g} ({self.comment_on(item)})"


@dataclass(frozen=True, repr=False)
class Twin:
    """A `RunToRunHighMix-v0` scenario that was fitted to a log. `fit_twin` makes one.

    Its `scenario` is for `gym.make`, and `write` saves that as a file.

    Parameters
    ----------
    source
        The name of the log.
    entries
        Each field of the scenario, with its intervals and whether it was fitted or assumed.
    notes
        Comments for the top of the file.
    checks
        How it compares with the log. `checked` sets them.

    Examples
    --------
    >>> import gymnasium as gym
    >>> from baselines.run_to_run import check_twin, replay
    >>> from fabgym.run_to_run import fit_twin, read_history
    >>> history = read_history("examples/data/tool-log.csv", gain=2.5)
    >>> twin = fit_twin(history)
    >>> twin = twin.checked(check_twin(history, twin, [replay(history, "product-ewma")]))
    >>> twin.scenario.caveat is None  # it has passed
    True
    >>> twin.write("twin.toml")
    >>> gym.make("fabgym/RunToRunHighMix-v0", scenario="twin.toml").unwrapped.scenario.tools
    2
    """

    source: str
    entries: Sequence[Entry]
    notes: Sequence[str] = ()
    checks: Sequence[Check] = ()  # none until it is `checked`

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    @cached_property
    def scenario(self) -> HighMixScenario:
        return HighMixScenario.load({entry.key: entry.value for entry in self.entries})

    def __repr__(self) -> str:
        return repr(self.table())

    def checked(self, checks: Sequence[Check]) -> Self:
        """This twin with the result of `check_twin`. If it failed, its scenario has a `caveat`."""
        entries = [entry for entry in self.entries if entry.key != "caveat"]
        if misses := [check for check in checks if not check.agrees]:
            basis = "FAILED CHECK. This line is shown wherever the twin is used."
            entries.insert(0, Entry("caveat", _caveat(misses, len(checks)), basis))
        return replace(self, entries=entries, checks=tuple(checks))

    def table(self) -> TextTable:
        """Each tool's disturbance, with 95% intervals."""
        entries = {entry.key: entry for entry in self.entries}
        columns = "noise", "theta", "drift"
        rows, notes = [], []
        for number, tool in enumerate(entries["noise"].names):
            rows.append((tool, *(entries[key].shown(number) for key in columns)))
            if terms := _extra_terms(entries, number):
                notes.append(f"{tool} also has {'; '.join(terms)}.")
        assumed = ", ".join(entry.key for entry in self.entries if entry.assumed)
        notes.append(f"Assumed, since the log cannot tell them: {assumed}.")
        if "caveat" in entries:
            notes.append(entries["caveat"].value)
        return TextTable("The twin, with 95% intervals", ("tool", *columns), rows, notes)

    def to_toml(self) -> str:
        """The scenario's file, with the basis of each value as a comment."""
        import tomlkit

        document = tomlkit.document()
        opening = f"A twin of {self.source}, for RunToRunHighMix-v0. Intervals are at 95%."
        legend = "ASSUMED marks what the log cannot tell."
        for line in (opening, self._verdict(), legend, *self.notes):
            document.add(tomlkit.comment(one_line(line)))
        document.add("format_version", FORMAT_VERSION)
        for entry in self.entries:
            document.add(tomlkit.nl())
            basis = f"ASSUMED: {entry.basis}" if entry.assumed else entry.basis
            document.add(tomlkit.comment(basis))
            if not entry.names:
                item = tomlkit.item(entry.value)
                if entry.intervals:
                    item.comment(entry.comment_on(0))
                document.add(entry.key, item)
                continue
            items = tomlkit.array()
            for at, (name, value) in enumerate(zip(entry.names, entry.value, strict=True)):
                span = f": {entry.comment_on(at)}" if entry.intervals else ""
                items.add_line(value, comment=one_line(name) + span)
            items.add_line(indent="")
            document.add(entry.key, items)
        return tomlkit.dumps(document)

    def _verdict(self) -> str:
        if not self.checks:
            return "This twin has not been checked against its log."
        agreeing = sum(check.agrees for check in self.checks)
        return f"Checked: it behaves like its log under {agreeing} of {len(self.checks)} policies."

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_toml()`, which `scenario=` takes as it is."""
        write_text(path, self.to_toml(), overwrite=overwrite)

    def histories(self, count: int, runs: int, seed: int = 0) -> list[History]:
        """`count` logs of `runs` runs each, simulated from the twin and ready to replay."""
        return [History.of(log) for log in simulate_logs(self.scenario, count, runs, seed)]


def simulate_logs(scenario: HighMixScenario, count: int, runs: int, seed: int) -> list[Log]:
    """Under action 0. With the gains right, no replay depends on the recipes that were used."""
    plants, delay = RunToRunPlants(scenario, count), scenario.metrology_delay
    for plant in range(count):
        plants.restart(plant, TWIN_SEEDS.start + seed + plant)
    # An episode starts at the level to which it reverts, but a real log starts anywhere.
    if np.any(scenario.reversion) or np.any(scenario.thread_reversion):
        for _ in range(runs):
            plants.advance(0, count)
    reports = np.zeros((runs + delay, count), plants.report)
    wear, measured = np.zeros((runs + delay + 1, count), int), np.zeros(reports.shape, bool)
    for run in range(runs + delay):
        plants.advance(0, count)
        upcoming, arrived = plants.codec.decode(plants.observations)
        reports[run], wear[run + 1] = plants.reports, upcoming.wear
        if run >= delay:
            measured[run - delay, arrived.plants] = True

    model = plants.codec.model
    tools, products = (list(map(str, range(size))) for size in (model.tools, model.products))
    logs = []
    for plant, made in enumerate(reports[:runs].T):
        tool, order = made["tool"].copy(), np.arange(runs)
        services = np.zeros(runs, np.int64)
        for number in range(model.tools):
            own = tool == number
            services[own] = np.cumsum(wear[:runs, plant][own] == 1)
        log = Log(
            source="the twin",
            tools=tools,
            products=products,
            tool=tool,
            product=made["product"].copy(),
            line=order + 2,
            measurement=np.where(measured[:runs, plant], made["output"], np.nan),
            gain=model.gain,
            incoming_gain=np.zeros(model.products),
            flyer=np.zeros(runs, bool),
            recipe=made["recipe"].copy(),
            known_from=order + delay + 1,
            services=services if scenario.maintenance_interval else None,
        )
        logs.append(log)
    return logs


def _caveat(misses: Sequence[Check], checked: int) -> str:
    worst = max(misses, key=_miss_factor)
    low, high = worst.twin_range
    if _miss_factor(worst) < NARROW_MISS and len(misses) < checked / 2:
        advice = "So narrow a miss can be chance, but confirm close results by a replay of the log."
    else:
        advice = "Its costs and rankings may not hold on the real tools. Trust a replay of the log."
    return (
        f"This twin failed its check under {len(misses)} of {checked} policies: "
        f"{one_line(worst.policy)[:100]} has a mean squared error of {worst.log_mse:.4g} "
        f"on the log, and of {low:.4g} to {high:.4g} on the twin. {advice}"
    )


def _miss_factor(check: Check) -> float:
    """By what factor the log's error lies beyond the twin's range."""
    low, high = check.twin_range
    smaller, larger = (check.log_mse, low) if check.log_mse < low else (high, check.log_mse)
    return larger / smaller if smaller else math.inf


def _extra_terms(entries: Mapping[str, Entry], tool: int) -> list[str]:
    """What one tool has beyond IMA(1,1) and drift, in words."""
    terms = [
        f"{key} {entries[key].shown(tool)}"
        for key in ("reversion", "thread_noise", "thread_reversion")
        if key in entries and entries[key].value[tool]
    ]
    if "sensitivity" in entries:
        pairs = zip(entries["gain"].names, entries["sensitivity"].value[tool], strict=True)
        if unusual := [f"{value:.3g} for {product}" for product, value in pairs if value != 1]:
            terms.append(f"sensitivity {', '.join(unusual)}")
    return terms
