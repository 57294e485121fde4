"""The range of stamps that were stored since the last calibration, by whichever process."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from connectors.storage.state.folder import StateFolder

_WIDEN = (
    " ON CONFLICT DO UPDATE SET since_ts = min(since_ts, excluded.since_ts),"
    " until_ts = max(until_ts, excluded.until_ts)"
)


def widen(database: sqlite3.Connection, since_ts: float, until_ts: float) -> None:
    """Widen the range as part of a transaction."""
    database.execute(f"INSERT INTO touched VALUES ('new', ?, ?){_WIDEN}", (since_ts, until_ts))


def note_import(folder: Path, since_ts: float, until_ts: float) -> None:
    """Have the daemon of `folder`, running or not, learn history that another process stored."""
    with closing(StateFolder(folder)) as state:
        if not state.database.is_blank():
            with state.database.transaction() as database:
                widen(database, since_ts, until_ts)


def not_begun(folder: StateFolder) -> tuple[float, float] | None:
    """The range that no calibration has begun on."""
    rows = folder.database.rows("SELECT since_ts, until_ts FROM touched WHERE stage = 'new'")
    return rows[0] if rows else None


def begin_learning(folder: StateFolder) -> tuple[float, float] | None:
    """The range to learn. It is offered again, after a crash too, until `finish_learning`."""
    with folder.database.transaction() as database:
        database.execute(
            "INSERT INTO touched SELECT 'learning', since_ts, until_ts FROM touched"
            f" WHERE stage = 'new'{_WIDEN}"
        )
        database.execute("DELETE FROM touched WHERE stage = 'new'")
        return database.execute("SELECT since_ts, until_ts FROM touched").fetchone()


def finish_learning(database: sqlite3.Connection) -> None:
    """Note, as part of a transaction, that the range of `begin_learning` has been learnt."""
    database.execute("DELETE FROM touched WHERE stage = 'learning'")
