"""The log of what people did on the page and through the API."""

from __future__ import annotations

import sqlite3
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from connectors.storage.state.folder import StateFolder
from twin.control.inputs import Notice
from twin.model.base import Name, Strict
from twin.telemetry import Event

KEPT_ACTIONS = 10_000


class Booking(Strict):
    """A press of a button at a machine. It becomes an event, as if it had come over MQTT."""

    kind: Literal["booking"] = "booking"
    machine: Name
    type: Literal["started", "finished", "down", "up"]
    job: Name | None = None
    operation: int | None = None
    """Its position in the route, from 1."""
    operation_id: Name | None = None
    product: Name | None = None
    quantity: float | None = None

    def event(self, ts: float) -> Event:
        """An event names an operation by its id where it has one, as an ERP system would."""
        number, name = self.operation, self.operation_id
        if name is not None:
            numbered = name.isascii() and name.isdecimal() and 1 <= int(name) <= 1_000_000
            number, name = (int(name), None) if numbered else (None, name)
        return Event(
            self.machine, ts, self.type, self.job, number, self.product, name, self.quantity
        )


Deed = Annotated[Notice | Booking, Field(discriminator="kind")]
_DEED: TypeAdapter[Deed] = TypeAdapter(Deed)


def log_action(database: sqlite3.Connection, ts: float, actor: str, deed: Deed) -> None:
    """Keep what someone did, as part of a transaction. The oldest entries go first."""
    row = (ts, actor, deed.model_dump_json(exclude_none=True))
    database.execute("INSERT INTO actions (ts, actor, notice) VALUES (?, ?, ?)", row)
    database.execute(
        "DELETE FROM actions WHERE rowid <= (SELECT max(rowid) FROM actions) - ?", (KEPT_ACTIONS,)
    )


def latest_actions(folder: StateFolder, limit: int) -> list[tuple[float, str, Deed]]:
    """When, who and what, newest first."""
    return folder.database.records(
        lambda ts, actor, text: (ts, actor, _DEED.validate_json(text)),
        "SELECT ts, actor, CAST(notice AS BLOB) FROM actions ORDER BY number DESC LIMIT ?",
        limit,
    )
