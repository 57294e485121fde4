"""`shopwatt restore`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from shopwatt.console import out


def command(
    scenario: Annotated[Path, typer.Argument(help="The daemon's scenario file.")],
    archive: Annotated[Path, typer.Argument(help="A file made by `shopwatt backup`.")],
) -> None:
    """Put a backup in place, while the daemon is stopped. What was there is moved aside."""
    from connectors.storage.state.backup import restore
    from shopwatt.settings import load_configuration

    configuration = load_configuration(scenario)
    plant = configuration.scenario.name
    folder = configuration.storage.folder(plant)
    aside = restore(archive, plant, folder)
    out.print(f"Restored {plant} in {folder}.")
    if aside:
        out.print(f"What was there is now in {aside}; delete it when all is well.")
