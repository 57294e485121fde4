"""Measures the runs and the rests that a scan has found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.runs import breaks
from twin.learning.runs.events import Found
from twin.learning.runs.ledger import MeasuredRun
from twin.learning.runs.order import Key
from twin.learning.runs.tracked import Followed, before_the_next, not_followed, snapped
from twin.learning.states import rests, spans
from twin.learning.states.bursts import bursts
from twin.learning.states.cycling import Levelled, as_it_is
from twin.learning.states.rests import Spell, Warming
from twin.learning.subject import Subject
from twin.learning.tally import Tally, tallies
from twin.model.arrays import Floats
from twin.model.scenario import LONGEST_RUN_MINUTES

_MOST_SILENT_SHARE = 0.25
_TRACKED_DOUBT_SECONDS = 150
_LONGEST_AWAITED_SECONDS = 86_400
_AFTER_SECONDS = 2 * 3600
"""For this long after a run, idling counts as idling after that job."""


class Scan(NamedTuple):
    """What one stretch showed."""

    runs: dict[Key, list[MeasuredRun]]
    held: Held
    """The power to trace those runs from."""
    idle: list[Spell]
    off: list[Spell]
    warmings: list[Warming]
    open_ts: float | None
    """When the run that is still going began."""
    tallies: list[Tally]


class Sighted(NamedTuple):
    """When a machine did what, as far as events and power show it."""

    runs: list[Found]
    open_ts: float | None
    busy: Floats
    """The spans in which it did not rest, or may not have."""
    off: Floats
    ready_ts: Floats
    """When the restart after each span off was over, or NaN."""


def measure(held: Held, level: Levelled, sighted: Sighted, subject: Subject) -> Scan:
    """`level` is `held` made steady."""
    levels, off = subject.levels, sighted.off
    tracked = _tracked(level.held, subject)
    found: list[Found | Followed] = [*not_followed(sighted.runs, tracked), *tracked]
    if tracked:
        found.sort(key=lambda run: run.end_ts)
    edges = np.column_stack(([run.start_ts for run in found], [run.end_ts for run in found]))
    paused = breaks.breaks_taken(level.held, subject.calendar, levels.working_above_kw)
    runs = _measured(held, found, edges, paused, subject)

    stopped = np.column_stack((off[:, 0], np.fmax(off[:, 1], sighted.ready_ts)))
    not_idle = spans.union(sighted.busy, edges, stopped)
    work = _sustained_work(level.held, subject)
    resting = ~spans.steps_in(held, work)
    since_ts = off[0, 0] if len(off) == rests.KEPT_SPELLS else held.edges[0]
    gaps = spans.outside(not_idle, since_ts, held.edges[-1])
    if levels.step_kw:
        idle = rests.spells(held, as_it_is(held), gaps, resting, coarse=True)
    else:
        idle = _after_runs(rests.spells(held, level, gaps, resting), runs, off)

    # Work that is still going on is not yet unexplained.
    going_ts = work[-1, 0] if len(work) and work[-1, 1] >= held.edges[-1] else np.inf
    going_ts = max(going_ts, held.edges[-1] - _LONGEST_AWAITED_SECONDS, edges.max(initial=0))
    until_ts = going_ts if sighted.open_ts is None else min(going_ts, sighted.open_ts)
    unknown = ~resting & ~spans.steps_in(held, spans.union(stopped))
    return Scan(
        runs,
        level.held if levels.step_kw else held,
        idle,
        rests.spells(held, level, off, resting),
        [],
        sighted.open_ts,
        tallies(held, edges, unknown, max(until_ts, edges.max(initial=0))),
    )


def _tracked(held: Held, subject: Subject) -> list[Followed]:
    """The tracked runs. The edges of new ones are a little off, and the power corrects them."""
    levels, new = subject.levels, list(subject.handed_over)
    if new:
        work = bursts(held, held.kw > levels.working_above_kw, 0)
        work = work[spans.lengths(work) > 30]
        new = [snapped(run, work, _TRACKED_DOUBT_SECONDS) for run in new]
        new = [before_the_next(run, held, _TRACKED_DOUBT_SECONDS) for run in new]
    return sorted([*subject.tracked, *new], key=lambda run: run.end_ts)


def _measured(
    held: Held, found: list[Found | Followed], edges: Floats, paused: Floats, subject: Subject
) -> dict[Key, list[MeasuredRun]]:
    kwh = held.kwh(edges, bridged=True)[:, 0].clip(0).round(7).tolist()
    known_seconds, pauses = held.known_seconds(edges)[:, 0].tolist(), len(paused)
    runs: dict[Key, list[MeasuredRun]] = {}
    for each, energy, known in zip(found, kwh, known_seconds, strict=True):
        start_ts, end_ts = each.start_ts, each.end_ts
        seconds = end_ts - start_ts
        if stops := breaks.within(paused, start_ts, end_ts) if pauses else ():
            own = np.array(stops)
            seconds -= float(spans.lengths(own).sum())
            known -= float(held.known_seconds(own).sum())
            energy = round(max(0, energy - float(held.kwh(own, bridged=True).sum())), 7)
        reason = _fault(seconds, energy, seconds - known > _MOST_SILENT_SHARE * seconds)
        if isinstance(each, Followed):
            key, order = each.key, each.order
        else:
            reason = each.set_aside or reason
            kw = np.nan if reason else energy * 3600 / seconds
            key, order = subject.catalogue.name(each, seconds, kw)
        run = MeasuredRun(start_ts, end_ts, energy, reason, "", order, None, stops)
        runs.setdefault(key, []).append(run)
    return runs


def _after_runs(idle: list[Spell], runs: dict[Key, list[MeasuredRun]], off: Floats) -> list[Spell]:
    """Each spell with the run that it follows."""
    since_ts = (idle[0].end_ts if idle else np.inf) - _AFTER_SECONDS - 1
    key_at = {run.end_ts: key for key in runs for run in runs[key] if run.end_ts >= since_ts}
    ends = np.sort(np.concatenate((list(key_at), off[:, 1], [-np.inf])))
    last_times = ends[np.searchsorted(ends, [spell.end_ts - 1 for spell in idle]) - 1].tolist()
    return [
        spell._replace(after=key_at.get(ts)) if spell.end_ts - ts <= _AFTER_SECONDS else spell
        for spell, ts in zip(idle, last_times, strict=True)
    ]


def _sustained_work(held: Held, subject: Subject) -> Floats:
    """Far above idle is work, whether or not it was booked. A short pulse is a part of resting."""
    levels = subject.levels
    high_kw = max(levels.working_above_kw, min(3 * (levels.idle_kw or 0), 0.4 * levels.high_kw))
    high_kw = max(high_kw, 2.5 * levels.step_kw)
    work = bursts(held, held.kw > high_kw, max(20, levels.cycle_seconds / 3))
    long = spans.lengths(work) > subject.longest_pulse_seconds
    return work[long | (work[:, 1] >= held.edges[-1])]


def _fault(seconds: float, kwh: float, silent: bool) -> str | None:
    if not 1 <= seconds <= LONGEST_RUN_MINUTES * 60:
        return "aborted" if seconds < 1 else "outlier"
    return "gap" if silent else "no power" if kwh <= 0 else None
