"""The embedded store."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import orjson

from connectors.storage.database import Database
from connectors.storage.notices import notice_from_json, notice_to_json
from connectors.storage.store import (
    Batch,
    Store,
    in_order,
    microseconds,
    power_series,
    storable,
    storable_quantity,
)
from twin.control.inputs import Noticed
from twin.telemetry import Event, EventType, PowerSeries

_FORMATS = (
    """
    CREATE TABLE meters (id INTEGER PRIMARY KEY, machine TEXT NOT NULL UNIQUE);
    CREATE TABLE power (
        meter INTEGER, ts_us INTEGER, kw REAL NOT NULL, PRIMARY KEY (meter, ts_us)
    ) WITHOUT ROWID;
    CREATE TABLE events (
        ts_us INTEGER, machine TEXT, type TEXT, job TEXT, operation INTEGER, product TEXT,
        PRIMARY KEY (ts_us, machine, type, job, operation)
    ) WITHOUT ROWID;
    CREATE TABLE notices (ts_us INTEGER, notice TEXT, PRIMARY KEY (ts_us, notice))
    """,
    """
    CREATE TABLE named_events (
        ts_us INTEGER, machine TEXT, type TEXT, job TEXT, operation INTEGER, product TEXT,
        operation_id TEXT, quantity REAL,
        PRIMARY KEY (ts_us, machine, type, job, operation, operation_id)
    ) WITHOUT ROWID;
    INSERT INTO named_events SELECT *, '', NULL FROM events;
    DROP TABLE events;
    ALTER TABLE named_events RENAME TO events
    """,
)
_NO_NAME, _NO_OPERATION = "", -1
"""Stand for None, which a key cannot hold."""
_DELETED_AT_ONCE = 50_000
# sqlite3 gives up the GIL for each row, and a busy thread then keeps it for 5 ms. So readings
# go in as statements of many rows, and come out as one row of text.
_INSERTED_AT_ONCE = 4096
_READ_AT_ONCE = 100_000


class SqliteStore(Store):
    """One plant's telemetry in one file, which other processes may use at the same time."""

    FILE = "telemetry.db"

    def __init__(self, path: Path) -> None:
        self.place = str(path)
        self._database = Database(path, _FORMATS)

    def check(self) -> str:
        self.machines()
        return f"SQLite {sqlite3.sqlite_version}"

    def write(self, batch: Batch) -> list[str]:
        rejected: list[str] = []
        readings = storable(batch.readings, rejected)
        events = [
            (
                microseconds(event.ts),
                event.machine,
                event.type,
                event.job or _NO_NAME,
                _NO_OPERATION if event.operation is None else event.operation,
                event.product,
                event.operation_id or _NO_NAME,
                storable_quantity(event),
            )
            for event in batch.events
        ]
        notices = [(microseconds(ts), notice_to_json(notice)) for ts, notice in batch.notices]
        with self._database.transaction() as database:
            if readings:
                machines, ts_us, kw = zip(*readings, strict=True)
                _insert_power(database, machines, ts_us, kw)
            database.executemany(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
                " product = coalesce(excluded.product, product),"
                " quantity = coalesce(excluded.quantity, quantity)",
                events,
            )
            database.executemany("INSERT OR IGNORE INTO notices VALUES (?, ?)", notices)
        return rejected

    def _write_series(self, machine: str, ts_us: list[int], kw: list[float]) -> list[str]:
        with self._database.transaction() as database:
            _insert_power(database, [machine] * len(kw), ts_us, kw)
        return []

    def machines(self) -> list[str]:
        rows = self._database.rows(
            "SELECT machine FROM meters WHERE EXISTS (SELECT 1 FROM power WHERE meter = id)"
        )
        return sorted(machine for (machine,) in rows)

    def span(self) -> tuple[float, float] | None:
        rows = self._database.rows(
            "SELECT min((SELECT min(ts_us) FROM power WHERE meter = id)),"
            " max((SELECT max(ts_us) FROM power WHERE meter = id)) FROM meters"
        )
        return (rows[0][0] / 1e6, rows[0][1] / 1e6) if rows and rows[0][0] is not None else None

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        meter = "meter = (SELECT id FROM meters WHERE machine = ?)"
        since_us, until_us = microseconds(since_ts), microseconds(until_ts)
        lead = self._database.rows(
            f"SELECT ts_us, kw FROM power WHERE {meter} AND ts_us < ? ORDER BY ts_us DESC LIMIT 1",
            machine,
            min(since_us, until_us),
        )
        parts = [np.array(lead, dtype=np.float64).reshape(-1, 2)]
        while answer := self._database.rows(
            "SELECT group_concat(ts_us || ',' || quote(kw)) FROM (SELECT ts_us, kw FROM power"
            f" WHERE {meter} AND ts_us >= ? AND ts_us < ? ORDER BY ts_us LIMIT {_READ_AT_ONCE})",
            machine,
            since_us,
            until_us,
        ):
            part = np.array(orjson.loads(f"[{answer[0][0] or ''}]"), np.float64).reshape(-1, 2)
            parts.append(part[np.argsort(part[:, 0], kind="stable")])
            if len(part) < _READ_AT_ONCE:
                break
            since_us = int(parts[-1][-1, 0]) + 1
        return power_series(np.concatenate(parts))

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        rows = self._database.rows(
            "SELECT * FROM events WHERE ts_us >= ? AND ts_us < ?",
            microseconds(since_ts),
            microseconds(until_ts),
        )
        return in_order(_event(*row) for row in rows)

    def notices(self, since_ts: float, until_ts: float) -> list[Noticed]:
        rows = self._database.rows(
            "SELECT ts_us, notice FROM notices WHERE ts_us >= ? AND ts_us < ? ORDER BY ts_us",
            microseconds(since_ts),
            microseconds(until_ts),
        )
        return [Noticed(ts_us / 1e6, notice_from_json(text)) for ts_us, text in rows]

    def forget_before(self, ts: float) -> int:
        before_us, deleted = microseconds(ts), 0
        for (meter,) in self._database.rows("SELECT id FROM meters"):
            while count := self._forget_some(meter, before_us):
                deleted += count
        with self._database.transaction() as database:
            for table in ("events", "notices"):
                statement = f"DELETE FROM {table} WHERE ts_us < ?"
                deleted += database.execute(statement, (before_us,)).rowcount
        return deleted

    def _forget_some(self, meter: int, before_us: int) -> int:
        """Short transactions let new readings in between."""
        with self._database.transaction() as database:
            return database.execute(
                "DELETE FROM power WHERE meter = ?1 AND ts_us IN"
                " (SELECT ts_us FROM power WHERE meter = ?1 AND ts_us < ?2 LIMIT ?3)",
                (meter, before_us, _DELETED_AT_ONCE),
            ).rowcount

    def close(self) -> None:
        self._database.close()


