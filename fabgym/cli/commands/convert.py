"""`fabgym convert`: a fab as a TOML file or as a workbook."""

from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.output import JsonOption, OverwriteOption, print_json, say


def register(app: typer.Typer) -> None:
    app.command()(convert)


def convert(
    fab: Annotated[
        str, typer.Argument(help="A fab file or workbook, an SMT2020 model, or I, II or intel.")
    ],
    out: Annotated[Path, typer.Option(help="The file to write: .toml or .xlsx.")],
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a fab as a workbook, or a workbook as a fab file."""
    from fabgym.fab.files import check_fab_name, load_fab, save_fab

    check_fab_name(out, overwrite=overwrite)
    model = load_fab(fab)
    save_fab(model, out, overwrite=overwrite)
    counts = {
        "stations": len(model.stations),
        "products": len(model.products),
        "steps": sum(len(product.route) for product in model.products.values()),
    }
    if as_json:
        print_json({"out": out, **counts})
    else:
        sizes = (f"{n} {word if n > 1 else word.removesuffix('s')}" for word, n in counts.items())
        say(f"Wrote {out}: {', '.join(sizes)}.")
