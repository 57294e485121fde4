"""What the commands share: consoles that print users' text as text, and the exit statuses."""

from __future__ import annotations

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


def print_json(document: Any) -> None:
    """Write `document` as the whole of standard output."""
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")