def _event(
    ts_us: int,
    machine: str,
    kind: EventType,
    job: str,
    operation: int,
    product: str | None,
    operation_id: str = _NO_NAME,
    quantity: float | None = None,
) -> Event:
    """A row of format 1 ends with the product."""
    number = None if operation == _NO_OPERATION else operation
    return Event(
        machine, ts_us / 1e6, kind, job or None, number, product, operation_id or None, quantity
    )


def _insert_power(
    database: sqlite3.Connection, machines: Sequence[str], ts_us: Sequence[int], kw: Sequence[float]
) -> None:
    for machine in set(machines) - _meters(database).keys():
        database.execute("INSERT INTO meters (machine) VALUES (?)", (machine,))
    meters = _meters(database)
    values: list[float] = [0] * (3 * len(kw))
    values[0::3], values[1::3], values[2::3] = map(meters.__getitem__, machines), ts_us, kw
    # Statements come in powers of two, so that few have to be prepared and kept.
    first, count = 0, _INSERTED_AT_ONCE
    while first < len(kw):
        while first + count > len(kw):
            count //= 2
        database.execute(
            "INSERT OR REPLACE INTO power VALUES " + ",".join(["(?,?,?)"] * count),
            values[3 * first : 3 * (first + count)],
        )
        first += count


def _meters(database: sqlite3.Connection) -> dict[str, int]:
    """As one row, for the same reason as the readings."""
    (text,) = database.execute("SELECT json_group_object(machine, id) FROM meters").fetchone()
    return dict(orjson.loads(text))
