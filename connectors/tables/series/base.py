"""What a reader of tables gives: series of spans of time, and their readings for a history."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from connectors.tables.cells.units import Unit
from twin.model.arrays import Floats
from twin.telemetry import PowerSeries

_FINEST_SECONDS = 60
_MOST_ADDED = 500_000
_CLOSING_SECONDS = np.array([0.002, 0.001])


class Spans(NamedTuple):
    """In order of time. Power, energy and counters all become kW; prices are per kWh."""

    start_ts: Floats
    end_ts: Floats
    value: Floats


class Series(ABC):
    """One series of a table."""

    def __init__(self, name: str, unit: Unit, rows: int, elapsed: bool) -> None:
        self.name, self.unit, self.rows = name, unit, rows
        self.is_load = unit.is_load
        """Whether the values are kW."""
        self.elapsed = elapsed
        """Whether times count from some start, and so have no date."""
        self.kind: str = unit.quantity
        """After `spans`, energy is known to be `interval` or `counter`."""
        self.step_seconds = 0.0
        """The usual time between rows, after `spans`."""
        self.states_ends = False
        """Whether the table gives each row's end, after `spans`."""
        self.lapses = False
        """Whether a price is unknown in its gaps and after its end, after `spans`."""
        self.known_between = False
        """Whether the table vouches for its power all through a long span."""

    @abstractmethod
    def spans(self) -> Iterator[Spans]:
        """The series, one stretch of time after another. Raises InputError."""

    def whole(self) -> Spans:
        """The series at once."""
        return Spans(*map(np.concatenate, zip(*self.spans(), strict=True)))

    def readings(self) -> Iterator[PowerSeries]:
        """A load's spans as a history has them: readings that hold until the next."""
        for spans in self.spans():
            is_known = self.kind != "power" or self.known_between
            readings = filled(*spans, self.step_seconds if is_known else np.inf)
            is_last = self.kind == "counter" and (spans.start_ts == spans.end_ts).any()
            yield closed(readings) if is_last else readings


def filled(start_ts: Floats, end_ts: Floats, kw: Floats, step_seconds: float) -> PowerSeries:
    """A span of over two steps is repeated at each, or it would be taken for a silence."""
    seconds = end_ts - start_ts
    long = seconds > max(2 * step_seconds, _FINEST_SECONDS)
    if not long.any():
        return PowerSeries(start_ts, kw)
    pace_seconds = max(step_seconds, _FINEST_SECONDS, seconds[long].sum() / _MOST_ADDED)
    counts = np.where(long, np.ceil(seconds / pace_seconds), 1).astype(int)
    span = np.repeat(np.arange(len(kw)), counts)
    place = np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
    return PowerSeries(start_ts[span] + place * (seconds / counts)[span], kw[span])


def closed(counter: PowerSeries) -> PowerSeries:
    """The reading that marks a counter's end becomes two, just before that instant.

    They break the pace, so that no further step is assumed, and overwrite nothing of the next file.
    """
    ts, kw = counter
    closing = ts[-1] - _CLOSING_SECONDS
    closing = closing[closing > (ts[-2] if len(ts) > 1 else np.inf)]
    return PowerSeries(np.append(ts[:-1], closing), np.append(kw[:-1], [kw[-1]] * len(closing)))
