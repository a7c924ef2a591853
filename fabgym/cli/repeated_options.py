"""An option that takes one value is refused if it is given two, so that neither is lost unseen."""

from collections.abc import Iterator, Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from fabgym.core.errors import InputError


class _StrictCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        first_values: dict[str, str] = {}
        for option, spelling, value in _given_options(self.params, args):
            if not option.multiple and first_values.setdefault(option.name, value) != value:
                raise InputError(
                    f"{spelling} is given twice, as {first_values[option.name]!r:.80} and as "
                    f"{value!r:.80}. Keep one."
                )
        return super().parse_args(ctx, args)


def refuse_repeated_options(app: typer.Typer) -> None:
    """Hold every command of `app`, and of its groups, to one value for each such option."""
    for command in app.registered_commands:
        command.cls = _StrictCommand
    for group in app.registered_groups:
        if group.typer_instance is not None:
            refuse_repeated_options(group.typer_instance)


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
