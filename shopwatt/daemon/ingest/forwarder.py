"""Moves what is in the spool to the store."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from connectors.storage import Batch, Store
from connectors.storage.state.spool import Spool, Taken
from shopwatt.daemon.failures import FailureLog
from twin.errors import InputError

GATHER_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 5
KEPT_REJECTED_BYTES = 5_000_000

log = logging.getLogger(__name__)


class Forwarder:
    """A batch leaves the spool once the store has it. A repeat after a crash changes nothing."""

    def __init__(
        self,
        spool: Spool,
        store: Store,
        rejected_file: Path,
        on_stored: Callable[[float, float], None] | None = None,
    ) -> None:
        self._spool, self._store, self._on_stored = spool, store, on_stored
        self.rejected_file = rejected_file
        self.failures = FailureLog("Storing telemetry")
        self.stored = self.rejected = 0
        self.rejected_at: float | None = None
        """The monotonic time of the last rejection."""
        self.caught_up = threading.Event()
        """Set once the spool has first been empty, or the store has first failed."""
        self._stopping = threading.Event()
        self.thread = threading.Thread(target=self._run, name="forwarder", daemon=True)

    def stop(self, seconds: float) -> None:
        """Go on for at most `seconds`. What is left stays in the spool for the next run."""
        self._stopping.set()
        if self.thread.is_alive():
            self.thread.join(seconds)

    def write(self, batch: Batch) -> tuple[float, float] | None:
        """Store a batch, setting aside what never can be. Returns the range of its stamps."""
        try:
            rejected = self._store.write(batch)
        except (OSError, InputError):
            raise
        except Exception:
            rejected = [line for part in _one_by_one(batch) for line in self._write_alone(part)]
        self._set_aside(rejected)
        self.stored += sum(map(len, batch)) - len(rejected)
        stamps = [reading[1] for reading in batch.readings] + [event.ts for event in batch.events]
        if stamps and self._on_stored:
            self._on_stored(min(stamps), max(stamps))
        return (min(stamps), max(stamps)) if stamps else None

    def _run(self) -> None:
        pause_seconds = GATHER_SECONDS
        while True:
            last_round, more = self._stopping.is_set(), False
            try:
                if taken := self._spool.take():
                    more = self._forward(taken)
            except Exception as error:
                self.failures.failed(error)
                pause_seconds = min(2 * pause_seconds, LONGEST_RETRY_SECONDS)
                pause_seconds = max(pause_seconds, min(getattr(error, "retry_seconds", 0), 300))
            else:
                self.failures.worked()
                pause_seconds = GATHER_SECONDS
            if not more:
                self.caught_up.set()
                if last_round:
                    return
                self._stopping.wait(pause_seconds)

    def _forward(self, taken: Taken) -> bool:
        stamps = self.write(taken.batch)
        self._spool.remove(taken, stamps)
        self._set_aside(taken.unreadable)
        return taken.more

    def _write_alone(self, part: Batch) -> list[str]:
        try:
            return self._store.write(part)
        except (OSError, InputError):
            raise
        except Exception as error:
            return [f"{part!r}  # {type(error).__name__}: {error}"]

    def _set_aside(self, lines: list[str]) -> None:
        if not lines:
            return
        if self.rejected_at is None or time.monotonic() - self.rejected_at > 60:
            log.warning("The store rejected %d lines, such as %.300s", len(lines), lines[0])
        self.rejected += len(lines)
        self.rejected_at = time.monotonic()
        with suppress(OSError):  # A full disk has its own alert, and must not block the rest.
            with self.rejected_file.open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.writelines(f"{line}\n" for line in lines)
            if self.rejected_file.stat().st_size > KEPT_REJECTED_BYTES:
                self.rejected_file.replace(self.rejected_file.with_suffix(".old"))


def _one_by_one(batch: Batch) -> Iterator[Batch]:
    yield Batch(readings=batch.readings)
    yield from (Batch(events=[event]) for event in batch.events)
    yield from (Batch(notices=[notice]) for notice in batch.notices)
