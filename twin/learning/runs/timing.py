"""Lines a periodic meter's readings up with the events that fall between them.

Held as they are, readings would put idle power into the start of every run and the run's power
into the idling after it: with a reading a minute, 5 % of a ten-minute run.
"""

from __future__ import annotations

import numpy as np

from twin.learning.readings import Held
from twin.model.arrays import Floats, Ints
from twin.telemetry import PowerSeries


def on_time(series: PowerSeries, held: Held, times: Floats) -> Held:
    """The same power, with its changes at `times`, which are sorted."""
    ts, kw = series
    if not held.lag_seconds or len(ts) < 4:
        return held
    after = np.searchsorted(ts, times).clip(2, len(ts) - 1)
    between = (ts[after - 1] < times) & (times < ts[after])
    between &= ts[after] - ts[after - 1] <= 1.5 * held.lag_seconds
    if not between.any():
        return held
    if _are_means(kw, after[between]):
        after, first = np.unique(after[between], return_index=True)
        return Held(_split(series, after, times[between][first]), held.metering)
    # An event that is stamped just after the reading that showed its change needs no help.
    between &= np.abs(kw[after] - kw[after - 1]) >= 0.3 * np.abs(kw[after - 1] - kw[after - 2])
    # Each stretch between two events moves back by as much as its first reading was late.
    late_seconds = np.append(0, np.where(between, ts[after] - times, 0))
    return Held(
        PowerSeries(ts - late_seconds[np.searchsorted(times, ts, "right")], kw), held.metering
    )


def _are_means(kw: Floats, after: Ints) -> bool:
    """A meter of means reports a blend of both sides for the period that an event falls in."""
    step_kw = kw[after] - kw[after - 2]
    clear = np.abs(step_kw) > 0.3 * np.maximum(kw[after], kw[after - 2]).clip(0)
    share = (kw[after - 1] - kw[after - 2])[clear] / step_kw[clear]
    return bool(len(share) and np.mean((share > 0.1) & (share < 0.9)) > 0.5)


def _split(series: PowerSeries, after: Ints, times: Floats) -> PowerSeries:
    """Cut each blend at its event. The quiet side is like its neighbour; the rest is work."""
    ts, kw = series.ts, series.kw.copy()
    early_share = (times - ts[after - 1]) / (ts[after] - ts[after - 1])
    rises, blend_kw = kw[after - 2] < kw[after], kw[after - 1]
    quiet_kw = np.minimum(np.minimum(kw[after - 2], kw[after]), blend_kw)
    busy_share = np.where(rises, 1 - early_share, early_share).clip(0.1)
    busy_kw = quiet_kw + (blend_kw - quiet_kw) / busy_share
    kw[after - 1] = np.where(rises, quiet_kw, busy_kw)
    return PowerSeries(
        np.insert(ts, after, times), np.insert(kw, after, np.where(rises, busy_kw, quiet_kw))
    )
