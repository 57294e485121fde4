"""A machine that pauses for breaks: the break is no part of a run, and does not end it."""

from __future__ import annotations

import numpy as np

from twin.learning.readings import Held
from twin.learning.states import spans
from twin.model.arrays import Floats
from twin.model.calendar import Calendar

_STOPS_WITHIN_SECONDS = 180
_RESUMES_WITHIN_SECONDS = 300


def breaks_taken(held: Held, calendar: Calendar | None, working_above_kw: float) -> Floats:
    """The closed times in which the machine really stopped."""
    if calendar is None:
        return np.empty((0, 2))
    closed = spans.spans_of(calendar.closed(float(held.edges[0]), float(held.edges[-1])))
    busy_seconds = held.total(held.seconds * (held.kw > working_above_kw), closed)[:, 0]
    return closed[busy_seconds < 0.5 * spans.lengths(closed)]


def joined_over(work: Floats, breaks: Floats, lag_seconds: float) -> Floats:
    """Bursts that stop for a break and go on after it are one run."""
    if len(work) < 2 or not len(breaks):
        return work
    gaps = np.column_stack((work[:-1, 1], work[1:, 0]))
    own = breaks[np.searchsorted(breaks[:, 1], gaps.mean(axis=1)).clip(0, len(breaks) - 1)]
    reach = np.array([_STOPS_WITHIN_SECONDS, _RESUMES_WITHIN_SECONDS]) + lag_seconds
    return spans.joined(work, np.where((np.abs(gaps - own) <= reach).all(axis=1), np.inf, 0))


def within(breaks: Floats, start_ts: float, end_ts: float) -> tuple[tuple[float, float], ...]:
    """The breaks that a run went on after."""
    own = breaks[(breaks[:, 0] > start_ts) & (breaks[:, 1] < end_ts)]
    return tuple(map(tuple, own.tolist()))
