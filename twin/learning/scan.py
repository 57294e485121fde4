"""Reads one stretch of one machine's history: its runs, its spells at rest and its restarts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.runs.events import Found, Told
from twin.learning.runs.ledger import Run
from twin.learning.runs.naming import Catalogue
from twin.learning.runs.order import Key
from twin.learning.runs.timing import on_time
from twin.learning.runs.tracked import Followed, not_followed, snapped
from twin.learning.states import rests, spans
from twin.learning.states.bursts import LONGEST_OUTAGE_SECONDS, bursts, find_runs
from twin.learning.states.cycling import LONGEST_PULSE_SECONDS, Levelled, as_it_is, levelled
from twin.learning.states.rests import Spell, Warming
from twin.model.arrays import Flags, Floats
from twin.model.scenario import LONGEST_RUN_MINUTES
from twin.telemetry import PowerSeries

_MOST_SILENT_SHARE = 0.25
_TRACKED_DOUBT_SECONDS = 150
_AFTER_SECONDS = 2 * 3600
"""For this long after a run, idling counts as idling after that job."""


class Scan(NamedTuple):
    """What one stretch showed."""

    runs: dict[Key, list[Run]]
    held: Held
    """The power to trace those runs from."""
    idle: list[Spell]
    off: list[Spell]
    warmings: list[Warming]
    open_ts: float | None
    """When the run that is still going began."""


class Subject(NamedTuple):
    """What is known of a machine beforehand."""

    levels: Levels
    catalogue: Catalogue
    restart_seconds: float | None
    tracked: Sequence[Followed] = ()
    """The tracked runs that were measured before."""
    handed_over: Sequence[Followed] = ()

    def without_cycles(self, held: Held) -> Levelled:
        """The power by which to tell its states apart."""
        if not self.levels.cycle_seconds:
            return as_it_is(held)
        return levelled(held, longest_pulse_seconds(self.catalogue), least_cycles=3)


def longest_pulse_seconds(catalogue: Catalogue) -> float:
    """A row of short jobs is no duty cycle."""
    return min(LONGEST_PULSE_SECONDS, 0.5 * catalogue.shortest_seconds)


def scan_with_events(series: PowerSeries, held: Held, told: Told, subject: Subject) -> Scan:
    """The events say when the machine worked."""
    read, level = held, subject.without_cycles(held)
    held = level.held
    busy = spans.union(told.labels.working, told.labels.unclear)
    off = rests.off_spans(held, subject.levels, busy)[-rests.KEPT_SPELLS :]
    starts = [run.start_ts for run in told.runs if run.set_aside != "no start"]
    starts += [] if told.open_ts is None else [told.open_ts]
    ready_ts = rests.warming_ends(
        held, subject.levels, off, np.array(starts), np.array(told.on_times)
    )
    times = np.unique([*starts, *(run.end_ts for run in told.runs)])
    not_idle = spans.union(busy, told.labels.off)
    timed = on_time(series, read, times)
    level = level if timed is read else subject.without_cycles(timed)
    scan = _measure(timed, level, told.runs, not_idle, (off, ready_ts), subject)
    return scan._replace(warmings=_warmings(read, off, ready_ts), open_ts=told.open_ts)


def scan_power(held: Held, told: Told, subject: Subject, until_ts: float) -> Scan:
    """Only the power says when the machine worked, though events may tell of stops."""
    read, level = held, subject.without_cycles(held)
    levels, held = subject.levels, level.held
    busy = found = find_runs(held, levels)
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
    scan = _measure(read, level, runs, not_idle, (off, ready_ts), subject)
    return scan._replace(warmings=_warmings(read, off, ready_ts), open_ts=open_ts)


def _mark_cut_off(held: Held, runs: list[Found]) -> None:
    """Set aside a run that the readings begin or end in, unless it is as long as the others."""
    seconds = [run.end_ts - run.start_ts for run in runs]
    for index, reason in ((0, "no start"), (-1, "no finish")) if runs else ():
        at_edge = held.edges[index] in (runs[index].start_ts, runs[index].end_ts)
        if at_edge and seconds[index] < 0.9 * np.median(seconds):
            runs[index] = runs[index]._replace(set_aside=reason)


def _tracked(held: Held, subject: Subject) -> list[Followed]:
    """The tracked runs. The edges of new ones are a little off, and the power corrects them."""
    levels, new = subject.levels, list(subject.handed_over)
    if new:
        work = bursts(held, held.kw > levels.working_above_kw, 0)
        work = work[spans.lengths(work) > 30]
        new = [snapped(run, work, _TRACKED_DOUBT_SECONDS) for run in new]
    return sorted([*subject.tracked, *new], key=lambda run: run.end_ts)


def _measure(
    held: Held,
    level: Levelled,
    found: list[Found],
    busy: Floats,
    stops: tuple[Floats, Floats],
    subject: Subject,
) -> Scan:
    """`stops` are the spans off, and when the machine was ready after each."""
    off, ready_ts = stops
    tracked = _tracked(level.held, subject)
    own: list[Found | Followed] = [*not_followed(found, tracked), *tracked]
    if tracked:
        own.sort(key=lambda run: run.end_ts)
        busy = spans.union(busy, spans.spans_of(run[:2] for run in tracked))
    edges = np.column_stack(([run.start_ts for run in own], [run.end_ts for run in own]))
    seconds, kwh = spans.lengths(edges), held.kwh(edges, bridged=True)[:, 0].clip(0).round(7)
    silent = seconds - held.known_seconds(edges)[:, 0] > _MOST_SILENT_SHARE * seconds
    runs: dict[Key, list[Run]] = {}
    keys = []
    for run, length, energy, gap in zip(
        own, seconds.tolist(), kwh.tolist(), silent.tolist(), strict=True
    ):
        if isinstance(run, Followed):
            reason, key, order = _fault(length, energy, gap), run.key, run.order
        else:
            reason = run.set_aside or _fault(length, energy, gap)
            key, order = subject.catalogue.name(run, np.nan if reason else energy * 3600 / length)
        keys.append(key)
        runs.setdefault(key, []).append(Run(run.start_ts, run.end_ts, energy, reason, "", order))

    off_until_ready = np.column_stack((off[:, 0], np.fmax(off[:, 1], ready_ts)))
    not_idle = spans.union(busy, off_until_ready)
    resting = ~_in_untold_work(level.held, subject)
    since_ts = off[0, 0] if len(off) == rests.KEPT_SPELLS else held.edges[0]
    idle = rests.spells(held, level, spans.outside(not_idle, since_ts, held.edges[-1]), resting)
    ends = np.sort(np.concatenate((edges[:, 1], off[:, 1], [-np.inf])))
    key_at = dict(zip(edges[:, 1].tolist(), keys, strict=True))
    for index, spell in enumerate(idle):
        last_ts = ends[np.searchsorted(ends, spell.end_ts - 1) - 1]
        if spell.end_ts - last_ts <= _AFTER_SECONDS:
            idle[index] = spell._replace(after=key_at.get(last_ts))
    return Scan(runs, held, idle, rests.spells(held, level, off, resting), [], None)


def _in_untold_work(held: Held, subject: Subject) -> Flags:
    """Far above idle is work, though nothing told of it. A short pulse is a part of resting."""
    levels = subject.levels
    high_kw = max(levels.working_above_kw, min(3 * (levels.idle_kw or 0), 0.4 * levels.high_kw))
    work = bursts(held, held.kw > high_kw, max(20, levels.cycle_seconds / 3))
    long = spans.lengths(work) > longest_pulse_seconds(subject.catalogue)
    return spans.covers(work[long | (work[:, 1] >= held.edges[-1])], held.edges[:-1])


def _fault(seconds: float, kwh: float, silent: bool) -> str | None:
    if not 1 <= seconds <= LONGEST_RUN_MINUTES * 60:
        return "aborted" if seconds < 1 else "outlier"
    return "gap" if silent else "no power" if kwh <= 0 else None


def _warmings(held: Held, off: Floats, ready_ts: Floats) -> list[Warming]:
    """The restarts that the meter saw from just before their start to their end."""
    edges = np.column_stack((off[:, 1], ready_ts))[~np.isnan(ready_ts)]
    with_lead = edges - np.array([1.0, 0.0])
    seen = edges[held.known_seconds(with_lead)[:, 0] >= spans.lengths(with_lead) - 0.5]
    rows = np.column_stack((seen[:, 1], spans.lengths(seen), held.kwh(seen)[:, 0].round(7)))
    return [Warming(*row) for row in rows.tolist()]
