"""One door for every source of a fab."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike
from fabgym.fab.generator import generate_fab
from fabgym.fab.model import Fab
from fabgym.fab.smt2020 import is_smt2020, read_smt2020

PRESETS = {"I": "case-1.toml", "II": "case-2.toml", "intel": "intel.toml", "foundry": None}

FabSource: TypeAlias = Fab | PathLike | Mapping[str, Any]


def load_fab(source: FabSource) -> Fab:
    """A fab from a TOML file, an SMT2020 folder, a mapping, or a name in `PRESETS`."""
    if isinstance(source, str):
        for name in PRESETS:
            if source.lower() == name.lower():
                return _preset(name)
    if isinstance(source, str | os.PathLike):
        if is_smt2020(source):
            return read_smt2020(source)
        if not os.path.exists(source):
            hint = "" if Path(source).suffix else f" As a preset: {unknown('fab', source, PRESETS)}"
            raise InputError(f"{source}: there is no such fab file or SMT2020 folder.{hint}")
    return Fab.load(source)


@cache
def _preset(name: str) -> Fab:
    file = PRESETS[name]
    return Fab.load(Path(__file__).parent / "presets" / file) if file else generate_fab()


FabField = Annotated[Fab, BeforeValidator(load_fab)]
