"""Tables of power and events as a plant's history."""

from __future__ import annotations

from pathlib import Path

from connectors.tables.cells.table import open_table
from connectors.tables.events import holds_events, read_events
from connectors.tables.options import TableOptions
from connectors.tables.series.reader import read_series
from connectors.tables.series.spans import Series
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.telemetry import Event, PowerSeries


def read_history(
    power_path: Path | None,
    events_path: Path | None = None,
    options: TableOptions | None = None,
    notes: list[str] | None = None,
) -> MemoryHistory:
    """Read either table or both. What was assumed or skipped is appended to `notes`."""
    options, notes = options or TableOptions(), [] if notes is None else notes
    power: dict[str, PowerSeries] = {}
    events: list[Event] = []
    if power_path is not None:
        with open_table(power_path, options) as table:
            if holds_events(table):
                raise InputError("holds events, where power was expected")
            with read_series(table) as found:
                for series in loads(found):
                    spans = series.whole()
                    power[series.name] = PowerSeries(spans.start_ts, spans.value)
        notes += [f"{power_path}: {text}" for text in table.notes.warnings]
    if events_path is not None:
        # These options name parts of the power table.
        shared = options.model_copy(update={"time_column": None, "sheet": None})
        with open_table(events_path, shared if power_path else options) as table:
            events = list(dict.fromkeys(event for block in read_events(table) for event in block))
        notes += [f"{events_path}: {text}" for text in table.notes.warnings]
    return MemoryHistory(power, events)


def loads(found: list[Series]) -> list[Series]:
    """The series of power or energy. Raises InputError if there is none."""
    if wanted := [series for series in found if series.is_load]:
        return wanted
    raise InputError(f"holds {found[0].unit.quantity} values, where power was expected")
