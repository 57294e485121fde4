"""Reads a meter's history in batches of bounded size, and skips the years in which it has none."""

from __future__ import annotations

import numpy as np

from twin.telemetry import History, PowerSeries

_PIECE_SECONDS = 7 * 86_400
_BATCH_READINGS = 400_000


def last_reading_ts(history: History, meter: str, before_ts: float) -> float | None:
    """When the meter last reported before that time."""
    ts = history.power(meter, before_ts, before_ts).ts
    return float(ts[-1]) if len(ts) else None


def read_batch(
    history: History, meter: str, since_ts: float, at_least_ts: float, until_ts: float
) -> tuple[PowerSeries, float]:
    """Readings from the last before `since_ts` on, and the time up to which they are complete.

    That is `until_ts`, or earlier once there are enough readings after `at_least_ts`.
    """
    pieces: list[PowerSeries] = []
    count = 0
    while True:
        end_ts = min(until_ts, since_ts + _PIECE_SECONDS)
        ts, kw = history.power(meter, since_ts, end_ts)
        own = ts >= since_ts
        keep = np.isfinite(kw) & (own | (not pieces))
        pieces.append(PowerSeries(ts[keep], kw[keep]))
        count += int(np.count_nonzero(ts >= at_least_ts))
        since_ts = end_ts if own.any() else _silence_end(history, meter, end_ts, until_ts)
        if since_ts >= until_ts or count >= _BATCH_READINGS:
            ts, kw = (np.concatenate(part) for part in zip(*pieces, strict=True))
            return PowerSeries(ts, kw), since_ts


def _silence_end(history: History, meter: str, since_ts: float, until_ts: float) -> float:
    """A time at most one piece before the meter's next reading, by bisection."""
    silent_ts = since_ts
    while until_ts - silent_ts > _PIECE_SECONDS:
        middle_ts = (silent_ts + until_ts) / 2
        last_ts = last_reading_ts(history, meter, middle_ts)
        if last_ts is None or last_ts < since_ts:
            silent_ts = middle_ts
        else:
            until_ts = last_ts
    return silent_ts
