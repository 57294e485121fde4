"""A state folder: its lock, its identity, and the named documents in its database."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import sqlite3
from pathlib import Path
from typing import Any, Self

import pydantic_core

from connectors.storage.database import Database
from connectors.storage.state.doubts import Doubts
from connectors.storage.store import StoreError

STATE_FILE = "state.db"
_FORMATS = (
    """
    CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE spool (id INTEGER PRIMARY KEY AUTOINCREMENT, batch BLOB NOT NULL);
    CREATE TABLE touched (stage TEXT PRIMARY KEY, since_ts REAL NOT NULL, until_ts REAL NOT NULL);
    CREATE TABLE inputs (number INTEGER PRIMARY KEY, ts REAL NOT NULL, kind TEXT, json TEXT);
    CREATE TABLE revisions (
        revision INTEGER PRIMARY KEY, ts REAL, reason TEXT, status TEXT, moves INTEGER, plan BLOB
    );
    CREATE TABLE alerts (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT UNIQUE, json TEXT, sent INTEGER
    );
    CREATE TABLE actions (number INTEGER PRIMARY KEY, ts REAL, actor TEXT, notice TEXT);
    CREATE TABLE demand (start_ts REAL PRIMARY KEY, kw REAL NOT NULL) WITHOUT ROWID
    """,
    # From format 2 on, an event in the spool or the journal may also have a name and a quantity.
    """
    CREATE TABLE deliveries (
        number INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT, key TEXT, queued_ts REAL,
        letter TEXT, UNIQUE (target, key)
    )
    """,
)


class StateFolder:
    """One process at a time runs on a folder, between `lock` and `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = Database(path / STATE_FILE, _FORMATS)
        self._lock: sqlite3.Connection | None = None

    def lock(self) -> Self:
        """Take the folder, or raise StoreError. The system lets go of it when the process ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # An empty database serves as the lock, since SQLite can lock on every system.
            self._lock = sqlite3.connect(self.path / "lock", timeout=0.5, check_same_thread=False)
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            self.close()
            if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
                raise StoreError(f"another shopwatt is already running on {self.path}") from None
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot keep state in {self.path}: {cause}") from None
        return self

    def is_lost(self) -> bool:
        """Whether a daemon has run here, and yet its database is empty or gone."""
        was_used = self.database.path.exists() or (self.path / "identity").exists()
        return was_used and self.database.is_blank()

    def prepare(self) -> None:
        """Make or migrate the database, having noted first if an earlier one was lost."""
        if self.is_lost():
            Doubts(self.path).add("state-lost")
            if (log := self.path / f"{STATE_FILE}-wal").exists():
                log.replace(self.path / f"lost-{log.name}")
        with self.database.transaction():
            pass

    def identity(self) -> str:
        """Tells this installation at the broker from others, also from a backup's or a copy's."""
        path = self.path / "identity"
        if not path.exists():
            write_atomically(path, secrets.token_hex(16).encode())
        return hashlib.sha256(path.read_bytes() + bytes(path.resolve())).hexdigest()[:8]

    def get(self, name: str) -> Any:
        """A document, or None. Raises StoreError if it is damaged."""
        rows = self.database.rows("SELECT CAST(json AS BLOB) FROM documents WHERE name = ?", name)
        with self.database.restoring(f"the document {name!r}"):
            return json.loads(rows[0][0]) if rows else None

    def put(self, name: str, document: Any) -> None:
        """Replace a document."""
        with self.database.transaction() as database:
            put_document(database, name, document)

    def close(self) -> None:
        """Close the database and let go of the folder."""
        self.database.close()
        if self._lock:
            self._lock.close()
            self._lock = None


def put_document(database: sqlite3.Connection, name: str, document: Any) -> None:
    """Replace a document as part of a larger transaction."""
    # Several times faster than json, and unlike orjson it keeps infinities.
    text = pydantic_core.to_json(document, inf_nan_mode="constants").decode()
    database.execute("INSERT OR REPLACE INTO documents VALUES (?, ?)", (name, text))


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash the file is whole or absent."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
