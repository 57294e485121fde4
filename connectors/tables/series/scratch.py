"""Keeps parsed rows on disk, so that a table of any length is read in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.times import STAMPS
from connectors.tables.cells.zones import DAY

ROWS_PER_WINDOW = 200_000


class _Run(NamedTuple):
    position: int
    rows: int
    first_wall: float
    last_wall: float


class ScratchRows:
    """One series' STAMPS, in a file that it shares with the table's other series."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[_Run] = []
        self._is_joined = False

    def __len__(self) -> int:
        return sum(run.rows for run in self._runs)

    def add(self, rows: NDArray[np.void]) -> None:
        """Append rows."""
        if len(rows):
            position = self._file.seek(0, 2)
            self._runs.append(_Run(position, len(rows), rows["wall"].min(), rows["wall"].max()))
            self._file.write(rows.tobytes())

    def extend(self, other: ScratchRows) -> None:
        """Take in the rows of another series in the same file."""
        self._runs += other._runs
        self._is_joined = True

    @property
    def extent(self) -> tuple[float, float]:
        """The earliest and the latest time on the wall clock."""
        return min(run.first_wall for run in self._runs), max(run.last_wall for run in self._runs)

    def windows(self) -> Iterator[NDArray[np.void]]:
        """The rows of one stretch of time after another, each in file order."""
        edges = [-np.inf, *self._cuts(), np.inf]
        for since, until in pairwise(edges):
            runs = (run for run in self._runs if run.last_wall >= since and run.first_wall < until)
            if content := bytearray().join(self._between(run, since, until) for run in runs):
                rows = np.frombuffer(content, STAMPS)
                yield rows[rows["line"].argsort(kind="stable")] if self._is_joined else rows

    def _cuts(self) -> list[float]:
        """At noon, which is far from every change of date or clock."""
        if len(self) <= ROWS_PER_WINDOW:
            return []
        every = max(1, ROWS_PER_WINDOW // 200)
        walls = np.sort(np.concatenate([self._load(r)["wall"][::every].copy() for r in self._runs]))
        cuts = walls[:: max(1, len(walls) * ROWS_PER_WINDOW // len(self))][1:]
        return np.unique(cuts // DAY * DAY + DAY / 2).tolist()

    def _between(self, run: _Run, since: float, until: float) -> bytes:
        rows = self._load(run)
        if not since <= run.first_wall <= run.last_wall < until:
            rows = rows.compress((rows["wall"] >= since) & (rows["wall"] < until))
        return rows.tobytes()

    def _load(self, run: _Run) -> NDArray[np.void]:
        self._file.seek(run.position)
        return np.frombuffer(self._file.read(run.rows * STAMPS.itemsize), STAMPS)
