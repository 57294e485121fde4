"""Spans of power as readings from which a history's readers get the same energy."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats
from twin.telemetry import PowerSeries

_FINEST_SECONDS = 60
_MOST_ADDED = 500_000
_CLOSING_SECONDS = np.array([0.002, 0.001])


def filled(start_ts: Floats, end_ts: Floats, kw: Floats, step_seconds: float) -> PowerSeries:
    """A span of over two steps is repeated at each, or it would be taken for a silence."""
    seconds = end_ts - start_ts
    long = seconds > max(2 * step_seconds, _FINEST_SECONDS)
    if not long.any():
        return PowerSeries(start_ts, kw)
    pace_seconds = max(step_seconds, _FINEST_SECONDS, seconds[long].sum() / _MOST_ADDED)
    counts = np.where(long, np.ceil(seconds / pace_seconds), 1).astype(int)
    span = np.repeat(np.arange(len(kw)), counts)
    place = np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
    return PowerSeries(start_ts[span] + place * (seconds / counts)[span], kw[span])


def closed(counter: PowerSeries) -> PowerSeries:
    """The reading that marks a counter's end becomes two, just before that instant.

    They break the pace, so that no further step is assumed, and overwrite nothing of the next file.
    """
    ts, kw = counter
    closing = ts[-1] - _CLOSING_SECONDS
    closing = closing[closing > (ts[-2] if len(ts) > 1 else np.inf)]
    return PowerSeries(np.append(ts[:-1], closing), np.append(kw[:-1], [kw[-1]] * len(closing)))
