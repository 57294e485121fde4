"""`shopwatt step`."""

from __future__ import annotations

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    scenario: Annotated[Path, typer.Argument(help="The scenario file, with its settings.")],
    search_seconds: Annotated[
        float, typer.Option(min=0, max=3600, help="How much plant time each search takes.")
    ] = 0,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log each plan, command and alert.")
    ] = False,
) -> None:
    """Run the controller in lockstep with your own plant model, with no broker, store or page.

    Each line of standard input is {"ts": epoch seconds, "messages": [{"topic", "payload"}]}.
    It is answered by one line, {"messages": [...]}, with what the daemon would have published.
    """
    from shopwatt.settings import load_configuration
    from shopwatt.stepping import answers

    logging.basicConfig(format="%(message)s", level=logging.INFO if verbose else logging.WARNING)
    if not verbose:
        logging.getLogger("shopwatt.stepping").disabled = True
    configuration = load_configuration(scenario)
    for note in configuration.control.notes:
        print(note, file=sys.stderr)
    for answer in answers(configuration, sys.stdin.buffer, search_seconds):
        sys.stdout.buffer.write(answer + b"\n")
        sys.stdout.buffer.flush()
