"""`shopwatt backup`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from shopwatt.console import out
from twin.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(help="The daemon's scenario file.")],
    archive: Annotated[Path, typer.Argument(help="The zip file to write.")],
) -> None:
    """Save the daemon's state and embedded telemetry as one file, also while it runs."""
    from connectors.storage.state.backup import back_up
    from shopwatt.outputs import require_destinations
    from shopwatt.settings import load_configuration

    configuration = load_configuration(scenario)
    storage, plant = configuration.storage, configuration.scenario.name
    if archive.exists() and archive.suffix.lower() != ".zip":
        raise InputError("it exists and is no zip file; choose another name", file=archive)
    if not archive.parent.is_dir():
        raise InputError("there is no such folder", file=archive.parent)
    require_destinations([archive], scenario)
    names = back_up(storage.folder(plant), plant, archive)
    size_mb = archive.stat().st_size / 1e6
    out.print(f"Saved {len(names)} files of {plant} in {archive} ({size_mb:.2f} MB).")
    if storage.influx_url:
        out.print("The telemetry in InfluxDB is not included: use InfluxDB's own backup.")
