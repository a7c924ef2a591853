"""`fabgym reproduce`: the papers' tables and figures, recomputed."""

from collections import Counter
from dataclasses import asdict
from itertools import count
from pathlib import Path
from textwrap import fill
from typing import Annotated, Any

import typer

from baselines.reproduction import PAPERS, Check, Reproduction
from baselines.reproduction import reproduce as reproduce_paper
from fabgym.cli.execution import JobsOption, execution
from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
)
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import check_writable

_VERDICTS: Any = ("match", "erratum", "unsettled", "mismatch")
_SMT2020 = "smt2020"  # runs only when named, since it needs the user's data and minutes


def register(app: typer.Typer) -> None:
    app.command()(reproduce)


def reproduce(
    papers: Annotated[
        list[str] | None,
        typer.Argument(help=f"Any of {', '.join(PAPERS)} (by default all), or {_SMT2020}."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for the figures; by default a new one in figures/.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="A folder with SMT2020 models; by default FABGYM_DATA.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(help="A folder with their .rep or CSV files, if not near them.")
    ] = None,
    jobs: JobsOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    long: Annotated[
        bool, typer.Option("--long", help="Also the values that take longest, in dai-gluzman.")
    ] = False,
) -> None:
    """Recompute the papers' tables and figures. Exits 1 on a mismatch."""
    from fabgym.core.figures import save_figure, style

    chosen = list(dict.fromkeys(paper.lower() for paper in papers or PAPERS))
    for paper in chosen:
        if paper not in (*PAPERS, _SMT2020):
            raise unknown("paper", paper, (*PAPERS, _SMT2020))
    if (data or reference) and _SMT2020 not in chosen:
        raise InputError(f"--data and --reference are for `fabgym reproduce {_SMT2020}`.")
    folder = out or _new_folder()
    for paper in chosen:
        for path in folder.glob(f"{paper}-*.png"):
            check_writable(path, overwrite=overwrite)

    checks: list[Check] = []
    unsettled: list[Check] = []
    figures = []
    for paper in chosen:
        note(f"reproducing {paper}")
        if paper == _SMT2020:
            reproduction = _smt2020(data, reference, jobs)
        else:
            reproduction = reproduce_paper(paper, long=long)
        checks += reproduction.checks
        unsettled += reproduction.unsettled
        for name, draw in reproduction.figures.items():
            figures.append(folder / f"{paper}-{name}.png")
            with style():
                save_figure(draw(), figures[-1], overwrite=overwrite)
        if not as_json:
            _print_checks(paper, reproduction.checks + reproduction.unsettled)

    verdicts = Counter(check.verdict for check in checks + unsettled)
    if as_json:
        print_json(
            {
                "checks": [asdict(check) for check in checks],
                "unsettled": [asdict(check) for check in unsettled],
                "figures": figures,
            }
        )
    else:
        say(", ".join(f"{verdicts[kind]} {kind}" for kind in _VERDICTS))
        if unsettled:
            say("An unsettled item is one that our value neither confirms nor refutes.")
        say(f"{len(figures)} figures in {folder}")
    if not papers:
        note(f"SMT2020 needs its own data and some minutes: run `fabgym reproduce {_SMT2020}`.")
    if verdicts["mismatch"]:
        raise typer.Exit(1)


def _smt2020(data: Path | None, reference: Path | None, jobs: int | None) -> Reproduction:
    from baselines.papers import smt2020

    with execution(jobs, None) as executor, progress_bar("simulating") as progress:
        return smt2020.reproduce(data, reference, executor=executor, progress=progress)


def _print_checks(paper: str, checks: list[Check]) -> None:
    rows = [
        (
            fill(check.item, 46, subsequent_indent="  "),
            fill(_cell(check.printed), 14),
            fill(_cell(check.computed), 14),
            _tolerance(check),
            check.verdict,
        )
        for check in checks
    ]
    print_table(paper, ("item", "printed", "computed", "tolerance", "verdict"), rows)
    for check in checks:
        if check.note:
            say(fill(f"{check.item}: {check.note}", 100, subsequent_indent="  "))
    say()


def _tolerance(check: Check) -> str:
    if check.verdict == "unsettled":
        return "-"  # its tolerance is about our own value, not the printed one
    return f"{100 * check.tolerance:g}%" if check.relative else f"{check.tolerance:g}"


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "holds" if value else "fails"
    if isinstance(value, list):
        return ", ".join(_cell(item) for item in value)
    return f"{value:.7g}" if abs(value) >= 1000 else f"{value:.5g}"


def _new_folder() -> Path:
    """The first of figures/run-1, figures/run-2, ... that does not exist."""
    folders = (Path("figures", f"run-{number}") for number in count(1))
    return next(folder for folder in folders if not folder.exists())
