"""`shopwatt simulate`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from shopwatt.console import out
from twin.errors import InputError


def command(
    scenario: Annotated[Path, typer.Argument(help="The scenario file, with its settings.")],
    speed: Annotated[
        float | None, typer.Option(help="Simulated seconds per real second. Default: 1.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(help="Stop after so many simulated minutes.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed, another plant.")] = None,
    habits: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="Habits of a real shop, such as thermostats,people,late-bookings.",
        ),
    ] = None,
    daemon: Annotated[
        bool, typer.Option("--daemon", help="Also run the daemon, on the plant's clock.")
    ] = False,
    tables: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write power.csv and events.csv, with no broker."),
    ] = None,
    modbus: Annotated[
        bool, typer.Option("--modbus", help="Serve the scenario's Modbus meters, on loopback.")
    ] = False,
) -> None:
    """Run a simulated plant on the broker: it sends power and events, and obeys the daemon."""
    from shopwatt.service import Process

    process = None if tables else Process(verbose=False)

    from shopwatt.outputs import require_destinations
    from shopwatt.settings import load_configuration
    from shopwatt.simulation import simulate
    from shopwatt.simulation.running import Playing
    from simulator.settings import SimulationSettings
    from twin.model.base import validate

    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError(f"expected a number above 0, not {minutes:g}", place="--minutes")
    if tables and daemon:
        raise InputError("needs no daemon: leave out --daemon", place="--tables")
    if tables and modbus:
        raise InputError("serves no meters: leave out --modbus", place="--tables")
    if tables:
        written = [tables / "power.csv", tables / "events.csv"]
        require_destinations(written, scenario, makes_folder=True)
    configuration = simulate.started(load_configuration(scenario))
    typed = configuration.simulation.model_dump(exclude_unset=True)
    more = [name.strip() for name in (habits or "").split(",") if name.strip()]
    flags = {"speed": speed, "seed": seed, "habits": [*configuration.simulation.habits, *more]}
    given = {key: value for key, value in flags.items() if value is not None}
    settings = validate(SimulationSettings, typed | given)
    configuration = replace(configuration, simulation=settings)
    if modbus and settings.speed != 1:
        raise InputError("meters are read in real time, so the speed must be 1", place="--modbus")
    if tables:
        out.print(simulate.write_tables(configuration, minutes, tables), soft_wrap=True)
    elif process:
        process.serve(Playing(partial(simulate.play, configuration, minutes, daemon, modbus)))
