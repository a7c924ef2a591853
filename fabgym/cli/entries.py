"""What `fabgym suite --policy` names, and the copies of its files that repeat a run."""

import glob
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from fabgym.bench import Recipe
from fabgym.cli.policies import recipe_for
from fabgym.core.errors import InputError

_TASK = "{task}"


def entries_for(
    texts: Sequence[str], tasks: Sequence[str], own_names: Collection[str]
) -> dict[str, Any]:
    """Each `--policy` as `fabgym.suite.run` takes it. `own_names` are the suite's own policies."""
    entries: dict[str, Any] = {}
    for text in dict.fromkeys(each.strip() for each in texts):
        if text.lower() in own_names:
            entries[text.lower()] = text.lower()
        elif re.fullmatch(r".*(\*|\{task\}).*\.(npz|zip)", text) and not os.path.isfile(text):
            entries[text] = _matching_agents(text, tasks)
        else:
            entries[text] = recipe_for(text)
    return entries


def copies_of(entries: Mapping[str, Any]) -> tuple[list[str], dict[str, bytes]]:
    """Each `--policy` as it is written inside the results folder, and its files by path there."""
    texts, copies = [], {}
    for number, (text, entry) in enumerate(entries.items(), 1):
        files = _files_of(entry)
        if not files:
            texts.append(text)
            continue
        # The folder that holds all its files ends before the first pattern or parameter.
        fixed_part = re.split(r"\*|\{task\}|(?<=\.py):", text, maxsplit=1)[0]
        home, copy_home = os.path.dirname(fixed_part), Path("policies", str(number))
        for file in files:
            copy = copy_home / os.path.relpath(file, home or ".")
            copies[copy.as_posix()] = file.read_bytes()
        within_home = text.removeprefix(home).lstrip("/" + os.sep)
        texts.append(f"{copy_home.as_posix()}/{within_home}")
    return texts, copies


def _files_of(entry: Any) -> list[Path]:
    if isinstance(entry, Mapping):
        return [file for method in entry.values() for recipe in method for file in recipe.files]
    return list(entry.files) if isinstance(entry, Recipe) else []


def _matching_agents(pattern: str, tasks: Sequence[str]) -> dict[str, list[Recipe]]:
    """For each task, the agents of its training seeds. Only * is special."""
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    found = {}
    for task in tasks:
        if names := sorted(glob.glob(escaped.replace(_TASK, task))):
            found[task] = [recipe_for(name) for name in names]
    if not found:
        raise InputError(f"--policy: no file matches {pattern}. Check the name.")
    return found
