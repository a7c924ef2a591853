"""From a folder, a workbook or a file that names one, to a fab."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any
from zipfile import BadZipFile, ZipFile

from pydantic import Field

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Frozen
from fabgym.fab.model import Fab
from fabgym.fab.smt2020.folder import Folder, read_file
from fabgym.fab.smt2020.lots import read_entries, read_lots, replaced
from fabgym.fab.smt2020.routes import StepNames, read_route
from fabgym.fab.smt2020.sheets import ModelRows, Row
from fabgym.fab.smt2020.tools import Tools, add_calendars, add_setups, read_stations
from fabgym.fab.smt2020.workbook import Workbook

_HEAD = 2**16  # bytes of a file that tell its kind


class _Arguments(Frozen):
    model: str
    orders: tuple[str, ...] = ()
    lead_time_spread: Annotated[float, Field(ge=0, le=1)] = 0
    rank_rsetup: bool = False


class _Pointer(Frozen):
    """A TOML file that holds the arguments of `read_smt2020`, with paths relative to itself."""

    smt2020: _Arguments


def is_smt2020(path: PathLike) -> bool:
    """Whether `path` is a folder, an SMT2020 workbook, or a TOML file that names a model."""
    return os.path.isdir(path) or _is_workbook(Path(path)) or _is_pointer(Path(path))


def missing_orders(folder: PathLike) -> list[str]:
    """The order files that a model uses and its folder lacks."""
    return Folder(Path(folder)).missing_orders()


def read_smt2020(
    path: PathLike,
    *,
    orders: Sequence[PathLike] | PathLike = (),
    lead_time_spread: float = 0,
    rank_rsetup: bool = False,
) -> Fab:
    """A fab from an SMT2020 model: its `.asd` folder, the folder above that, or its workbook.

    Parameters
    ----------
    path : path
        The model, or a TOML file with a table [smt2020] that names it.
    orders : path or sequence of paths
        Order files, or a workbook with lists of lots. They take the place of missing files, and of
        the model's own orders for the parts that they release.
    lead_time_spread : float
        The lead time of each lot of a stream is multiplied by a uniform draw from 1 - spread to
        1 + spread.
    rank_rsetup : bool
        Whether tools prefer the shortest setup within a priority, as the specification says. The
        authors' reports show that their tools did not.

    Returns
    -------
    Fab
        In minutes. A warning names each part of the model that has no effect.

    Examples
    --------
    The data set does not come with fabgym. This is the smallest folder in its format:

    >>> from pathlib import Path
    >>> from fabgym.fab import read_smt2020
    >>> files = {
    ...     "options.def": "STATION_FILES,file,tool.txt;PRODUCT_FILES,file,part.txt",
    ...     "tool.txt": "STNFAM,STNQTY;Etch,3",
    ...     "part.txt": "PART,ROUTEFILE;A,route.txt",
    ...     "route.txt": "STEP,STNFAM,PTIME,PTUNITS,PTPER;1,Etch,2,hr,per_lot",
    ... }
    >>> Path("tiny.asd").mkdir()
    >>> for name, text in files.items():
    ...     _ = Path("tiny.asd", name).write_text(text.replace(",", "\\t").replace(";", "\\n"))
    >>> fab = read_smt2020("tiny.asd")
    >>> fab.stations["Etch"].machines, fab.raw_process_time("A")
    (3, 120.0)
    """
    path = Path(path)
    files = [orders] if isinstance(orders, str | os.PathLike) else list(orders)
    spread = checked_number("lead_time_spread", lead_time_spread, low=0, high=1)
    if _is_pointer(path):
        stated = _Pointer.load(path).smt2020
        files = files or [_beside(path, name) for name in stated.orders]
        spread, rank_rsetup = spread or stated.lead_time_spread, rank_rsetup or stated.rank_rsetup
        path = path.parent / stated.model
    if path.is_dir():
        folder = Folder(path)
        model = folder.model(other_orders=bool(files))
        files = [_here_or_in(folder, file) for file in files]
    elif _is_workbook(path):
        model = Workbook(path).model()
    else:
        problem = "this is no" if path.exists() else "there is no such"
        raise InputError(f"{path}: {problem} SMT2020 folder or workbook. Check the name.")

    entries = read_entries(model.orders, model)
    if files:
        rows = [row for file in dict.fromkeys(map(Path, files)) for row in _order_rows(file)]
        entries = replaced(entries, read_entries(rows, model), model.parts)
    tools = read_stations(model, rank_rsetup)
    steps = {name: StepNames(part.steps) for name, part in model.parts.items()}
    products = {
        name: {"route": read_route(part, steps[name], tools)} for name, part in model.parts.items()
    }
    add_setups(model, tools, products)
    add_calendars(model, tools)
    lots = read_lots(entries, model.start, steps, spread)
    return _fab(path, model, tools, products=products, **lots)


def _fab(path: Path, model: ModelRows, tools: Tools, **tables: Any) -> Fab:
    tables |= {"stations": tools.stations, "transport": tools.transport}
    try:
        return Fab.load(name=model.name, time_unit="minute", **tables)
    except InputError as error:
        step = re.match(r"products\.(.+?)\.route\[(\d+)].*?: (.*)", str(error))
        if step and step[1] in model.parts:
            raise model.parts[step[1]].steps[int(step[2])].error("STEP", step[3]) from None
        raise InputError(f"{path} (steps counted from 0): {error}") from None


def _order_rows(path: Path) -> list[Row]:
    if not _is_workbook(path):
        return read_file(path, "ORDER")
    book = Workbook(path)
    return book.listed_lots() or book.streams()


def _here_or_in(folder: Folder, file: PathLike) -> PathLike:
    """A file that is not found from the working folder may be one of the model's."""
    if os.path.exists(file):
        return file
    return folder.find(str(file)) or file


def _beside(pointer: Path, name: str) -> Path:
    """A name that is not found beside the file may be one in the model's folder."""
    return pointer.parent / name if (pointer.parent / name).exists() else Path(name)


def _is_workbook(path: Path) -> bool:
    try:
        with ZipFile(path) as archive, archive.open("xl/workbook.xml") as contents:
            return bool(re.search(rb'name="\s*tool ?groups\s*"', contents.read(_HEAD), re.I))
    except (OSError, KeyError, BadZipFile):  # the reader of other files says what is wrong
        return False


def _is_pointer(path: Path) -> bool:
    if path.suffix.lower() != ".toml" or not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        text = file.read(_HEAD).replace(b"\0", b"")  # which also serves for UTF-16
    return bool(re.search(rb"(?m)^[^\w#]*\[\s*smt2020\s*]", text))
