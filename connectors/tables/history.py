"""Tables of power and events as a plant's history."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np

from connectors.tables.cells.table import open_table
from connectors.tables.events import holds_events, read_events
from connectors.tables.options import TableOptions
from connectors.tables.series.base import Series
from connectors.tables.series.reader import read_series
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.telemetry import SITE, Event, PowerSeries

_OF_ONE_TABLE = ("time_column", "end_column", "sheet", "header_line", "separator")
"""When both tables are read, these options are meant for that of power."""


def read_history(
    power_path: Path | None,
    events_path: Path | None = None,
    options: TableOptions | None = None,
    notes: list[str] | None = None,
    machines: Collection[str] = (),
) -> MemoryHistory:
    """Read either table or both. What was assumed or skipped is appended to `notes`.

    Series are named as `machines` and the events spell them.
    """
    options = for_machines(options or TableOptions(), machines)
    notes = [] if notes is None else notes
    power: dict[str, PowerSeries] = {}
    events: list[Event] = []
    if power_path is not None:
        with open_table(power_path, options) as table:
            if holds_events(table):
                raise InputError("holds events, where power was expected")
            with read_series(table) as found:
                for series in loads(found):
                    parts = zip(*series.readings(), strict=True)
                    power[series.name] = PowerSeries(*map(np.concatenate, parts))
        notes += [f"{power_path}: {text}" for text in table.notes.warnings]
    if events_path is not None:
        shared = options.model_copy(update=dict.fromkeys(_OF_ONE_TABLE))
        with open_table(events_path, shared if power_path else options) as table:
            blocks = read_events(table, machines=machines)
            events = list(dict.fromkeys(event for block in blocks for event in block))
        notes += [f"{events_path}: {text}" for text in table.notes.warnings]
    spelled = spellings(power, {*machines, *(event.machine for event in events)})
    return MemoryHistory({spelled[name]: series for name, series in power.items()}, events)


def for_machines(options: TableOptions, machines: Collection[str]) -> TableOptions:
    """In a plant that has both `M1` and `m1`, case matters."""
    has_twins = len({machine.casefold() for machine in machines}) < len(set(machines))
    return options.model_copy(update={"names": options.names or "exact"}) if has_twins else options


def spellings(names: Collection[str], machines: Collection[str]) -> dict[str, str]:
    """Each series' name as the machines spell it, since a header's case says nothing.

    A series called `site` is the main meter, unless a machine has that name.
    """
    spelled = {name: name for name in names}
    uses = Counter(name.casefold() for name in names)
    for machine in sorted(machines):
        if machine not in spelled and uses[machine.casefold()] == 1:
            name = next(name for name in names if name.casefold() == machine.casefold())
            spelled[name] = name if name in machines else machine
    for name in names:
        is_site = name.lower() == "site" and spelled[name] not in machines
        if is_site and SITE not in spelled.values():
            spelled[name] = SITE
    return spelled


def loads(found: list[Series]) -> list[Series]:
    """The series of power or energy. Raises InputError if there is none."""
    if wanted := [series for series in found if series.is_load]:
        return wanted
    raise InputError(f"holds {found[0].unit.quantity} values, where power was expected")
