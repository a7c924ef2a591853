"""What `fabgym suite --policy` names, and the copies of its files that repeat a run."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fabgym.cli.policies import choose
from fabgym.core.errors import InputError
from fabgym.suite.entries import OWN_NAMES

_TASK = "{task}"


class Entries(NamedTuple):
    policies: dict[str, Any]
    repeated: list[str]  # each `--policy` as it is written inside the results folder
    files: dict[str, bytes]  # by their paths there


def entries_of(texts: Sequence[str], tasks: Sequence[str]) -> Entries:
    found = Entries({} if texts else {name: name for name in OWN_NAMES}, [], {})
    for number, text in enumerate(dict.fromkeys(each.strip() for each in texts), 1):
        paths: Sequence[Path] = ()
        if text.lower() in OWN_NAMES:
            text = text.lower()
            found.policies[text] = text
        elif re.fullmatch(r".*(\*|\{task\}).*\.(npz|zip)", text) and not os.path.isfile(text):
            matches = _matches(text, tasks)
            found.policies[text] = {
                task: [choose(name).recipe for name in names] for task, names in matches.items()
            }
            paths = [Path(name) for names in matches.values() for name in names]
        else:
            choice = choose(text)
            found.policies[text], paths = choice.recipe, choice.files
        if paths:
            # The folder that holds them all ends before the first pattern or parameter.
            fixed = re.split(r"\*|\{task\}|(?<=\.py):", text, maxsplit=1)[0]
            home, copy = os.path.dirname(fixed), Path("policies", str(number))
            for path in paths:
                found.files[(copy / os.path.relpath(path, home or ".")).as_posix()] = (
                    path.read_bytes()
                )
            text = f"{copy.as_posix()}/{text[len(home) :].lstrip('/' + os.sep)}"
        found.repeated.append(text)
    return found


def _matches(pattern: str, tasks: Sequence[str]) -> dict[str, list[str]]:
    """For each task, the files of its training seeds. Only * is special."""
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    found = {task: sorted(glob.glob(escaped.replace(_TASK, task))) for task in tasks}
    if not any(found.values()):
        raise InputError(f"--policy: no file matches {pattern}. Check the name.")
    return {task: names for task, names in found.items() if names}
