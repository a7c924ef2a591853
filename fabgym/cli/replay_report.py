"""What `fabgym replay` prints, as text and as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from textwrap import fill
from typing import Any

from baselines.run_to_run import Replay, TwinCheck
from baselines.run_to_run.advice import advise, judged_error
from baselines.run_to_run.comparison import STRETCHES
from baselines.run_to_run.verdicts import TWIN_LOGS
from fabgym.cli.output import say
from fabgym.core.formats import number
from fabgym.core.text_table import TextTable
from fabgym.run_to_run import History, Twin
from fabgym.run_to_run.logs.history import some_lines
from fabgym.run_to_run.logs.log import Estimate

_COLUMNS = {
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
    results: Sequence[Replay]  # "none" comes first
    centred: Replay
    twin: Twin | None = None
    checks: Sequence[TwinCheck] = ()

    def __post_init__(self) -> None:
        assert self.history.log
        self.log = self.history.log
        self.advice = advise(self.results[1:], self.centred)
        self.scored = len(self.history.residual)

    def document(self) -> dict[str, Any]:
        history, log = self.history, self.log
        best, tied, undecided, recommended = self.advice
        document = {
            "runs": history.runs,
            "rows_per_run": len(log.run_rows.run) / len(log) if log.run_rows else 1,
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
                    "gain_ci95": _ends(log.fitted_gains.get(name)),
                    "incoming_gain": log.incoming_gain[at] if log.incoming is not None else None,
                }
                for at, name in enumerate(log.products)
            },
            "incoming_gain_ci95": _ends(log.fitted_incoming_gain),
            "as_logged": history.as_logged(),
            "controllers": [_entry(each) for each in self.results],
            "centred": _entry(self.centred),
            "best": best.policy,
            "tied": [each.policy for each in tied],
            "too_few_runs_to_tell": [each.policy for each in undecided],
            "recommended": recommended.policy if recommended else None,
        }
        if self.twin:
            entries = self.twin.entries
            document["twin"] = {
                "scenario": {entry.key: entry.value for entry in entries},
                "ci95": {e.key: list(map(_ends, e.intervals)) for e in entries if e.intervals},
                "assumed": [entry.key for entry in entries if entry.assumed],
                "check": [{**each._asdict(), "agrees": each.agrees} for each in self.checks],
            }
        return document

    def print(self) -> None:
        say(self._scores())
        if len(self.results) > 1:
            say(f"\n{self._parameters()}")
        say("\n" + "\n".join(fill(sentence, 100) for sentence in self._recommendation()))
        if self.twin:
            say(f"\n{self.twin.table()}\n\n{self._check()}")

    def _scores(self) -> TextTable:
        uncontrolled, *controllers = self.results
        rows = {
            self._name(each): asdict(each) for each in (uncontrolled, self.centred, *controllers)
        }
        if logged := self.history.as_logged():
            rows = {"as logged": logged, **rows}
        shown = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows.values())]
        cells = [
            [name, *("" if row.get(k) is None else format(row[k], _COLUMNS[k][1]) for k in shown)]
            for name, row in rows.items()
        ]
        title = (
            f"{self.name}: {self.history.runs} runs, {self.scored} scored; "
            f"tools: {len(self.history.tools)}, products: {len(self.history.products)}"
        )
        header = "policy", *(_COLUMNS[key][0] for key in shown)
        return TextTable(title, header, cells, list(self._notes()))

    def _notes(self) -> Iterator[str]:
        log, late = self.log, self.scored - self.early
        yield from self._ranking()
        yield "none holds each thread at its first run. Gains count from the centred row."
        if late:
            tuned = ", with parameters tuned on earlier runs alone" if self.tuned else ""
            yield f"The hold-out error is that of the last {late} scored runs{tuned}."
        if log.run_rows:
            yield (
                f"The {len(log.run_rows.run)} rows make {len(log)} runs. Errors are those of the "
                "runs' means; spec limits are held against each row."
            )
        if lines := self.history.outliers:
            fate = "kept" if log.keeps_flyers else "left out"
            yield f"Flyers {fate}, by line: {some_lines(lines)}."
        ignored = ", ".join(log.columns_ignored) or "none"
        yield f"Columns used: {', '.join(log.columns_used)}. Ignored: {ignored}."
        fits = {f"gain of {name}": fit for name, fit in log.fitted_gains.items()}
        if log.fitted_incoming_gain:
            fits["incoming gain"] = log.fitted_incoming_gain
        for name, (value, low, high) in fits.items():
            yield f"Fitted {name}: {value:.4g} (95%: {low:.4g} to {high:.4g})."
        if log.fitted_incoming_gain and log.fitted_incoming_gain.holds(0.0):
            yield "That incoming gain may be 0, so it is not applied."
        if log.fitted_gains:
            yield "Feedback can bias a fitted gain. Where you know it, give --gain."
        if log.recipe is None:
            yield "Without recipes, moves count in the measurement's unit."

    def _name(self, result: Replay) -> str:
        return "none, centred" if result is self.centred else result.policy

    def _names(self, results: Sequence[Replay]) -> str:
        return ", ".join("the centred tool" if r is self.centred else r.policy for r in results)

    def _ranking(self) -> Iterator[str]:
        best, tied, undecided, _ = self.advice
        error = "hold-out error" if self.scored > self.early else "error"
        name = "The centred tool" if best is self.centred else best.policy
        close = [each for each in tied if each not in undecided]
        if close:
            yield f"{name} has the least {error}, but is tied with {self._names(close)}."
        elif undecided:
            yield f"{name} has the least {error}."
        else:
            yield f"{name} has the least {error}, and leads the others beyond the noise."
        if undecided:
            yield f"There are too few runs to tell it from {self._names(undecided)}."

    def _parameters(self) -> TextTable:
        header = ["policy", "parameters"]
        rows = [[each.policy, _listed(each.live_parameters)] for each in self.results[1:]]
        if any(each.weight_range for each in self.results):
            header.append("weights as good")
            for row, each in zip(rows, self.results[1:], strict=True):
                row.append(_weights(each))
        notes = [f"On a tool, keep the flyer_limit, and give Live scale={self.centred.scale:.3g}."]
        return TextTable("", header, rows, notes, text_columns=len(header))

    def _recommendation(self) -> Iterator[str]:
        chosen = self.advice.recommended
        judged_runs = self.scored - self.early or self.scored
        if chosen is None:
            yield (
                "There are too few runs to tell whether feedback helps. No gain is shown yet: "
                "replay a longer log."
            )
            return
        if chosen is self.centred:
            yield "No gain from feedback is shown: a fixed, centred recipe does as well here."
        else:
            gain = 1 - judged_error(chosen) / judged_error(self.centred)
            yield (
                f"Recommended: {chosen.policy}, with the parameters above. "
                f"Its error is {gain:.0%} below the centred tool's."
            )
            if chosen.mse_with_flyers is not None:
                yield (
                    "With the flyers left in, its mean squared error on the other runs is "
                    f"{chosen.mse_with_flyers:#.5g}."
                )
        if judged_runs < STRETCHES:
            yield (
                f"This rests on {judged_runs} runs: too few runs to tell a small gain or a slow "
                "drift. Switch off no controller because of it, and replay again as the log grows."
            )
        logged = self.history.as_logged().get("mse")
        if logged is not None and chosen is not self.centred and logged < chosen.mse:
            yield f"But as logged, the error was only {logged:#.5g}: keep your present control."
        if self.log.keeps_flyers and self.history.outliers:
            yield "The kept flyers may have decided this. Replay without them before you act."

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


def _entry(result: Replay) -> dict[str, Any]:
    """In JSON, `parameters` are those that are safe on a tool, as in the printed table."""
    entry = {"policy": result.policy, "weight": result.parameters.get("weight"), **asdict(result)}
    entry["parameters"] = entry.pop("live_parameters")
    del entry["stretches"]
    return entry


def _ends(estimate: Estimate | None) -> tuple[float, float] | None:
    return (estimate.low, estimate.high) if estimate else None


def _weights(result: Replay) -> str:
    if result.weight_range is None:
        return ""
    low, high = result.weight_range
    return f"{low:g} to {high:g}"


def _listed(parameters: Mapping[str, float]) -> str:
    return ",".join(f"{name}={value:g}" for name, value in parameters.items())
