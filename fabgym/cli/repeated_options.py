"""A warning when an option that takes one value is given two, so that neither is lost unseen.

It is no error, because scripts append an option to override an earlier one.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from fabgym.core.errors import FabgymWarning


class _WarningCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values: dict[str, str] = {}
        for option, spelling, value in _given_options(self.params, args):
            earlier = values.get(option.name, value)
            if not option.multiple and earlier != value:
                warnings.warn(
                    f"{spelling} is given twice, as {earlier!r:.80} and as {value!r:.80}. "
                    "Only the last counts.",
                    FabgymWarning,
                    stacklevel=2,
                )
            values[option.name] = value
        return super().parse_args(ctx, args)


def warn_of_repeated_options(app: typer.Typer) -> None:
    """Give that warning in every command of `app` and of its groups."""
    for command in app.registered_commands:
        command.cls = _WarningCommand
    for group in app.registered_groups:
        if group.typer_instance is not None:
            warn_of_repeated_options(group.typer_instance)


def _given_options(
    parameters: Sequence[Any], args: Sequence[str]
) -> Iterator[tuple[Any, str, str]]:
    """Each option in `args`, with its spelling and its value. The parser keeps only the last."""
    options: dict[str, Any] = {}
    for parameter in parameters:
        if parameter.param_type_name == "option":
            options |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], parameter)
    words = iter(args)
    for word in words:
        if word == "--":
            return
        spelling, equals, value = word.partition("=")
        option = options.get(spelling)
        if option is None:
            continue
        if option.is_flag:
            value = "off" if spelling in option.secondary_opts else "on"
        elif not equals:
            value = next(words, "")
        yield option, spelling, value
