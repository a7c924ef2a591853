"""The errors and warnings that a user is meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""


class UnknownNameError(InputError):
    """A `name` that is not among the known ones. `kind` says of what, such as "policy"."""

    kind = ""
    name = ""


class FabgymWarning(UserWarning):
    """The work goes on, but its result may not be what the user expects."""


class ActionRangeWarning(FabgymWarning):
    """A controller's decision did not fit the action's range and was cut to it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = {option.lower(): option for option in known}
    message = f"unknown {kind} {name!r}."
    if nearest := get_close_matches(str(name).lower(), names, n=1, cutoff=0.5):
        message += f" Did you mean {names[nearest[0]]!r}?"
    if not names:
        message += " There are none to choose from."
    elif len(names) <= 30:
        message += f" Choose from: {', '.join(names.values())}."
    error = UnknownNameError(message)
    error.kind, error.name = kind, str(name)
    return error


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the {extra!r} extra. In the fabgym folder, run: pip install '.[{extra}]'"
    )
