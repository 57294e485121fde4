"""`shopwatt import`: history from tables into the plant's store."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.tables import TableOptions
from shopwatt.console import FAILED, AsJson, err, out, print_json
from shopwatt.table_options import with_table_options

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID


@with_table_options
def command(
    scenario: Annotated[
        Path, typer.Argument(metavar="SCENARIO", help="The plant whose store takes the history.")
    ],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Tables of power, energy or events.")
    ],
    table_options: TableOptions,
    as_json: AsJson = False,
) -> None:
    """Load history from tables into the store. Loading a table again doubles nothing."""
    from rich.progress import Progress

    from connectors.storage import open_store
    from connectors.storage.state.unlearnt import note_import
    from connectors.tables.importing import import_table
    from shopwatt.settings import load_configuration

    configuration = load_configuration(scenario)
    plant = configuration.scenario
    machines, options = (
        [machine.id for machine in plant.machines],
        table_options.in_zone(plant.timezone),
    )
    results = []
    with open_store(configuration.storage, plant.name) as store:
        store.check()
        for file in files:
            with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
                task = bar.add_task("Importing", total=1)
                imported = import_table(
                    file, store, machines, options, partial(_advance, bar, task)
                )
            if imported.span:
                note_import(configuration.storage.folder(plant.name), *imported.span)
            results.append({"file": str(file), **vars(imported)})
            for text in imported.warnings:
                err.print(f"{file}: {text}", soft_wrap=True)
            if not as_json:
                counts = imported.readings or imported.events
                out.print(
                    f"{file}: {counts.total() - imported.rejected:,} "
                    f"{'readings' if imported.readings else 'events'} of {len(counts):,} "
                    f"machine{'s' * (len(counts) != 1)} are in {store.place}",
                    soft_wrap=True,
                )
    if as_json:
        print_json({"files": results})
    if any(result["rejected"] for result in results):
        raise typer.Exit(FAILED)


def _advance(bar: Progress, task: TaskID, share: float) -> None:
    bar.update(task, completed=share)
