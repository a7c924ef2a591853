"""The tables of a comparison, as the terminal, the report and the exports show them."""

import math
from typing import TYPE_CHECKING

from fabgym.core.formats import duration, number, percent, with_interval
from fabgym.core.text_table import WIDTH, TextTable

if TYPE_CHECKING:
    from fabgym.bench.evaluation import Difference, Evaluation
    from fabgym.bench.results import Comparison
    from fabgym.bench.sweeping import Sweep


MAX_PAIRED = 12


def difference_cell(difference: "Difference") -> str:
    text = with_interval(difference.mean, difference.ci95, "+")
    return f"{text} (noise)" if text and difference.within_noise else text


def ranking_table(comparison: "Comparison") -> TextTable:
    columns = {
        "episodes": lambda each: str(len(each.episodes) or ""),
        "cost [95%]": cost_cell,
        "above best [95%]": lambda each: (
            "best" if each is comparison.best else difference_cell(to_best(each))
        ),
        "beats best": lambda each: (
            "" if each is comparison.best else percent(to_best(each).win_chance)
        ),
        "theory": lambda each: number(each.analysis.cost),
    }

    def to_best(each: "Evaluation") -> "Difference":
        return comparison.difference(each.policy)

    if len(comparison) == 1:
        del columns["above best [95%]"]
    cells = {name: list(map(cell, comparison.values())) for name, cell in columns.items()}
    return _table(f"{comparison.env}: mean cost per step", comparison, cells, _notes(comparison))


def cost_cell(each: "Evaluation") -> str:
    if each.status == "ok":
        return with_interval(each.cost, each.ci95)
    return f"{number(each.cost)} (diverged)" if math.isfinite(each.cost) else each.status


def figures_tables(comparison: "Comparison", width: float = WIDTH) -> list[TextTable]:
    """Risk, gap, decision time and the plain metrics, split into tables that fit `width`."""
    rows = list(comparison.values())
    metrics = dict.fromkeys(name for each in rows for name in each.metrics if "[" not in name)
    cells = {
        "worst 10%": [number(each.worst_decile) for each in rows],
        "gap": [percent(each.gap) for each in rows],
        "decision": [duration(each.decision_seconds) for each in rows],
    } | {name: [number(each.metrics.get(name)) for each in rows] for name in metrics}
    names_width = min(max(map(len, (*comparison, "policy"))), WIDTH // 3)
    groups: list[dict[str, list[str]]] = []
    used = math.inf
    for name, column in cells.items():
        needed = max(map(len, (name, *column))) + 2 if any(column) else 0
        if not groups or used + needed > width:
            groups.append({})
            used = names_width
        groups[-1][name] = column
        used += needed
    bound = comparison.bound
    notes = [f"The gap is to {number(bound.cost)}: {bound.meaning.rstrip('.')}."] if bound else []
    tables = [_table("", comparison, g, notes if "gap" in g else []) for g in groups]
    return [table for table in tables if len(table.header) > 1]


def pairs_table(comparison: "Comparison") -> TextTable:
    """Each row's cost minus each column's, for the leading policies."""
    names = [name for name, each in comparison.items() if each.status == "ok"][:MAX_PAIRED]
    rows = [
        [name]
        + [
            difference_cell(comparison.difference(name, other)) if column < row else ""
            for column, other in enumerate(names[:-1])
        ]
        for row, name in enumerate(names)
    ]
    return TextTable("", ["row minus column", *names[:-1]], rows[1:])


def metric_families_table(comparison: "Comparison") -> TextTable:
    """The figures per thread, grade or station, such as `wip[etch]`."""
    evaluations = list(comparison.values())
    names = dict.fromkeys(name for each in evaluations for name in each.metrics if "[" in name)
    rows = [[name, *(number(each.metrics.get(name)) for each in evaluations)] for name in names]
    return TextTable("", ["figure", *comparison], rows)


def sweep_table(sweep: "Sweep") -> TextTable:
    rows = []
    places: dict[tuple[str, str], list[str]] = {}
    for name in sweep.comparisons[0]:
        cells = []
        for label, comparison in zip(sweep.labels, sweep.comparisons, strict=True):
            each = comparison[name]
            leads = math.isfinite(each.cost) and comparison.difference(name).within_noise
            cell = number(each.cost) if each.status == "ok" else each.status
            cells.append(f"*{cell}" if leads and len(comparison) > 1 else cell)
            troubles = {
                f"failed ({each.error})": each.error,
                "theory gives a warning": each.analysis.warning,
                "decisions were cut to the action's range": each.clipped,
            }
            for trouble in (words for words, found in troubles.items() if found):
                places.setdefault((name, trouble), []).append(label)
        rows.append([name, *cells])
    notes = [f"{name} at {', '.join(at)}: {note}." for (name, note), at in places.items()]
    key = ["A star marks the best at each value, and those within the noise of it."]
    title = f"{sweep.comparisons[0].env}: mean cost per step by {sweep.field}"
    return TextTable(
        title,
        ["policy", *sweep.labels],
        rows,
        [*key * (len(rows) > 1), *notes, *sweep.comparisons[0].remarks],
    )


def _table(
    title: str, comparison: "Comparison", cells: dict[str, list[str]], notes: list[str]
) -> TextTable:
    filled = {name: column for name, column in cells.items() if any(column)}
    rows = list(zip(comparison, *filled.values(), strict=True))
    return TextTable(title, ["policy", *filled], rows, notes)


def _notes(comparison: "Comparison") -> list[str]:
    notes = list(comparison.remarks)
    best = comparison.best
    sharing: dict[str, list[str]] = {}
    for name, each in comparison.items():
        for note in each.notes:
            sharing.setdefault(note.rstrip("."), []).append(name)
    notes += [f"{', '.join(names)}: {note}." for note, names in sharing.items()]
    if best is None:
        return notes
    rivals = [name for name, e in comparison.items() if e is not best and math.isfinite(e.cost)]
    if close := [name for name in rivals if comparison.difference(name).within_noise]:
        notes.append(f"The difference from {best.policy} is within the noise: {', '.join(close)}.")
    if len({len(each.episodes) for each in comparison.values()} - {0}) > 1:
        notes.append(
            "A policy with fewer episodes is ranked by its difference on those that it shares, "
            "and its intervals are widened for the rare costs that they may miss."
        )
    return notes
