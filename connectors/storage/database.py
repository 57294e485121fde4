"""An SQLite file with a format version, whose commits survive a power cut."""

from __future__ import annotations

import logging
import sqlite3
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from connectors.storage.store import StoreError
from twin.errors import InputError

_BUSY_SECONDS = 20
_KEPT_LOG_BYTES = 16 * 2**20
_ADVICE = "Restore a backup, or move it away"
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, zlib.error)
"""What reading a stored value raises, if it is not what was written."""

Record = TypeVar("Record")

log = logging.getLogger(__name__)


class Database:
    """Safe to share between threads. The file is made by the first write.

    `formats[n]` is the SQL that takes the file from format n to n + 1. A release that changes
    what is stored appends to it, so that every earlier file still opens. Only a write migrates,
    so a command that just reads leaves the file fit for the release whose daemon may be running.
    """

    def __init__(self, path: Path, formats: Sequence[str]) -> None:
        self.path = path
        self._formats = formats
        self._lock = threading.Lock()
        self._writer: sqlite3.Connection | None = None
        self._damaged_queries: set[str] = set()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Everything in the block is on disk when it ends, or else none of it is."""
        with self._lock, self._told_plainly():
            self._writer = self._writer or self._open_writer()
            with self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer

    def rows(self, query: str, *values: object) -> list[Any]:
        """The answer to a query, which neither waits for a write nor delays one."""
        with self._told_plainly():
            # Opening a file of no bytes would delete its log, which may be all that is left.
            if not self.path.exists() or self.path.stat().st_size == 0:
                return []
            with closing(sqlite3.connect(self.path, timeout=_BUSY_SECONDS)) as reader:
                return reader.execute(query, values).fetchall() if self._format_of(reader) else []

    def records(self, parse: Callable[..., Record], query: str, *values: object) -> list[Record]:
        """Each row as `parse(*row)`, for history: a damaged row is left out, and stops nothing."""
        found = []
        for row in self.rows(query, *values):
            try:
                found.append(parse(*row))
            except _UNREADABLE:
                if query not in self._damaged_queries:
                    self._damaged_queries.add(query)
                    log.warning("%s: a damaged record is left out: %.200r", self.path, row)
        return found

    @contextmanager
    def restoring(self, what: str) -> Iterator[None]:
        """For stored values that cannot be done without: if one is damaged, raise StoreError."""
        try:
            yield
        except InputError:
            raise
        except _UNREADABLE as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split()):.120}"
            raise StoreError(f"{self.path}: {what} is damaged ({cause}). {_ADVICE}") from error

    def is_blank(self) -> bool:
        """Whether the file is absent, or holds not even its tables."""
        return not self.rows("SELECT 1")

    def close(self) -> None:
        """A later write opens the file again."""
        with self._lock:
            if self._writer:
                self._writer.close()
                self._writer = None

    def _open_writer(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        writer = sqlite3.connect(
            self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            self._format_of(writer)
            writer.execute("PRAGMA auto_vacuum = INCREMENTAL")
            writer.execute("PRAGMA journal_mode = WAL")
            writer.execute("PRAGMA synchronous = FULL")
            writer.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}")
            with writer:
                writer.execute("BEGIN IMMEDIATE")
                for number in range(self._format_of(writer), len(self._formats)):
                    for statement in self._formats[number].split(";"):
                        writer.execute(statement)
                    writer.execute(f"PRAGMA user_version = {number + 1}")
        except BaseException:
            writer.close()
            raise
        return writer

    def _format_of(self, connection: sqlite3.Connection) -> int:
        found: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if found > len(self._formats):
            raise InputError(
                f"a later release wrote this (format {found}; this one reads up to "
                f"{len(self._formats)}). Upgrade shopwatt, or restore a backup",
                file=self.path,
            )
        return found

    @contextmanager
    def _told_plainly(self) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except (sqlite3.OperationalError, OSError) as error:
            raise StoreError(f"{self.path}: {getattr(error, 'strerror', None) or error}") from None
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise
            raise StoreError(f"{self.path}: {error}. {_ADVICE}") from None
