"""What the commands share: consoles that print users' text as text, and the exit statuses."""

from __future__ import annotations

import codecs
import io
import json
import sys
from typing import Annotated, Any

import typer
from rich.console import Console

FAILED, BAD_INPUT, VIOLATIONS = 1, 2, 3

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def _console(stderr: bool) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=160 if piped else None
    )


out = _console(stderr=False)
err = _console(stderr=True)


def print_any_letter() -> None:
    """Never fail on a letter that the locale lacks. The C locale says nothing, so it gets UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def print_json(document: Any) -> None:
    """Write `document` as the whole of standard output."""
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")
