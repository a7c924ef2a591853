"""The `fabgym` command. Each file in `commands/` adds itself through its `register(app)`."""

import pkgutil
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

import fabgym
from fabgym.cli import commands
from fabgym.cli.execution import import_baselines
from fabgym.cli.output import note, write_in_any_encoding
from fabgym.cli.repeated_options import warn_of_repeated_options
from fabgym.core.backend import backend_name

__all__ = ["main"]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fabgym {fabgym.__version__} ({backend_name()} compiler)")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version.", is_eager=True),
    ] = False,
) -> None:
    """Judge semiconductor-fab controllers. Start with: fabgym bench"""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    warn_of_repeated_options(app)
    return app


def _show_warning(shown: set[str], message: Warning | str, *details: Any, **more: Any) -> None:
    text = re.sub(r"\x1b\[\d+m(WARN: )?", "", str(message))  # Gymnasium colours its own
    if text not in shown:  # many episodes may each give the same one
        shown.add(text)
        note(f"warning: {text}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input exits with status 2, a failing disk or cluster with 1."""
    write_in_any_encoding()
    import_baselines()
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        try:
            build_app()(arguments, prog_name="fabgym")
        except fabgym.InputError as error:
            note(f"error: {error}")
            sys.exit(2)
        except MemoryError:
            note("error: the memory ran out. Use a smaller scenario, or fewer jobs.")
            sys.exit(1)
        except OSError as error:
            note(f"error: {error}")
            bad_path = FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError
            sys.exit(2 if isinstance(error, (*bad_path, PermissionError)) else 1)
