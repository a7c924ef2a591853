"""Finding the models, and files near them, in a user's copy of the data set."""

from pathlib import Path
from typing import NamedTuple

from fabgym.tables import read_table

_DEPTH = 6  # the authors' archive keeps a model five folders deep


class ModelFolder(NamedTuple):
    folder: Path
    number: int
    """1 and 3 have two products, and 2 and 4 ten. 3 and 4 also have engineering lots."""

    def areas(self) -> dict[str, str]:
        """The area of each tool family."""
        tools = read_table(self.folder / "tool.txt", ["STNFAM", "STNGRP"], comment="~")
        return dict(zip(tools.text("STNFAM", ""), tools.text("STNGRP", ""), strict=True))


def find_models(root: Path) -> list[ModelFolder]:
    """One folder for each of the four models that is there."""
    models: dict[int, ModelFolder] = {}
    for options in below(root, "options.def"):
        groups = read_table(options.with_name("part.txt"), ["PARTGRP"], comment="~").text("PARTGRP")
        engineering = [group.lower() for group in groups].count("engineering")
        number = 2 if len(groups) - engineering > 2 else 1
        if engineering:
            number += 2
        models.setdefault(number, ModelFolder(options.parent, number))
    return [models[number] for number in sorted(models)]


def below(root: Path, pattern: str, depth: int = _DEPTH) -> list[Path]:
    return [file for level in range(depth) for file in sorted(root.glob("*/" * level + pattern))]


def near(model: ModelFolder, root: Path, pattern: str) -> Path | None:
    """A file below the data's folder, or beside the model or in a folder there."""
    return next(
        iter(below(root, pattern) or below(model.folder.resolve().parent, pattern, 2)), None
    )
