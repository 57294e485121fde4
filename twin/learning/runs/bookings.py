"""Mends runs that people booked late or not at all. Power says when, and events say what."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from twin.learning.runs.events import Found
from twin.model.arrays import Floats
from twin.telemetry import Event

LATEST_SECONDS = 1800
"""A booking is at most this late."""

_EARLIEST_SECONDS = 300
_LATE_STARTS, _LATE_FINISHES = 0.25, 0.15
"""The shares that must be late. A warm-up makes some starts look late, too."""
_SIDES = {"started": 0, "finished": 1}


def are_late(events: Sequence[Event], work: Floats, doubt_seconds: float) -> bool:
    """Whether bookings trail the edges of the bursts of `work` by more than the meter's doubt.

    A programme that ends in a quiet phase trails too, but only at its end, and always alike.
    """
    lags: tuple[list[float], list[float]] = ([], [])
    for event, moved in zip(events, on_the_edges(events, work, doubt_seconds), strict=True):
        if event.type in _SIDES:
            lags[_SIDES[event.type]].append(event.ts - moved.ts)
    starts, ends = map(np.array, lags)
    if not len(starts) or not len(ends) or np.mean(ends > doubt_seconds) < _LATE_FINISHES:
        return False
    late = ends[ends > doubt_seconds]
    uneven = len(late) >= 3 and np.median(np.abs(late / np.median(late) - 1)) > 0.2
    return bool(uneven or np.mean(starts > doubt_seconds) >= _LATE_STARTS)


def on_the_edges(events: Sequence[Event], work: Floats, doubt_seconds: float) -> list[Event]:
    """Each start and finish at the last rise or fall before its stamp, in the same order.

    An edge belongs to the first job that claims it. A booking that finds none may be a little
    early. Work that follows with no pause has no edge, and keeps its stamps.
    """
    stamps = np.array([event.ts for event in events]) + min(doubt_seconds, 90)
    rows = [(np.searchsorted(times, stamps) - 1).tolist() for times in work.T]
    edges, moved = work.tolist(), list(events)
    claims: dict[tuple[int, int], str | None] = {}
    started: dict[str | None, float] = {}
    for number, event in enumerate(events):
        if (side := _SIDES.get(event.type)) is None:
            continue
        last = rows[side][number]
        for row in range(max(0, last), min(last + 2, len(edges))):
            edge_ts = edges[row][side]
            if side:
                fits = edge_ts > started.get(event.job, -np.inf)
            else:  # A start that is booked long after the machine came to rest is for new work.
                fits = event.ts - edges[row][1] <= _EARLIEST_SECONDS
            near = -_EARLIEST_SECONDS <= event.ts - edge_ts <= LATEST_SECONDS
            if fits and near and claims.setdefault((side, row), event.job) == event.job:
                moved[number] = event._replace(ts=edge_ts)
                break
        if not side:
            started[event.job] = moved[number].ts
    return moved


def completed(runs: list[Found], work: Floats, doubt_seconds: float) -> list[Found]:
    """A run with one booking takes its other edge from its burst, if that is all its own."""
    if not len(work):
        return runs
    mended = list(runs)
    for index, run in enumerate(runs):
        if run.set_aside not in ("no start", "no finish"):
            continue
        side = int(run.set_aside == "no start")
        edges = work[np.abs(work[:, side] - run.start_ts).argmin()].tolist()
        before_ts = mended[index - 1].end_ts if index else -np.inf
        after_ts = runs[index + 1].start_ts if index + 1 < len(runs) else np.inf
        alone = before_ts - doubt_seconds <= edges[0] and edges[1] <= after_ts + doubt_seconds
        if alone and abs(edges[side] - run.start_ts) <= doubt_seconds:
            mended[index] = run._replace(start_ts=edges[0], end_ts=edges[1], set_aside=None)
    return mended
