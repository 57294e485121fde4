"""What people look up later: revisions, alerts, demand and decisions."""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Iterable
from pathlib import Path

from connectors.storage.state.folder import StateFolder, write_atomically
from connectors.storage.store import power_series
from twin.control.messages import Alert, Message, Revision
from twin.telemetry import PowerSeries

KEPT_REVISIONS = 500
KEPT_ALERTS = 5_000
KEPT_DECISIONS = 500
KEPT_DECISION_BYTES = 200_000_000
DECISIONS = "decisions"


def record(database: sqlite3.Connection, messages: Iterable[Message]) -> None:
    """Keep the revisions and alerts among `messages`, as part of a transaction."""
    for message in messages:
        if isinstance(message, Revision):
            summary = (message.ts, message.reason, message.status, len(message.moves))
            plan = zlib.compress(message.model_dump_json().encode(), 1)
            database.execute(
                "INSERT OR REPLACE INTO revisions VALUES (?, ?, ?, ?, ?, ?)",
                (message.revision, *summary, plan),
            )
            _keep_latest(database, "revisions", KEPT_REVISIONS)
        elif isinstance(message, Alert):
            database.execute(
                "INSERT OR REPLACE INTO alerts (id, json, sent) VALUES (?, ?, 0)",
                (message.id, message.model_dump_json()),
            )
            _keep_latest(database, "alerts", KEPT_ALERTS)


def _keep_latest(database: sqlite3.Connection, table: str, count: int) -> None:
    database.execute(
        f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - {count}"
    )


class Records:
    """Each kind has a bound, and the oldest go first. Lists are newest first."""

    def __init__(self, folder: StateFolder) -> None:
        self._database = folder.database
        self._decisions = folder.path / DECISIONS

    def revisions(self, limit: int) -> list[tuple[int, float, str, str, int]]:
        """Each one's number, time, reason, status and count of moves."""
        return self._database.rows(
            "SELECT revision, ts, reason, status, moves FROM revisions"
            " ORDER BY revision DESC LIMIT ?",
            limit,
        )

    def revision(self, number: int) -> Revision | None:
        """A revision, if it is still kept."""
        if not 0 <= number < 2**63:
            return None
        found = self._database.records(
            lambda plan: Revision.model_validate_json(zlib.decompress(plan)),
            "SELECT plan FROM revisions WHERE revision = ?",
            number,
        )
        return found[0] if found else None

    def alerts(self, limit: int) -> list[Alert]:
        """The latest state of each of the latest alerts."""
        query = "SELECT CAST(json AS BLOB) FROM alerts ORDER BY number DESC LIMIT ?"
        return self._database.records(Alert.model_validate_json, query, limit)

    def unsent_alerts(self) -> list[Alert]:
        """Those that the broker is not known to have had, oldest first."""
        query = "SELECT CAST(json AS BLOB) FROM alerts WHERE NOT sent ORDER BY number"
        return self._database.records(Alert.model_validate_json, query)

    def mark_sent(self, alerts: Iterable[Alert]) -> None:
        """The broker has these, in this state."""
        with self._database.transaction() as database:
            database.executemany(
                "UPDATE alerts SET sent = 1 WHERE id = ? AND json_extract(json, '$.state') = ?",
                [(alert.id, alert.state) for alert in alerts],
            )

    def put_demand(self, intervals: Iterable[tuple[float, float]], forget_before_ts: float) -> None:
        """Set the mean kW of metering intervals, by their start."""
        with self._database.transaction() as database:
            database.executemany("INSERT OR REPLACE INTO demand VALUES (?, ?)", intervals)
            database.execute("DELETE FROM demand WHERE start_ts < ?", (forget_before_ts,))

    def demand(self, since_ts: float, until_ts: float) -> PowerSeries:
        """The intervals that start in the range, oldest first."""
        return power_series(
            self._database.rows(
                "SELECT start_ts * 1e6, kw FROM demand WHERE start_ts >= ? AND start_ts < ?"
                " ORDER BY start_ts",
                since_ts,
                until_ts,
            )
        )

    def save_decision(self, name: str, text: str) -> Path:
        """Keep a decision's inputs as a file. Names must sort by time."""
        self._decisions.mkdir(exist_ok=True)
        path = self._decisions / f"{name}.json"
        write_atomically(path, text.encode())
        size_bytes = 0
        for count, other in enumerate(sorted(self._decisions.glob("*.json"), reverse=True), 1):
            size_bytes += other.stat().st_size
            if other != path and (count > KEPT_DECISIONS or size_bytes > KEPT_DECISION_BYTES):
                other.unlink()
        return path
