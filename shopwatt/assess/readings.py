"""Meters' readings as spans of constant power, from a table or from the store."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from connectors.tables import TableOptions
from connectors.tables.cells.table import open_table
from connectors.tables.events import holds_events
from connectors.tables.history import loads, spellings
from connectors.tables.series.reader import read_series
from twin.errors import InputError
from twin.learning.readings import Held, metering_of
from twin.model.arrays import Floats
from twin.telemetry import History

_OVERLAP_SECONDS = 4 * 3600
_LONGEST_LAST_SECONDS = 3600


class PowerSpans(NamedTuple):
    """In order, and not overlapping. Nothing is known between them."""

    start_ts: Floats
    end_ts: Floats
    kw: Floats

    def at(self, ts: Floats) -> Floats:
        """The power at each instant, or NaN."""
        if not len(self.kw):
            return np.full(len(ts), np.nan)
        index = np.searchsorted(self.start_ts, ts, side="right") - 1
        return np.where((index >= 0) & (ts < self.end_ts[index]), self.kw[index], np.nan)


class Readings(Protocol):
    names: list[str]
    span: tuple[float, float] | None

    def spans(self, name: str, since_ts: float, until_ts: float) -> PowerSpans:
        """At least the spans that touch the range."""


class TableReadings:
    """A table knows how long each of its rows lasts, so nothing has to be inferred."""

    def __init__(self, path: Path, options: TableOptions, machines: Collection[str]) -> None:
        with open_table(path, options) as table:
            if holds_events(table):
                raise InputError("holds events, where power was expected")
            with read_series(table) as found:
                whole = {series.name: PowerSpans(*series.whole()) for series in loads(found)}
        self.warnings = table.notes.warnings
        spelled = spellings(whole, machines)
        self._spans = {spelled[name]: spans for name, spans in whole.items() if len(spans.kw)}
        self.names = list(self._spans)
        ends = [(each.start_ts[0], each.end_ts[-1]) for each in self._spans.values()]
        self.span = (float(np.min(ends)), float(np.max(ends))) if ends else None

    def spans(self, name: str, since_ts: float, until_ts: float) -> PowerSpans:
        whole = self._spans[name]
        first = np.searchsorted(whole.end_ts, since_ts, side="right")
        last = np.searchsorted(whole.start_ts, until_ts)
        return PowerSpans(*(column[first:last] for column in whole))


class StoredReadings:
    def __init__(self, history: History) -> None:
        self._history, self.names, stored = history, history.machines(), history.span()
        self._last_ts = stored[1] if stored else 0.0
        self.span = (stored[0], stored[1] + _LONGEST_LAST_SECONDS) if stored else None

    def spans(self, name: str, since_ts: float, until_ts: float) -> PowerSpans:
        power = self._history.power(name, since_ts - _OVERLAP_SECONDS, until_ts + _OVERLAP_SECONDS)
        metering = metering_of(power)
        # A short import may pass for a meter that reports on change. Its last interval counts too.
        last_ts = power.ts[-1] + metering.period_seconds if len(power.ts) else since_ts
        held = Held(power, metering, max(last_ts, min(until_ts, self._last_ts)))
        known = held.known.copy()
        if len(power.ts) > 1 and power.ts[-1] - power.ts[-2] < 0.01:
            known[-1] = False  # Two readings at one instant mark the end of an imported counter.
        return PowerSpans(held.edges[:-1][known], held.edges[1:][known], held.kw[known])
