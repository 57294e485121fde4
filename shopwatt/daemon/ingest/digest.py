"""What an ingest worker tells the daemon, in place of every reading."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from pydantic import BaseModel, ConfigDict

from twin.model.base import Name, Number
from twin.telemetry import Reading

TOPIC = "digest"
EVERY_SECONDS = 5
MOST_BYTES = 4_000_000


class WorkerDigest(BaseModel):
    """The payload. Keys that a later release adds are ignored."""

    model_config = ConfigDict(allow_inf_nan=False)

    worker: Name
    readings: list[tuple[Name, Number, Number]] = []
    stored: tuple[Number, Number] | None = None
    """The range of the stamps that reached the store since the last digest."""
    problems: list[str] = []
    retired: bool = False
    """It is leaving, and its session at the broker ends with it."""


class Digester:
    """Thins each meter's readings to two that hold the same energy and end on the same value."""

    def __init__(self, worker: str) -> None:
        self._worker = worker
        self._lock = threading.Lock()
        self._readings: dict[str, list[Reading]] = defaultdict(list)
        self._stored: tuple[float, float] | None = None

    def add(self, readings: Iterable[Reading]) -> None:
        """Take readings, in any order."""
        with self._lock:
            for reading in readings:
                self._readings[reading.machine].append(reading)

    def note_stored(self, since_ts: float, until_ts: float) -> None:
        """Take the range of stamps that reached the store."""
        with self._lock:
            known = self._stored or (since_ts, until_ts)
            self._stored = (min(known[0], since_ts), max(known[1], until_ts))

    def take(self, problems: list[str]) -> WorkerDigest:
        """Everything since the last call."""
        with self._lock:
            readings, self._readings = self._readings, defaultdict(list)
            stored, self._stored = self._stored, None
        thinned = [tuple(one) for series in readings.values() for one in _thinned(sorted(series))]
        return WorkerDigest(worker=self._worker, readings=thinned, stored=stored, problems=problems)


def _thinned(series: list[Reading]) -> list[Reading]:
    first, last = series[0], series[-1]
    if first.ts == last.ts:
        return [last]
    kw_seconds = sum(one.kw * (following.ts - one.ts) for one, following in pairwise(series))
    return [first._replace(kw=kw_seconds / (last.ts - first.ts)), last]
