"""The flags of every command that reads a user's table."""

from typing import Annotated

import typer

from fabgym.core.errors import InputError
from fabgym.core.tables.cells import name_key
from fabgym.core.tables.layout import Layout

_PANEL = "Reading the file"

ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="OURS=YOURS", help="Your name for a column.", rich_help_panel=_PANEL
    ),
]
DatesOption = Annotated[
    str | None, typer.Option("--dates", help="Date order: dmy, mdy or ymd.", rich_help_panel=_PANEL)
]
DecimalOption = Annotated[
    str | None, typer.Option("--decimal", help="Decimal mark: . or ,", rich_help_panel=_PANEL)
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", help="Such as cp1250 or gbk.", rich_help_panel=_PANEL)
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", help="The sheet of a workbook.", rich_help_panel=_PANEL)
]


def layout_from(
    columns: list[str] | None,
    dates: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Layout:
    names: dict[str, str] = {}
    for pair in columns or ():
        ours, _, yours = (part.strip() for part in pair.partition("="))
        if not ours or not yours:
            raise InputError(f"--column {pair!r}: write OURS=YOURS, such as time=Timestamp.")
        for other, theirs in names.items():
            if name_key(other) == name_key(ours) and name_key(theirs) != name_key(yours):
                raise InputError(
                    f"--column names both {theirs!r} and {yours!r} as {ours}, which is one "
                    "column. Keep one."
                )
        names[ours] = yours
    return Layout(names, dates and dates.lower(), decimal, encoding, sheet, from_flags=True)
