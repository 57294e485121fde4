"""Telemetry that is safe on disk and has yet to reach the store."""

from __future__ import annotations

import json
import sqlite3
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from connectors.storage.notices import notice_from_json, notice_to_json
from connectors.storage.state.folder import StateFolder, put_document
from connectors.storage.state.journal import Logged, log_inputs
from connectors.storage.state.unlearnt import widen
from connectors.storage.store import Batch
from twin.control.inputs import Noticed
from twin.telemetry import Event

_TAKEN_BYTES = 1_000_000
_TAKEN_BATCHES = 200
_KEPT_FREE_PAGES = 2_048


class Taken(NamedTuple):
    """The oldest part of the spool."""

    batch: Batch
    last_id: int
    size_bytes: int
    unreadable: list[str]
    more: bool
    """Whether the spool held more than is taken at once."""


class Spool:
    """A queue on disk. Any thread appends; one takes and removes."""

    def __init__(self, folder: StateFolder, limit_bytes: float) -> None:
        self._database = folder.database
        self._lock = threading.Lock()
        self.limit_bytes = limit_bytes
        rows = self._database.rows("SELECT total(length(batch)) FROM spool")
        self.size_bytes = int(rows[0][0]) if rows else 0

    @property
    def full(self) -> bool:
        """Whether it has reached its bound. Keeping to it is up to those who append."""
        return self.size_bytes >= self.limit_bytes

    def append(
        self, batch: Batch, inputs: Sequence[Logged] = (), documents: Mapping[str, Any] = {}
    ) -> None:
        """Put the batch on disk, in one transaction with the journal's inputs and documents."""
        encoded = _encode(batch) if any(batch) else b""
        with self._database.transaction() as database:
            if encoded:
                database.execute("INSERT INTO spool (batch) VALUES (?)", (encoded,))
            log_inputs(database, inputs)
            for name, document in documents.items():
                put_document(database, name, document)
        with self._lock:
            self.size_bytes += len(encoded)

    def take(self) -> Taken | None:
        """The oldest batches as one, or None when it is empty. They stay until `remove`."""
        sizes = self._database.rows(
            "SELECT id, length(batch) FROM spool ORDER BY id LIMIT ?", _TAKEN_BATCHES + 1
        )
        if not sizes:
            return None
        last_id = size_bytes = 0
        for number, size in sizes[:_TAKEN_BATCHES]:
            if size_bytes < _TAKEN_BYTES:
                last_id, size_bytes = number, size_bytes + size
        merged: tuple[list[Any], ...] = ([], [], [])
        unreadable = []
        for (encoded,) in self._database.rows(
            "SELECT batch FROM spool WHERE id <= ? ORDER BY id", last_id
        ):
            try:
                for items, more in zip(merged, _decode(encoded), strict=True):
                    items.extend(more)
            except (ValueError, TypeError):
                unreadable.append(f"damaged in the spool: {encoded!r}")
        return Taken(Batch(*merged), last_id, size_bytes, unreadable, last_id < sizes[-1][0])

    def remove(self, taken: Taken, stamps: tuple[float, float] | None) -> None:
        """Forget what the store now holds, and note the range of its `stamps` for calibration."""
        with self._database.transaction() as database:
            database.execute("DELETE FROM spool WHERE id <= ?", (taken.last_id,))
            if stamps:
                widen(database, *stamps)
            _give_space_back(database)
        with self._lock:
            self.size_bytes -= taken.size_bytes


def _give_space_back(database: sqlite3.Connection) -> None:
    spare = database.execute("PRAGMA freelist_count").fetchone()[0] - _KEPT_FREE_PAGES
    for _ in range(min(spare, _KEPT_FREE_PAGES)):
        database.execute("PRAGMA incremental_vacuum(1)")


def _encode(batch: Batch) -> bytes:
    """Two lines of JSON. orjson is for the bulk; json takes whatever an event may hold."""
    notices = [(ts, notice_to_json(notice)) for ts, notice in batch.notices]
    columns = list(zip(*batch.readings, strict=True))
    return orjson.dumps(columns) + b"\n" + json.dumps([batch.events, notices]).encode()


def _decode(encoded: bytes) -> Batch:
    columns, rest = encoded.split(b"\n")
    events, notices = json.loads(rest)
    return Batch(
        list(zip(*orjson.loads(columns), strict=True)),
        [Event(*event) for event in events],
        [Noticed(ts, notice_from_json(text)) for ts, text in notices],
    )
