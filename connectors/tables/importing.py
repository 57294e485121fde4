"""Loads tables of power and events into a store."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from connectors.storage import Batch, Store
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.table import Table, open_table
from connectors.tables.cells.time_columns import find_times
from connectors.tables.events import holds_events, read_events
from connectors.tables.history import for_machines, loads, spellings
from connectors.tables.options import TableOptions
from connectors.tables.orders.finding import kind_of
from connectors.tables.series.reader import read_series
from twin.errors import InputError
from twin.model.base import unknown
from twin.telemetry import SITE

_READINGS_PER_REPORT = 50_000
_IN_MEMORY_BYTES = 2**20
_UNDATED = "its times have no date, so they have no place in a history"


@dataclass
class Imported:
    """What one table added to the store, or confirmed in it."""

    readings: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    rejected: int = 0
    warnings: list[str] = field(default_factory=list)
    span: tuple[float, float] | None = None
    """The oldest and the newest time."""

    def add(self, rejections: list[str], oldest_ts: float, newest_ts: float) -> None:
        """Take in one write, and keep the first reason for which the store refused a row."""
        first_ts, last_ts = self.span or (oldest_ts, newest_ts)
        self.span = float(min(first_ts, oldest_ts)), float(max(last_ts, newest_ts))
        if rejections and not self.rejected:
            self.warnings.append(f"the store refused some rows, first: {rejections[0]}")
        self.rejected += len(rejections)


def import_table(
    path: Path,
    store: Store,
    machines: Collection[str],
    options: TableOptions,
    progress: Progress = lambda share: None,
) -> Imported:
    """Store a table. It is read to its end first, so that a faulty one stores nothing."""
    with open_table(path, for_machines(options, machines)) as table:
        if kind_of(table):
            raise InputError("is an order sheet; name it in the scenario, as `jobs`")
        imported = (_events if holds_events(table) else _power)(table, store, machines, progress)
    for name in dict.fromkeys([*imported.readings, *imported.events]):
        if name != SITE and name not in machines:
            text = f"stored, but the scenario has an {unknown('machine', name, list(machines))}"
            remedy = f"--machine renames a series; {SITE} is the main meter"
            imported.warnings.append(f"{text} ({remedy})")
    progress(1.0)
    return imported


def _power(table: Table, store: Store, machines: Collection[str], progress: Progress) -> Imported:
    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as checked:
        with read_series(table, lambda share: progress(share / 2)) as found:
            wanted, batches = loads(found), []
            if wanted[0].elapsed:
                raise InputError(_UNDATED)
            spelled = spellings([series.name for series in wanted], machines)
            for series in wanted:
                for ts, kw in series.readings():
                    for first in range(0, len(ts), _READINGS_PER_REPORT):
                        batch = np.array([own[first:][:_READINGS_PER_REPORT] for own in (ts, kw)])
                        batches.append((spelled[series.name], checked.write(batch.tobytes())))
        imported, total_bytes = Imported(warnings=table.notes.warnings), checked.tell()
        checked.seek(0)
        for name, size in batches:
            ts, kw = np.frombuffer(checked.read(size)).reshape(2, -1)
            imported.add(store.write_power(name, ts, kw), ts[0], ts[-1])
            imported.readings[name] += len(ts)
            progress(0.5 + checked.tell() / total_bytes / 2)
    return imported


def _events(table: Table, store: Store, machines: Collection[str], progress: Progress) -> Imported:
    total = sum(map(len, read_events(table, lambda share: progress(share / 2), machines)))
    if total and find_times(table)[0].elapsed:
        raise InputError(_UNDATED)
    imported = Imported(warnings=table.notes.warnings)
    for events in filter(None, read_events(table, machines=machines)):
        times = [event.ts for event in events]
        imported.add(store.write(Batch(events=events)), min(times), max(times))
        imported.events.update(event.machine for event in events)
        progress(0.5 + imported.events.total() / total / 2)
    return imported
