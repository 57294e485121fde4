"""What every store offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

from twin.telemetry import Event, EventType, PowerSeries, Reading

if TYPE_CHECKING:
    from twin.control.inputs import Noticed
    from twin.model.arrays import Floats

LATEST_US = 9_000_000_000_000_000
"""The year 2255: InfluxDB's 64-bit nanoseconds end soon after."""
_READINGS_PER_WRITE = 50_000
_ORDER_AT_ONE_INSTANT: tuple[EventType, ...] = ("finished", "down", "off", "up", "on", "started")


class StoreError(OSError):
    """The store cannot be used now. Nothing is wrong with the data, so keep it and try again."""


class Batch(NamedTuple):
    """What is written together. A reading may be a plain `(machine, ts, kw)`."""

    readings: Sequence[Reading | tuple[str, float, float]] = ()
    events: Sequence[Event] = ()
    notices: Sequence[Noticed] = ()


class Store(ABC):
    """One plant's `History`, which can also be written. Safe to share between threads.

    Times are kept to the microsecond. Writing the same thing twice changes nothing, and a later
    reading of the same meter and instant replaces the earlier one. Methods raise StoreError.
    """

    place: str
    """Where it is, fit to be shown."""
    is_charted = False
    """Whether other programs draw from it, and so need `write_intervals`."""

    @abstractmethod
    def check(self) -> str:
        """Reach the store and read from it. Returns what it is, such as `InfluxDB 1.6.7`."""

    @abstractmethod
    def write(self, batch: Batch) -> list[str]:
        """Store the batch durably. Returns a line for each item that can never be stored."""

    def write_power(self, machine: str, ts: Floats, kw: Floats) -> list[str]:
        """`write` for any number of one meter's readings."""
        fit = (abs(ts) < LATEST_US / 1e6) & (abs(kw) < math.inf)
        rejected = [_unfit(machine, *reading) for reading in zip(ts[~fit], kw[~fit], strict=True)]
        ts_us, kw = (ts[fit] * 1e6).round().astype("int64"), kw[fit].astype(float)
        for first in range(0, len(kw), _READINGS_PER_WRITE):
            part = slice(first, first + _READINGS_PER_WRITE)
            rejected += self._write_series(machine, ts_us[part].tolist(), kw[part].tolist())
        return rejected

    @abstractmethod
    def _write_series(self, machine: str, ts_us: list[int], kw: list[float]) -> list[str]:
        """`write` for readings that are known to be in range."""

    def write_intervals(self, means: Mapping[str, Floats], edges: Floats) -> None:
        """Store each meter's mean kW between the edges, but for NaN. Only if it `is_charted`."""
        raise NotImplementedError

    @abstractmethod
    def machines(self) -> list[str]:
        """The meters that have readings."""

    @abstractmethod
    def span(self) -> tuple[float, float] | None:
        """The first and last reading's time, or None when there is none."""

    @abstractmethod
    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        """The readings in the range, led by the last one before it if there is one."""

    @abstractmethod
    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        """Every machine's events in the range, in order of time."""

    @abstractmethod
    def notices(self, since_ts: float, until_ts: float) -> list[Noticed]:
        """Curtailments, job changes and operators' actions that arrived in the range, in order."""

    @abstractmethod
    def forget_before(self, ts: float) -> int:
        """Delete older telemetry, unless the store has retention of its own. Returns how much."""

    @abstractmethod
    def close(self) -> None:
        """Let go of files and connections."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def microseconds(ts: float) -> int:
    """A time as it is stored. The open ends of a range become the ends of what can be stored."""
    return round(min(max(ts * 1e6, -LATEST_US), LATEST_US))


def storable(
    readings: Iterable[tuple[str, float, float]], rejected: list[str]
) -> list[tuple[str, int, float]]:
    """Readings with their time in microseconds. Those that no store can hold go to `rejected`."""
    rows, latest_ts = [], LATEST_US / 1e6
    for machine, ts, kw in readings:
        if -latest_ts < ts < latest_ts and math.isfinite(kw):
            rows.append((machine, round(ts * 1e6), float(kw)))
        else:
            rejected.append(_unfit(machine, ts, kw))
    return rows


def storable_quantity(event: Event) -> float | None:
    """Always a float, since InfluxDB fixes a field's type by its first value."""
    known = event.quantity is not None and math.isfinite(event.quantity)
    return float(event.quantity or 0) if known else None


def _unfit(machine: str, ts: float, kw: float) -> str:
    return f"out of range: {machine!r} ts={ts} kw={kw}"


def power_series(rows: Sequence[Sequence[float]] | Floats) -> PowerSeries:
    """Rows of microseconds and kW as arrays."""
    import numpy as np

    table = np.asarray(rows, dtype=np.float64).reshape(-1, 2)
    return PowerSeries(table[:, 0] / 1e6, np.ascontiguousarray(table[:, 1]))


def in_order(events: Iterable[Event]) -> list[Event]:
    """By time. Stores forget the order of arrival, so at one instant endings come first."""
    return sorted(
        events,
        key=lambda event: (
            event.ts,
            _ORDER_AT_ONE_INSTANT.index(event.type),
            event.machine,
            event.job or "",
            event.operation or 0,
            event.operation_id or "",
        ),
    )
