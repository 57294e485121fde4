"""Reads one stretch of one machine's history: when it worked, was off and restarted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from twin.learning.measuring import Scan, Sighted, measure
from twin.learning.readings import Held
from twin.learning.runs import bookings, breaks
from twin.learning.runs.events import Found, Told
from twin.learning.runs.timing import on_time
from twin.learning.states import rests, spans
from twin.learning.states.bursts import LONGEST_OUTAGE_SECONDS, find_runs
from twin.learning.states.rests import Warming
from twin.learning.subject import Subject
from twin.learning.tally import tallies
from twin.model.arrays import Floats
from twin.telemetry import Event, PowerSeries

_LATEST_EVENTS = 400


def books_late(held: Held, events: Sequence[Event], subject: Subject) -> bool:
    """Whether this machine's starts and finishes are stamped well after they happened."""
    if subject.levels.step_kw or not events or not len(held.kw):
        return False
    events = events[-_LATEST_EVENTS:]
    held = held.between(events[0].ts - 2 * bookings.LATEST_SECONDS, held.edges[-1])
    work = _work(subject.steady(held).held, subject)
    return bookings.are_late(events, work, subject.doubt_seconds(held))


def scan_with_events(
    series: PowerSeries, read: Held, told: Told, subject: Subject, until_ts: float
) -> Scan:
    """The events say when the machine worked, but the power mends late and missing ones."""
    levels, level = subject.levels, subject.steady(read)
    held = level.held
    if levels.books_late:
        events = bookings.on_the_edges(
            told.events, _work(held, subject), subject.doubt_seconds(held)
        )
        told = subject.told(sorted(events, key=lambda event: event.ts), until_ts)
    runs = told.runs
    if not levels.step_kw and any(run.set_aside for run in runs):
        work = _work(held, subject)
        runs = bookings.completed(runs, work, subject.doubt_seconds(held))
    busy = spans.union(told.labels.working, told.labels.unclear)
    off = rests.off_spans(held, levels, busy)[-rests.KEPT_SPELLS :]
    starts = [run.start_ts for run in runs if run.set_aside != "no start"]
    starts += [] if told.open_ts is None else [told.open_ts]
    ready_ts = rests.warming_ends(held, levels, off, np.array(starts), np.array(told.on_times))
    timed = read
    if not levels.step_kw:
        timed = on_time(series, read, np.unique([*starts, *(run.end_ts for run in runs)]))
    sighted = Sighted(runs, told.open_ts, spans.union(busy, told.labels.off), off, ready_ts)
    scan = measure(timed, level if timed is read else subject.steady(timed), sighted, subject)
    return scan._replace(warmings=_warmings(read, off, ready_ts))


def scan_power(read: Held, told: Told, subject: Subject, until_ts: float) -> Scan:
    """Only the power says when the machine worked, though events may tell of stops."""
    levels, level = subject.levels, subject.steady(read)
    held = level.held
    busy = found = _work(held, subject)
    off = rests.off_spans(held, levels, busy)
    on_times = np.array(told.on_times)
    if levels.idle_kw is not None and len(off) and len(found):
        found, warm_times = rests.without_warming(
            held, found, off, on_times, subject.restart_seconds
        )
        on_times = np.union1d(on_times, warm_times)
    off = off[-rests.KEPT_SPELLS :]
    ready_ts = rests.warming_ends(held, levels, off, found[:, 0], on_times)
    open_ts, last_ts = None, held.edges[-1]
    if len(found) and found[-1, 1] >= last_ts - levels.pause_seconds:
        working = held.kw[-1] > levels.working_above_kw
        if until_ts - found[-1, 1] <= (LONGEST_OUTAGE_SECONDS if working else levels.pause_seconds):
            open_ts, found = float(found[-1, 0]), found[:-1]
    runs = subject.catalogue.match(found, held)
    _mark_cut_off(held, runs)
    not_idle = spans.union(busy, told.labels.off, told.labels.unclear)
    scan = measure(read, level, Sighted(runs, open_ts, not_idle, off, ready_ts), subject)
    return scan._replace(warmings=_warmings(read, off, ready_ts))


def scan_without_levels(held: Held, told: Told, subject: Subject, until_ts: float) -> Scan:
    """One steady power could be any state, unless it is near the typed idle power."""
    everything = np.ones(len(held.kw), bool)
    if not subject.levels.idle_kw:
        return Scan(
            {}, held, [], [], [], None, tallies(held, np.empty((0, 2)), everything, until_ts)
        )
    scan = scan_power(held, told, subject, until_ts)
    rows = [row._replace(run_kwh=0, unknown_kwh=row.run_kwh) for row in scan.tallies]
    return scan._replace(runs={}, open_ts=None, tallies=rows)


def _work(held: Held, subject: Subject) -> Floats:
    """The spans of work in steady power."""
    paused = breaks.breaks_taken(held, subject.calendar, subject.levels.working_above_kw)
    return breaks.joined_over(find_runs(held, subject.levels), paused, held.lag_seconds)


def _mark_cut_off(held: Held, runs: list[Found]) -> None:
    """Set aside a run that the readings begin or end in, unless it is as long as the others."""
    seconds = [run.end_ts - run.start_ts for run in runs]
    for index, reason in ((0, "no start"), (-1, "no finish")) if runs else ():
        at_edge = held.edges[index] in (runs[index].start_ts, runs[index].end_ts)
        if at_edge and seconds[index] < 0.9 * np.median(seconds):
            runs[index] = runs[index]._replace(set_aside=reason)


def _warmings(held: Held, off: Floats, ready_ts: Floats) -> list[Warming]:
    """The restarts that the meter saw from just before their start to their end."""
    edges = np.column_stack((off[:, 1], ready_ts))[~np.isnan(ready_ts)]
    with_lead = edges - np.array([1.0, 0.0])
    seen = edges[held.known_seconds(with_lead)[:, 0] >= spans.lengths(with_lead) - 0.5]
    rows = np.column_stack((seen[:, 1], spans.lengths(seen), held.kwh(seen)[:, 0].round(7)))
    return [Warming(*row) for row in rows.tolist()]
