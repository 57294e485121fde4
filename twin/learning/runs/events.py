"""Pairs a machine's events into runs, though they may be doubled, out of order or alone."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from twin.learning.runs.order import BatchMember
from twin.learning.states import spans
from twin.learning.states.levels import Labels
from twin.telemetry import Event

_ECHO_SECONDS = 10
"""The same event again this soon was sent twice."""


class Found(NamedTuple):
    """A run as events or power show it, before it is measured."""

    start_ts: float
    end_ts: float
    job: str | None = None
    operation: int | str | None = None
    product: str | None = None
    set_aside: str | None = None
    quantity: float | None = None
    others: tuple[BatchMember, ...] = ()
    """The other jobs in its load."""


class Told(NamedTuple):
    """What a machine's events amount to."""

    runs: list[Found]
    open_ts: float | None
    """When the run that has not finished yet started."""
    labels: Labels
    on_times: list[float]
    events: Sequence[Event]


def read_events(
    events: Sequence[Event],
    until_ts: float,
    longest_seconds: float,
    load_seconds: float = _ECHO_SECONDS,
) -> Told:
    """A run with no end after `longest_seconds` is given up.

    Jobs that start and finish within `load_seconds` of each other are one load.
    """
    single, others = _one_job_a_load(events, load_seconds)
    runs, still_open = _pair(single)
    if others:
        runs = [run._replace(others=tuple(others.get((run.job, run.start_ts), ()))) for run in runs]
    open_ts = None
    for start in still_open:
        if start is still_open[-1] and until_ts - start.ts <= longest_seconds:
            open_ts = start.ts
        else:
            runs.append(_run(start, start, "no finish"))
    runs.sort(key=lambda run: run.start_ts)
    starts = [event.ts for event in events if event.type == "started"]
    down = list(_between(events, "down", ("up", "started"), until_ts))
    off = list(_between(events, "off", ("on", "started"), until_ts))
    for stops, reason in ((down, "breakdown"), (off, "aborted")):
        runs = list(_marked(runs, stops, reason)) if stops else runs
    unclear = down + ([] if open_ts is None else [(open_ts, math.inf)])
    for run in runs:
        if run.set_aside == "no finish":
            later = bisect_right(starts, run.start_ts)
            until = starts[later] if later < len(starts) else math.inf
            unclear.append((run.start_ts, min(until, run.start_ts + longest_seconds)))
    working = spans.spans_of(run[:2] for run in runs if run.end_ts > run.start_ts)
    labels = Labels(working, spans.spans_of(off), spans.spans_of(unclear))
    on_times = [event.ts for event in events if event.type == "on"]
    return Told(runs, open_ts, labels, on_times, events)


def _one_job_a_load(
    events: Sequence[Event], load_seconds: float
) -> tuple[Sequence[Event], dict[tuple[str | None, float], list[BatchMember]]]:
    """The events of each load's first job, and its other jobs by that job and its start."""
    starts = [event for event in events if event.type == "started" and event.job]
    if not any(b.ts - a.ts <= load_seconds and a.job != b.job for a, b in pairwise(starts)):
        return events, {}
    waiting: dict[str | None, Event] = {}
    finish_of: dict[Event, Event] = {}
    for event in events:
        if event.type == "started":
            waiting[event.job] = event
        elif event.type == "finished" and event.job in waiting:
            finish_of[waiting.pop(event.job)] = event
    others, dropped, first = defaultdict(list), set(), starts[0]
    for start in starts[1:]:
        own, firsts = finish_of.get(start), finish_of.get(first)
        together = start.ts - first.ts <= load_seconds and start.job != first.job
        if together and firsts and start.ts < firsts.ts:
            together = own is None or abs(own.ts - firsts.ts) <= load_seconds
        elif firsts or own:
            together = False
        if together:
            others[first.job, first.ts].append(
                BatchMember(start.job, (own and own.quantity) or start.quantity)
            )
            dropped |= {start, own}
        else:
            first = start
    return [event for event in events if event not in dropped], others


def _pair(events: Sequence[Event]) -> tuple[list[Found], list[Event]]:
    """The runs, and the starts that still wait for their finish."""
    runs: list[Found] = []
    waiting: list[Event] = []
    finished: Event | None = None
    # At one instant, a finish comes before a start.
    work = [event for kind in ("finished", "started") for event in events if event.type == kind]
    for event in sorted(work, key=attrgetter("ts")):
        own = None
        for start in waiting:
            own = start if _same_work(start, event) else own
        if event.type == "started":
            if own and event.ts - own.ts <= _ECHO_SECONDS:
                continue
            # One earlier start may still get its finish: the two can arrive swapped.
            for lost in [start for start in waiting if start is own or start is not waiting[-1]]:
                runs.append(_run(lost, lost, "no finish"))
                waiting.remove(lost)
            waiting.append(event)
        elif own:
            if own is waiting[-1] and len(waiting) > 1:
                lost = waiting.pop(0)
                runs.append(_run(lost, lost, "no finish"))
            waiting.remove(own)
            overlap_seconds = event.ts - waiting[-1].ts if waiting else 0
            overlaps = overlap_seconds > max(_ECHO_SECONDS, 0.1 * (event.ts - own.ts))
            runs.append(_run(own, event, "overlap" if overlaps else None))
            finished = event
        elif not (finished and _is_echo(finished, event)):
            runs.append(_run(event, event, "no start"))
            finished = event
    return runs, waiting


def _same_work(one: Event, other: Event) -> bool:
    """What one of them leaves out does not tell them apart."""
    if one.job is not None and other.job is not None and one.job != other.job:
        return False
    first, second = one.operation_id or one.operation, other.operation_id or other.operation
    return first is None or second is None or first == second


def _is_echo(first: Event, again: Event) -> bool:
    return _same_work(first, again) and (
        again.job is not None or again.ts - first.ts <= _ECHO_SECONDS
    )


def _run(start: Event, end: Event, set_aside: str | None) -> Found:
    return Found(
        start.ts,
        end.ts,
        start.job or end.job,
        start.operation_id or start.operation or end.operation_id or end.operation,
        start.product or end.product,
        set_aside,
        end.quantity or start.quantity,
    )


def _between(
    events: Sequence[Event], opener: str, closers: tuple[str, ...], until_ts: float
) -> Iterator[tuple[float, float]]:
    since_ts = None
    for event in events:
        if event.type == opener and since_ts is None:
            since_ts = event.ts
        elif event.type in closers and since_ts is not None:
            yield since_ts, event.ts
            since_ts = None
    if since_ts is not None:
        yield since_ts, max(since_ts, until_ts)


def _marked(runs: list[Found], stops: list[tuple[float, float]], reason: str) -> Iterator[Found]:
    """Set aside the runs in which a stop began. One at the very end only follows its run."""
    times = [since_ts for since_ts, _ in stops] + [math.inf]
    for run in runs:
        stopped = times[bisect_right(times, run.start_ts)] < run.end_ts - _ECHO_SECONDS
        yield run._replace(set_aside=reason) if stopped and not run.set_aside else run
