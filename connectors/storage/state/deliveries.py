"""Which messages each receiver has had, and which it is still owed."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from connectors.storage.state.folder import StateFolder

KEPT_SETTLED = 1000
"""For each target, so that an alert which is published again after a restart is not repeated."""
REPORT = "report "
"""Begins the key of a report. Those keys are kept for good."""


class Letter(NamedTuple):
    """One message, as a person reads it."""

    title: str
    body: str
    level: str


class Delivery(NamedTuple):
    """One message to one target."""

    target: str
    key: str
    """The same message always has the same key."""
    queued_ts: float
    letter: Letter | None
    """None once it has been delivered or given up."""


class Deliveries:
    """The table in the state folder. Methods raise StoreError."""

    def __init__(self, folder: StateFolder) -> None:
        self._database = folder.database

    def load(self, targets: Mapping[str, str]) -> list[Delivery]:
        """Those of these targets, oldest first. Targets that have left the settings are dropped.

        Each maps to its whole address, and inherits what was kept for that before it was split.
        """
        with self._database.transaction() as database:
            database.executemany(
                "INSERT OR IGNORE INTO deliveries (target, key, queued_ts, letter)"
                " SELECT ?, key, queued_ts, letter FROM deliveries WHERE target = ?"
                " ORDER BY number",
                [(target, whole) for target, whole in targets.items() if whole not in targets],
            )
            database.execute(
                "DELETE FROM deliveries WHERE target NOT IN (SELECT value FROM json_each(?))",
                (json.dumps(list(targets)),),
            )
        return self._database.records(
            lambda target, key, ts, text: Delivery(
                target, key, ts, Letter(*json.loads(text)) if text else None
            ),
            "SELECT target, key, queued_ts, CAST(letter AS BLOB) FROM deliveries ORDER BY number",
        )

    def save(self, deliveries: Sequence[Delivery]) -> None:
        """Add new ones, and update those that are known."""
        with self._database.transaction() as database:
            database.executemany(
                "INSERT INTO deliveries (target, key, queued_ts, letter) VALUES (?, ?, ?, ?)"
                " ON CONFLICT DO UPDATE SET letter = excluded.letter",
                [(*one[:3], one.letter and json.dumps(one.letter)) for one in deliveries],
            )
            database.executemany(
                "DELETE FROM deliveries WHERE number IN (SELECT number FROM deliveries"
                " WHERE target = ? AND letter IS NULL AND key NOT GLOB ?"
                " ORDER BY number DESC LIMIT -1 OFFSET ?)",
                {(one.target, f"{REPORT}*", KEPT_SETTLED) for one in deliveries},
            )
