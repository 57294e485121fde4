"""The command line: gathers the commands, and turns errors into messages and exit statuses."""

from __future__ import annotations

import gc
import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from shopwatt import __version__, commands
from shopwatt.console import BAD_INPUT, FAILED, err, print_any_letter
from twin.errors import InputError

_FIRST = (
    "demo",
    "assess",
    "init",
    "check",
    "plan",
    "run",
    "simulate",
    "calibrate",
    "replay",
    "sweep",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"shopwatt {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Keeps a factory under its electricity limit by moving jobs and turning idle machines off."""


def build_app(asked: str | None = None) -> typer.Typer:
    """Each module of `shopwatt.commands` is a command. If one is `asked` for, no other loads."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    names = [name for name in names if name.rstrip("_") == asked] or names
    for name in sorted(names, key=lambda name: (*_FIRST, name).index(name)):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        app.command(name.rstrip("_"))(module.command)
    return app


def main() -> None:
    """Run the command line. SHOPWATT_DEBUG=1 shows the traceback of an unexpected error."""
    # Collecting among the objects that imports make, then and at the exit, takes half a second.
    gc.set_threshold(100_000)
    print_any_letter()
    try:
        build_app(sys.argv[1] if sys.argv[1:] else None)(prog_name="shopwatt")
    except InputError as error:
        err.print(f"shopwatt: {error}", soft_wrap=True)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if os.environ.get("SHOPWATT_DEBUG"):
            raise
        kind = "" if isinstance(error, OSError) else f"{type(error).__name__}: "
        err.print(f"shopwatt: {kind}{error}", soft_wrap=True)
        sys.exit(FAILED)
    finally:
        gc.freeze()
