"""The controller on disk: its last snapshot, and a write-ahead log of what it was told since."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from connectors.storage.notices import notice_from_json, notice_to_json
from connectors.storage.state.folder import StateFolder, put_document
from connectors.storage.state.records import record
from twin.control.inputs import Input
from twin.control.messages import Message
from twin.telemetry import Ack, Event, MeterStatus, SyncPulse

_TUPLES: dict[str, Any] = {"event": Event, "ack": Ack, "meter": MeterStatus, "pulse": SyncPulse}
_KINDS = {kind: name for name, kind in _TUPLES.items()}


class Logged(NamedTuple):
    """Any input but a reading, with its number in the log and the time when it arrived."""

    number: int
    ts: float
    item: Input


class Recovered(NamedTuple):
    """A controller is rebuilt by restoring `snapshot` and observing `inputs`."""

    snapshot: dict[str, Any] | None
    applied: int
    """The number of the last input that the snapshot includes."""
    inputs: list[Logged]


def log_inputs(database: sqlite3.Connection, inputs: Iterable[Logged]) -> None:
    """Append to the log as part of a transaction."""
    for number, ts, item in inputs:
        if isinstance(item, tuple):
            kind, text = _KINDS[type(item)], json.dumps(item)
        else:
            kind, text = "notice", notice_to_json(item)
        row = (number, ts, kind, text)
        database.execute("INSERT OR REPLACE INTO inputs VALUES (?, ?, ?, ?)", row)


def checkpoint(
    folder: StateFolder, snapshot: dict[str, Any], applied: int, messages: Sequence[Message]
) -> None:
    """Save the snapshot together with the revisions and alerts that are about to go out."""
    with folder.database.transaction() as database:
        put_document(database, "controller", {"applied": applied, "snapshot": snapshot})
        database.execute("DELETE FROM inputs WHERE number <= ?", (applied,))
        record(database, messages)


def recover(folder: StateFolder) -> Recovered:
    """What the last run left."""
    with folder.database.restoring("the controller's journal"):
        saved = folder.get("controller") or {"applied": 0, "snapshot": None}
        rows = folder.database.rows(
            "SELECT number, ts, kind, json FROM inputs WHERE number > ? ORDER BY number",
            saved["applied"],
        )
        inputs = [Logged(number, ts, _input_from(kind, text)) for number, ts, kind, text in rows]
        return Recovered(saved["snapshot"], saved["applied"], inputs)


def _input_from(kind: str, text: str) -> Input:
    return notice_from_json(text) if kind == "notice" else _TUPLES[kind](*json.loads(text))
