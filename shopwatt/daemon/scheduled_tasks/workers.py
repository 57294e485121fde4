"""Knows how the ingest workers are doing, from their digests and from their silence."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from shopwatt.daemon.ingest.digest import WorkerDigest

MOST_WORKERS = 256
SILENT_SECONDS = 30


class Workers:
    """Under a shared subscription the others keep every meter fresh, so only this sees one die."""

    def __init__(self, want_alert: Callable[[str, str | None, str], None]) -> None:
        self._want_alert = want_alert
        self._heard_at: dict[str, float] = {}
        self._lock = threading.Lock()

    def hear(self, digest: WorkerDigest) -> None:
        """Take a worker's word."""
        name, problem = digest.worker, " ".join(digest.problems)[:1000]
        with self._lock:
            if digest.retired:
                self._heard_at.pop(name, None)
                self._want_alert("ingest_worker", None, name)
            elif name in self._heard_at or len(self._heard_at) < MOST_WORKERS:
                self._heard_at[name] = time.monotonic()
                self._want_alert("ingest_worker", problem and f"Worker {name}: {problem}", name)

    def look(self, connected: bool) -> None:
        """Call every second or so. Silence counts only while we could have heard them."""
        with self._lock:
            for name, heard_at in self._heard_at.items():
                if not connected:
                    self._heard_at[name] = time.monotonic()
                elif time.monotonic() - heard_at > SILENT_SECONDS:
                    message = f"Worker {name} is silent. Its readings wait at the broker."
                    self._want_alert("ingest_worker", message, name)
