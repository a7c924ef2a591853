"""What `fabgym replay` prints, as text and as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from baselines.run_to_run import Replay, TwinCheck
from baselines.run_to_run.verdicts import TWIN_LOGS, best_and_tied
from fabgym.cli.output import say
from fabgym.core.formats import number
from fabgym.core.text_table import TextTable
from fabgym.run_to_run import History, Twin

_FIGURES = {
    "mse": ("mean squared error", "#.5g"),
    "holdout_mse": ("hold-out error", "#.5g"),
    "cpk": ("Cpk", ".2f"),
    "share_out_of_spec": ("out of spec", ".2%"),
    "mean_recipe_move": ("mean move", ".3g"),
    "share_of_recipes_moved": ("moved", ".0%"),
}


@dataclass
class ReplayReport:
    name: str
    history: History
    early: int  # scored runs before the hold-out
    tuned: bool
    results: Sequence[Replay]
    twin: Twin | None = None
    checks: Sequence[TwinCheck] = ()

    def __post_init__(self) -> None:
        assert self.history.log
        self.log = self.history.log
        self.best, self.tied = best_and_tied(self.results)
        self.scored = len(self.history.residual)

    def document(self) -> dict[str, Any]:
        history, log = self.history, self.log
        controllers = [
            {"policy": each.policy, "weight": each.parameters.get("weight"), **asdict(each)}
            for each in self.results
        ]
        for controller in controllers:
            del controller["stretches"]
        document = {
            "runs": history.runs,
            "scored_runs": self.scored,
            "holdout_runs": self.scored - self.early,
            "tools": history.tools,
            "products": history.products,
            "outliers": history.outliers,
            "outliers_kept": log.keeps_flyers,
            "columns": {"used": log.columns_used, "ignored": log.columns_ignored},
            "gains": {
                name: {
                    "gain": log.gain[at] if log.recipe is not None else None,
                    "gain_ci95": (fit := log.fitted_gains.get(name)) and fit[1:],
                    "incoming_gain": log.incoming_gain[at] if log.incoming is not None else None,
                }
                for at, name in enumerate(log.products)
            },
            "incoming_gain_ci95": log.fitted_incoming_gain and log.fitted_incoming_gain[1:],
            "as_logged": history.as_logged(),
            "controllers": controllers,
            "best": self.best.policy,
            "tied": [each.policy for each in self.tied],
        }
        if self.twin:
            entries = self.twin.entries
            document["twin"] = {
                "scenario": {entry.key: entry.value for entry in entries},
                "ci95": {e.key: [i and i[1:] for i in e.intervals] for e in entries if e.intervals},
                "assumed": [entry.key for entry in entries if entry.assumed],
                "check": [{**each._asdict(), "agrees": each.agrees} for each in self.checks],
            }
        return document

    def print(self) -> None:
        say(self._scores())
        if settings := [(each.policy, _listed(each.parameters)) for each in self.results[1:]]:
            say(f"\n{TextTable('', ('policy', 'parameters'), settings, text_columns=2)}")
        if self.twin:
            say(f"\n{self.twin.table()}\n\n{self._check()}")

    def _scores(self) -> TextTable:
        rows = {each.policy: asdict(each) for each in self.results}
        if logged := self.history.as_logged():
            rows = {"as logged": logged, **rows}
        shown = [key for key in _FIGURES if any(row.get(key) is not None for row in rows.values())]
        cells = [
            [name, *("" if row.get(k) is None else format(row[k], _FIGURES[k][1]) for k in shown)]
            for name, row in rows.items()
        ]
        title = (
            f"{self.name}: {self.history.runs} runs, {self.scored} scored; "
            f"tools: {len(self.history.tools)}, products: {len(self.history.products)}"
        )
        header = "policy", *(_FIGURES[key][0] for key in shown)
        return TextTable(title, header, cells, list(self._notes()))

    def _notes(self) -> Iterator[str]:
        log, late = self.log, self.scored - self.early
        tied = ", ".join(each.policy for each in self.tied)
        verdict = f"but is tied with {tied}" if tied else "and leads the others beyond the noise"
        yield f"{self.best.policy} has the least {'hold-out ' * bool(late)}error, {verdict}."
        if late:
            tuned = ", with parameters tuned on earlier runs alone" * self.tuned
            yield f"The hold-out error is that of the last {late} scored runs{tuned}."
        if lines := self.history.outliers:
            listed = ", ".join(map(str, lines[:20])) + ", ..." * (len(lines) > 20)
            yield f"Flyers {'kept' if log.keeps_flyers else 'left out'}, by line: {listed}."
        ignored = ", ".join(log.columns_ignored) or "none"
        yield f"Columns used: {', '.join(log.columns_used)}. Ignored: {ignored}."
        fits = {f"gain of {name}": fit for name, fit in log.fitted_gains.items()}
        fits |= {"incoming gain": log.fitted_incoming_gain} if log.fitted_incoming_gain else {}
        for name, (value, low, high) in fits.items():
            yield f"Fitted {name}: {value:.4g} (95%: {low:.4g} to {high:.4g})."
        if log.fitted_gains:
            yield "Feedback can bias a fitted gain. Where you know it, give --gain."
        if log.recipe is None:
            yield "Without recipes, moves count in the measurement's unit."

    def _check(self) -> TextTable:
        rows = [
            (
                *(each.policy, number(each.log_mse), number(each.twin_mse)),
                " to ".join(map(number, each.twin_range)),
                "yes" if each.agrees else "NO",
            )
            for each in self.checks
        ]
        header = "policy", "on the log", "on the twin", f"range of {TWIN_LOGS} logs", "agrees"
        notes = []
        if misses := ", ".join(each.policy for each in self.checks if not each.agrees):
            notes.append(f"The twin does not behave like the log under {misses}.")
        return TextTable("Mean squared error, side by side", header, rows, notes)


def _listed(parameters: Mapping[str, float]) -> str:
    return ",".join(f"{name}={value:g}" for name, value in parameters.items())
