"""`shopwatt run`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def command(
    scenario: Annotated[Path, typer.Argument(help="The scenario file, with its settings.")],
    verbose: Annotated[bool, typer.Option("--verbose", help="Log more.")] = False,
) -> None:
    """Run the daemon: store telemetry, forecast, re-plan and serve the page, until stopped."""
    from shopwatt.service import Process

    process = Process(verbose)

    from shopwatt.daemon import Daemon
    from shopwatt.daemon.scheduled_tasks import memory
    from shopwatt.daemon.scheduled_tasks.orders import load_despite_sheet

    memory.use_one_heap()
    process.serve(Daemon(load_despite_sheet(scenario)))
