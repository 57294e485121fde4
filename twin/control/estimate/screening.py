"""Cleans readings at the door, so that a wild one reaches neither the estimate nor the learner."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.control.estimate.facts import Fact
from twin.control.parameters import UNCONFIRMED_FACTOR, WILD_FACTOR
from twin.model.calendar import Span
from twin.telemetry import Event, History, PowerSeries, Reading

_SPANS_KEPT = 50


@dataclass(slots=True)
class ScreenRecord:
    highest_kw: dict[str, float] = field(default_factory=dict)
    """What each meter has been confirmed to show."""
    discarded: dict[str, list[Span]] = field(default_factory=dict)
    """The first and last stamp of its latest stretches of readings that were not believed."""


class Repeats:
    """Tells a frozen meter by far more equal readings in a row than it usually gives."""

    def __init__(self) -> None:
        self.kw = self.changed_ts = 0.0
        self._count, self._busy = 0, False
        self._usual, self._changes = [0.0, 0.0], [0, 0]
        """At rest and at work, since a meter's last digit may be steady at only one of them."""

    def read(self, ts: float, kw: float, busy: bool) -> None:
        if kw == self.kw:
            self._count += 1
            return
        if busy == self._busy and not self.may_be_frozen:
            self._changes[busy] += 1
            self._usual[busy] += (self._count - self._usual[busy]) / min(self._changes[busy], 20)
        self.kw, self.changed_ts, self._count, self._busy = kw, ts, 0, busy

    @property
    def may_be_frozen(self) -> bool:
        usual, changes = self._usual[self._busy], self._changes[self._busy]
        return self.kw != 0 and changes >= 10 and self._count > 5 + 12 * usual

    @property
    def is_frozen(self) -> bool:
        """It takes a meter that hardly ever repeats itself to be sure."""
        return self.may_be_frozen and self._usual[self._busy] < 0.5


class Screen:
    """A doubtful reading waits for the next. Two in a row are believed, unless they cannot be."""

    def __init__(self, record: ScreenRecord) -> None:
        self._record = record
        self.waiting: dict[str, Reading] = {}
        self.repeats: dict[str, Repeats] = defaultdict(Repeats)

    def believed(self, reading: Reading, usual_kw: float, supplied_kw: float) -> list[Reading]:
        """The readings to act on now.

        `usual_kw` is the most that is expected of the meter, and `supplied_kw` the most that the
        main meter leaves for it.
        """
        name, ts, kw = reading
        known_kw = max(usual_kw, self._record.highest_kw.get(name, 0.0))
        wild, contradicted = abs(kw) > WILD_FACTOR * known_kw, abs(kw) > supplied_kw
        before = self.waiting.pop(name, None)
        if not (wild or (contradicted and abs(kw) > UNCONFIRMED_FACTOR * known_kw)):
            if before:
                self.discard(before)
            return [reading]
        if before is None or ts == before.ts or (wild and contradicted):
            if before and ts != before.ts:
                self.discard(before, ts)
            self.waiting[name] = reading
            return []
        self._record.highest_kw[name] = max(known_kw, min(abs(kw), abs(before.kw)))
        return [before, reading]

    def borne_out(self, usual_kw: Mapping[str, float], supplied_kw: float) -> list[Reading]:
        """The readings that waited only because they came before the main meter's."""
        return [
            self.waiting.pop(name)
            for name, (_, _, kw) in list(self.waiting.items())
            if abs(kw) <= min(supplied_kw, WILD_FACTOR * usual_kw.get(name, 0.0))
        ]

    def discard(self, reading: Reading, until_ts: float | None = None) -> None:
        """With `until_ts`, the reading at that time is no better."""
        spans, since_ts = self._record.discarded.get(reading.machine, []), reading.ts
        if spans and spans[-1][0] <= since_ts <= spans[-1][1]:
            *spans, (since_ts, _) = spans
        span = since_ts, until_ts or reading.ts
        self._record.discarded[reading.machine] = [*spans[1 - _SPANS_KEPT :], span]

    def screened(self, history: History, struck: Iterable[Fact] = ()) -> History:
        """`history` without `struck` bookings or disbelieved readings. Any thread may read it."""
        spans = dict(self._record.discarded)
        for name, reading in self.waiting.items():
            spans[name] = [*spans.get(name, []), (reading.ts, reading.ts)]
        return _ScreenedHistory(history, spans, list(struck))


class _ScreenedHistory:
    def __init__(
        self, history: History, discarded: Mapping[str, Sequence[Span]], struck: list[Fact]
    ) -> None:
        self._history, self._discarded, self._struck = history, discarded, struck

    def machines(self) -> list[str]:
        return self._history.machines()

    def span(self) -> tuple[float, float] | None:
        return self._history.span()

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        events = self._history.events(since_ts, until_ts)
        for fact in self._struck:
            said = fact.machine, fact.type, fact.job
            events = [
                e for e in events if abs(e.ts - fact.ts) > 0.1 or (e.machine, e.type, e.job) != said
            ]
        return events

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        ts, kw = self._history.power(machine, since_ts, until_ts)
        if len(ts) == 0 or machine not in self._discarded:
            return PowerSeries(ts, kw)
        kept = np.ones(len(ts), bool)
        for first_ts, last_ts in self._discarded[machine]:  # A store rounds its stamps.
            kept[slice(*ts.searchsorted((first_ts - 1e-3, last_ts + 1e-3)))] = False
        return PowerSeries(ts[kept], kw[kept])
