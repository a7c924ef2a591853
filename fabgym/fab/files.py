"""Loading a fab from any of its sources, and saving one."""

import os
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike, atomic, check_writable, write_text
from fabgym.core.tables.sheets import is_workbook
from fabgym.core.text import read_bytes
from fabgym.fab.generator import generate_fab
from fabgym.fab.model import Fab
from fabgym.fab.networks import NETWORKS
from fabgym.fab.smt2020 import is_smt2020, read_smt2020
from fabgym.fab.workbook import read_workbook, write_workbook
from fabgym.fab.writing import Comments, fab_text

# The keywords of `generate_fab` behind a name. With a suffix such as "-7", that is the seed.
_GENERATED: dict[str, dict[str, Any]] = {"foundry": {}, "foundry-limits": {"limit_factor": 1}}
PRESETS = {
    "I": "case-1.toml",
    "II": "case-2.toml",
    "intel": "intel.toml",
    **dict.fromkeys(_GENERATED),
    **dict.fromkeys(NETWORKS),
}

FabSource: TypeAlias = Fab | PathLike | Mapping[str, Any]


def load_fab(source: FabSource) -> Fab:
    """A checked fab from a file, a preset's name or plain values.

    Parameters
    ----------
    source : path, str, mapping or Fab
        A TOML fab file, an xlsx workbook, an SMT2020 folder or workbook, or the values of a fab
        file as a mapping. Or a preset's name, such as "I", "II", "intel", "foundry",
        "foundry-limits", "six-class-3" or "criss-cross-bm"; "foundry-7" is the foundry that the
        seed 7 generates.

    Returns
    -------
    Fab
        The stations, products and releases. It is frozen; `with_changes` gives a changed copy.

    Raises
    ------
    InputError
        If the source is no valid fab. The message names the file, the place and the cure.

    Examples
    --------
    >>> from fabgym.fab import load_fab
    >>> list(load_fab("examples/data/line.toml").products)
    ['logic', 'memory']

    Two etchers that take 1.5 hours a lot, and a lot every hour:

    >>> values = {
    ...     "time_unit": "hour",
    ...     "stations": {"etch": {"machines": 2}},
    ...     "products": {"A": {"route": [{"station": "etch", "time": 1.5}]}},
    ...     "release": {"rate": 1},
    ... }
    >>> load_fab(values).loads()
    {'etch': 0.75}
    """
    if isinstance(source, str):
        for name in PRESETS:
            if source.lower() == name.lower():
                return _preset(name)
        named = re.fullmatch(r"(.+)-(\d{1,9})", source)
        if named and named[1] in _GENERATED and not os.path.exists(source):
            return _generated(named[1], int(named[2]))
    if isinstance(source, str | os.PathLike):
        if is_smt2020(source):
            return read_smt2020(source)
        if not os.path.exists(source):
            hint = "" if Path(source).suffix else f" As a preset: {unknown('fab', source, PRESETS)}"
            raise InputError(f"{source}: there is no such fab file or SMT2020 folder.{hint}")
        if os.path.isfile(source) and is_workbook(read_bytes(source), source):
            return read_workbook(source)
    return Fab.load(source)


def save_fab(
    fab: FabSource, path: PathLike, *, overwrite: bool = False, comments: Comments | None = None
) -> None:
    """Write a fab as TOML or as a workbook. `load_fab` gives back an equal fab.

    Parameters
    ----------
    fab : Fab, path, str or mapping
        Anything that `load_fab` takes.
    path : path
        The file to write. Its suffix, .toml or .xlsx, chooses the format.
    overwrite : bool
        Whether an existing file may be replaced.
    comments : mapping, optional
        Comments for a TOML file, by path: () heads the file, and ("stations", "etch") a station.

    Returns
    -------
    None

    Examples
    --------
    >>> from fabgym.fab.files import load_fab, save_fab
    >>> save_fab("examples/data/line.toml", "line.xlsx")
    >>> load_fab("line.xlsx") == load_fab("examples/data/line.toml")
    True
    """
    check_fab_name(path, overwrite=overwrite)
    if Path(path).suffix.lower() == ".toml":
        write_text(path, fab_text(load_fab(fab), comments), overwrite=overwrite)
    else:
        with atomic(path, overwrite=overwrite) as scratch:
            write_workbook(load_fab(fab), scratch)


def check_fab_name(path: PathLike, *, overwrite: bool) -> None:
    if Path(path).suffix.lower() not in (".toml", ".xlsx"):
        raise InputError(f"{path}: a fab is saved as .toml or .xlsx. End the name in one of them.")
    check_writable(path, overwrite=overwrite)


@cache
def _preset(name: str) -> Fab:
    if name in NETWORKS:
        return NETWORKS[name]()
    file = PRESETS[name]
    return Fab.load(Path(__file__).parent / "presets" / file) if file else _generated(name, 0)


@lru_cache(maxsize=32)
def _generated(name: str, seed: int) -> Fab:
    return generate_fab(seed, **_GENERATED[name])


FabField = Annotated[Fab, BeforeValidator(load_fab)]
