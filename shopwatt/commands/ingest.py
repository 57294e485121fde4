"""`shopwatt ingest`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

import typer

from twin.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(help="The daemon's scenario file.")],
    worker: Annotated[
        str, typer.Option(metavar="NAME", help="Its own name, the same at each start.")
    ],
    part: Annotated[
        str | None,
        typer.Option(
            metavar="K/N",
            help="Take the K-th of N parts of the meters, by topic. "
            "Default: an MQTT 5 shared subscription.",
        ),
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log more.")] = False,
) -> None:
    """Run a worker that only stores readings, for more meters than one process can take."""
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,39}", worker, re.ASCII):
        raise InputError("expected up to 40 letters, digits, - and _", place="--worker")
    share = None if part is None else _share(part)

    from shopwatt.service import Process

    process = Process(verbose)

    from shopwatt.daemon.ingest.worker import Worker
    from shopwatt.settings import load_configuration

    process.serve(Worker(load_configuration(scenario), worker, share))


def _share(part: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", part)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"expected K/N, such as 1/2, not {part!r:.40}", place="--part")
    return int(match[1]), int(match[2])
