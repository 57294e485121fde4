"""From one machine's events to the runs and breakdowns that they describe."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simulator.plant.truth import TrueRun
from simulator.trace import Trace
from twin.model.calendar import Calendar, Span, gaps_between
from twin.telemetry import Event

_ORDER = {"finished": 0, "up": 1, "started": 2, "down": 3}
_SHORTEST_RUN_SECONDS = 0.5
_MOST_OPEN_BOOKINGS = 500
_LOADING_SHARE, _LOADING_SECONDS = 0.25, 600
"""A load's members are booked within this share of its length, or else within this time."""
_WORKING_SHARE = 0.5
"""A machine that draws less than this share of a run's power is not working on it."""


class RecordedRun(NamedTuple):
    """The events that began a run, several for a load, and the spans in which it really worked."""

    members: list[Event]
    spans: list[Span]
    resumed: bool = False
    """Whether it is the rest of a run that was still open when a later one ended."""
    pauses: bool = False
    """Whether it stood still in breaks, as its machine's runs do."""

    @property
    def machine(self) -> str:
        return self.members[0].machine

    @property
    def start_ts(self) -> float:
        return self.spans[0][0]

    @property
    def end_ts(self) -> float:
        return self.spans[-1][1]

    def drawn(self, power: Trace) -> TrueRun:
        """What it drew, with its breakdowns and pauses cut out."""
        offsets, kw, seconds = [], [], 0.0
        for since_ts, until_ts in self.spans:
            part = power.between(since_ts, until_ts)
            offsets.append(part.ts - since_ts + seconds)
            kw.append(part.kw)
            seconds += until_ts - since_ts
        return TrueRun(np.concatenate(offsets), np.concatenate(kw), seconds, self.pauses)


@dataclass(eq=False)
class _Booking:
    members: list[Event]
    end_ts: float | None = None

    @property
    def start_ts(self) -> float:
        return self.members[0].ts


def recorded_runs(
    events: Iterable[Event], since_ts: float, until_ts: float, batching: bool = False
) -> tuple[list[RecordedRun], list[Span]]:
    """A machine's runs and breakdowns, cut to the period.

    Repeated events are ignored. A run whose `finished` was lost ends at the next start, and a
    breakdown whose `up` was lost ends at the next sign of work. Runs that overlap are one load if
    the machine is `batching`. Otherwise each moment belongs to the open run that began last.
    """
    bookings, downs = _bookings(events, until_ts)
    found, seen = [], set[_Booking]()
    for booking, since, until in _in_turn(_as_loads(bookings) if batching else bookings, until_ts):
        spans = gaps_between(downs, max(since, since_ts), min(until, until_ts))
        if sum(b - a for a, b in spans) >= _SHORTEST_RUN_SECONDS:
            found.append(RecordedRun(booking.members, spans, booking in seen))
            seen.add(booking)
    cut = ((max(since, since_ts), min(until, until_ts)) for since, until in downs)
    return found, [(since, until) for since, until in cut if since < until]


def as_metered(runs: Sequence[RecordedRun], power: Trace, calendar: Calendar) -> list[RecordedRun]:
    """The runs without the time in which, by the meter, they were only booked or paused."""
    working_kw = _mean_kw(power, [span for run in runs if not run.resumed for span in run.spans])
    return [
        _paused(run, power, calendar)
        for run in runs
        if not run.resumed or _mean_kw(power, run.spans) > _WORKING_SHARE * working_kw
    ]


def _paused(run: RecordedRun, power: Trace, calendar: Calendar) -> RecordedRun:
    if calendar.rule != "pause":
        return run
    spans = [part for span in run.spans for part in calendar.open_spans(*span)]
    closed = [part for span in run.spans for part in calendar.closed(*span)]
    in_hours = bool(spans) and (spans[0][0], spans[-1][1]) == (run.start_ts, run.end_ts)
    if in_hours and _mean_kw(power, closed) <= _WORKING_SHARE * _mean_kw(power, spans):
        return run._replace(spans=spans, pauses=True)
    return run


def _mean_kw(power: Trace, spans: Sequence[Span]) -> float:
    if not spans:
        return 0.0
    edges = np.unique(spans)
    so_far = np.append(0, np.cumsum(power.means(edges) * np.diff(edges)))
    return float(np.diff(np.interp(spans, edges, so_far)).sum() / np.diff(spans).sum())


def _bookings(events: Iterable[Event], until_ts: float) -> tuple[list[_Booking], list[Span]]:
    """Each `started` with its `finished`, and each `down` with its end."""
    bookings, unfinished, downs = list[_Booking](), list[_Booking](), list[Span]()
    down_ts: float | None = None
    distinct = dict.fromkeys(e._replace(ts=round(e.ts, 3)) for e in events if e.type in _ORDER)
    for event in sorted(distinct, key=lambda event: (event.ts, _ORDER[event.type])):
        if event.type == "down":
            down_ts = event.ts if down_ts is None else down_ts
            continue
        if down_ts is not None:
            downs.append((down_ts, event.ts))
            down_ts = None
        same = next(
            (b for b in reversed(unfinished) if _may_be_the_same(event, b.members[0])), None
        )
        if event.type == "finished" and same:
            same.end_ts = event.ts
            unfinished.remove(same)
        elif event.type == "started":
            if same and event.job and _work_of(event) == _work_of(same.members[0]):
                # After a breakdown, a second `started` means that the work was begun afresh.
                if same is bookings[-1] and not (downs and same.start_ts < downs[-1][0]):
                    continue
                unfinished.remove(same)
            bookings.append(_Booking([event]))
            unfinished = [*unfinished[-_MOST_OPEN_BOOKINGS:], bookings[-1]]
    return bookings, downs + ([] if down_ts is None else [(down_ts, until_ts)])


def _work_of(event: Event) -> tuple[str | None, int | None, str | None]:
    return event.job, event.operation, event.operation_id


def _may_be_the_same(one: Event, other: Event) -> bool:
    pairs = zip(_work_of(one), _work_of(other), strict=True)
    return all(a is None or b is None or a == b for a, b in pairs)


def _as_loads(bookings: Iterable[_Booking]) -> list[_Booking]:
    loads: list[_Booking] = []
    for booking in bookings:
        if loads:
            load = loads[-1]
            ends = [each.end_ts for each in (load, booking) if each.end_ts is not None]
            loading = _LOADING_SHARE * (min(ends) - load.start_ts) if ends else _LOADING_SECONDS
            if booking.start_ts <= load.start_ts + loading:
                load.members += booking.members
                load.end_ts = max(ends, default=None)
                continue
        loads.append(booking)
    return loads


def _in_turn(bookings: list[_Booking], until_ts: float) -> Iterator[tuple[_Booking, float, float]]:
    """Who has the machine, from when to when."""
    waiting: list[tuple[_Booking, float]] = []
    for booking, following in pairwise([*bookings, None]):
        assert booking is not None
        ts, next_ts = booking.start_ts, following.start_ts if following else math.inf
        end_ts = min(next_ts, until_ts) if booking.end_ts is None else booking.end_ts
        waiting.append((booking, end_ts))
        while waiting and ts < next_ts:
            latest, end_ts = waiting[-1]
            if end_ts > ts:
                yield latest, ts, min(end_ts, next_ts)
                ts = min(end_ts, next_ts)
            if end_ts <= next_ts:
                waiting.pop()
