"""From one machine's events to the runs and breakdowns that they describe."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simulator.plant.truth import Run
from simulator.trace import Trace
from twin.model.calendar import Span, gaps_between
from twin.telemetry import Event

_ORDER = {"finished": 0, "up": 1, "started": 2, "down": 3}
_SHORTEST_RUN_SECONDS = 0.5


class Stint(NamedTuple):
    """One recorded run: the event that began it, and the spans in which it really worked."""

    started: Event
    spans: list[Span]

    @property
    def start_ts(self) -> float:
        return self.spans[0][0]

    @property
    def end_ts(self) -> float:
        return self.spans[-1][1]

    def run(self, power: Trace) -> Run:
        """What it drew, with its breakdowns cut out."""
        offsets, kw, seconds = [], [], 0.0
        for since_ts, until_ts in self.spans:
            part = power.between(since_ts, until_ts)
            offsets.append(part.ts - since_ts + seconds)
            kw.append(part.kw)
            seconds += until_ts - since_ts
        return Run(np.concatenate(offsets), np.concatenate(kw), seconds)


def stints(
    events: Iterable[Event], since_ts: float, until_ts: float
) -> tuple[list[Stint], list[Span]]:
    """A machine's runs and breakdowns, cut to the period.

    Repeated events are ignored. A run whose `finished` was lost ends at the next start, and a
    breakdown whose `up` was lost ends at the next sign of work.
    """
    runs: list[tuple[Event, float]] = []
    downs: list[Span] = []
    running: Event | None = None
    down_ts: float | None = None
    events = [event._replace(ts=round(event.ts, 3)) for event in events if event.type in _ORDER]
    for event in sorted(events, key=lambda event: (event.ts, _ORDER[event.type])):
        if event.type == "down":
            down_ts = event.ts if down_ts is None else down_ts
            continue
        if down_ts is not None:
            downs.append((down_ts, event.ts))
            down_ts = None
        if event.type == "finished" and running and _may_be_the_same(event, running):
            runs.append((running, event.ts))
            running = None
        elif event.type == "started" and not (running and event.job and event[3:5] == running[3:5]):
            if running:
                runs.append((running, event.ts))
            running = event
        elif event.type == "started" and running and _begins_again(event, running, downs):
            runs.append((running, event.ts))
            running = event
    if running:
        runs.append((running, until_ts))
    if down_ts is not None:
        downs.append((down_ts, until_ts))
    found = []
    for started, end_ts in runs:
        spans = gaps_between(downs, max(started.ts, since_ts), min(end_ts, until_ts))
        if sum(until - since for since, until in spans) >= _SHORTEST_RUN_SECONDS:
            found.append(Stint(started, spans))
    cut = ((max(since, since_ts), min(until, until_ts)) for since, until in downs)
    return found, [(since, until) for since, until in cut if since < until]


def _may_be_the_same(one: Event, other: Event) -> bool:
    pairs = ((one.job, other.job), (one.operation, other.operation))
    return all(a is None or b is None or a == b for a, b in pairs)


def _begins_again(event: Event, running: Event, downs: list[Span]) -> bool:
    """After a breakdown, a second `started` means that the operation was begun afresh."""
    return bool(downs) and running.ts < downs[-1][0] <= event.ts
