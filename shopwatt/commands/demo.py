"""`shopwatt demo`."""

from __future__ import annotations

import logging
from functools import partial
from typing import Annotated

import typer


def command(
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the page is served. Default: 127.0.0.1:8080, or a free port.",
        ),
    ] = None,
) -> None:
    """Watch the daemon run a simulated gear works. It needs nothing else, and keeps nothing."""
    from shopwatt.service import Process

    process = Process(verbose=False)
    for chatty in ("shopwatt", "connectors"):
        logging.getLogger(chatty).setLevel(logging.ERROR)

    from shopwatt.simulation.demo import play
    from shopwatt.simulation.running import Playing

    process.serve(Playing(partial(play, listen)))
