"""What a user may say about a table that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fabgym.core.display import short_repr
from fabgym.core.errors import InputError, unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Layout:
    """How to read a table. Whatever is left out is found from the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's own name for each of our columns, such as {"time": "Track-out"}."""
    dates: str | None = None
    """The order of day, month and year: "dmy", "mdy" or "ymd"."""
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    encoding: str | None = None
    """The encoding of a text file that has no byte-order mark, such as "cp1250"."""
    sheet: str | None = None
    """The sheet of a workbook."""
    from_flags: bool = False
    """Whether a command's flags set these fields. Errors then name the flag that would help."""

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if self.dates not in (None, *DATE_ORDERS):
            raise unknown("date order", self.dates, DATE_ORDERS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}.")
