"""Finds duty cycles, such as a thermostat's, and gives the power with each cycle at its mean."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.model.arrays import Floats, Ints

LONGEST_PULSE_SECONDS = 420.0
"""Between runs, anything longer could be a job."""

_LONGEST_PERIOD_SECONDS = 1800
_RISE_RATIO = 1.4
_PERIOD_CHANGE = 0.3
"""A cycle's length differs from the one before by at most this share."""


class Levelled(NamedTuple):
    """A meter's power without its duty cycles."""

    held: Held
    period_seconds: Floats
    """Per step, the length of the cycle that it is part of; 0 outside any."""

    def usual_period(self, since_ts: float = -np.inf, until_ts: float = np.inf) -> float:
        """The median period in a range, by time; 0 if less than a twentieth of it cycles."""
        first, last = np.searchsorted(self.held.edges[:-1], (since_ts, until_ts))
        seconds, periods = self.held.seconds[first:last], self.period_seconds[first:last]
        cycling = periods > 0
        if seconds[cycling].sum() <= 0.05 * seconds.sum():
            return 0.0
        return round(float(np.median(periods[cycling])), 1)


def as_it_is(held: Held) -> Levelled:
    """For a machine that is known not to cycle."""
    return Levelled(held, np.zeros(len(held.kw)))


def levelled(held: Held, longest_pulse_seconds: float, least_cycles: int = 4) -> Levelled:
    """A cycle is a sharp rise and a fall back, and counts in a row of others of like length."""
    kw, edges = held.kw, held.edges
    rises = kw[1:] > _RISE_RATIO * kw[:-1].clip(0) + max(0.015, 0.01 * kw.max(initial=0))
    # A meter of means shows a rise in two steps.
    first = np.flatnonzero(rises & ~np.append(False, rises)[:-1]) + 1
    if len(first) <= least_cycles:
        return as_it_is(held)
    times, low_kw = edges[first], kw[first - 1]
    period, mean_kw = np.diff(times), held.means(times)
    height_kw = np.maximum.reduceat(kw, first)[:-1] - low_kw[:-1]
    pulse_seconds = period * (mean_kw - low_kw[:-1]) / height_kw
    whole = (period <= _LONGEST_PERIOD_SECONDS) & (pulse_seconds <= longest_pulse_seconds)
    whole &= np.abs(np.diff(low_kw)) < 0.3 * height_kw
    slack = _PERIOD_CHANGE * np.minimum(period[1:], period[:-1]) + held.lag_seconds
    alike = whole[1:] & whole[:-1] & (np.abs(np.diff(period)) <= slack)
    rows = np.flatnonzero(np.diff(alike, prepend=False, append=False)).reshape(-1, 2)
    rows = rows[rows[:, 1] - rows[:, 0] >= least_cycles - 1]
    if not len(rows):
        return as_it_is(held)

    level_kw, periods = kw.copy(), np.zeros(len(kw))
    for head, tail in rows.tolist():
        gap_seconds = period[head] - pulse_seconds[head]
        before = _gap_before(held, first[head], gap_seconds, low_kw[head] + 0.3 * height_kw[head])
        after = _last_cycle(held, first, tail + 1, period[tail], mean_kw[tail], low_kw[tail])
        counts = np.diff([before, *first[head + 1 : tail + 1], after])
        level_kw[before:after] = np.repeat(mean_kw[head : tail + 1], counts)
        periods[before:after] = np.repeat(period[head : tail + 1], counts)
    return Levelled(held.with_power(level_kw), periods)


def _gap_before(held: Held, rise: int, gap_seconds: float, low_kw: float) -> int:
    """Where the row begins: with the gap before its first pulse, if that is a usual one."""
    since_ts = held.edges[rise] - 1.2 * gap_seconds - held.lag_seconds
    since = max(0, int(np.searchsorted(held.edges, since_ts)) - 1)
    high = np.flatnonzero(held.kw[since:rise] > low_kw)
    return since + int(high[-1]) + 1 if len(high) else rise if since_ts > held.edges[0] else 0


def _last_cycle(
    held: Held, first: Ints, number: int, period: float, mean_kw: float, low_kw: float
) -> int:
    """Where the row ends: after one more pulse, unless that rise is the start of something else."""
    rise = int(first[number])
    until = min(len(held.kw), int(np.searchsorted(held.edges, held.edges[rise] + period)))
    if number + 1 < len(first):
        until = min(until, int(first[number + 1]))
    above = (held.kw[rise:until] - low_kw) @ held.seconds[rise:until]
    usual_peak_kw = held.kw[first[number - 1] : rise].max()
    is_pulse = above <= 1.5 * (mean_kw - low_kw) * period
    if not is_pulse or held.kw[rise:until].max() > 1.3 * usual_peak_kw:
        return rise
    next_ts = held.edges[first[number + 1] if number + 1 < len(first) else -1]
    if next_ts <= held.edges[rise] + 1.5 * period:
        return until
    high = np.flatnonzero(held.kw[rise:until] > low_kw + 0.3 * (usual_peak_kw - low_kw))
    return rise + int(high.max(initial=-1)) + 1
