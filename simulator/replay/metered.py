"""From a meter's readings to its power over time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simulator.trace import Trace
from twin.telemetry import PowerSeries

_SILENT_SECONDS = 900
_SILENT_READINGS = 10
_FINEST_SECONDS = 10


class Metered(NamedTuple):
    """A meter's power, which is NaN wherever it said nothing."""

    trace: Trace
    spacing_seconds: float
    """The usual time between its readings."""

    def filled(self, under: Trace | None = None) -> Trace:
        """Its power, with `under` or else 0 in the gaps."""
        return self.trace.over(Trace.flat(0, 0) if under is None else under)

    def silent_seconds(self, since_ts: float, until_ts: float) -> float:
        """How much of a span lies in gaps."""
        ts, kw = self.trace.between(since_ts, until_ts)
        return float(np.diff(ts, append=until_ts)[np.isnan(kw)].sum())


def metered(series: PowerSeries, step_seconds: int) -> Metered:
    """A reading holds until the next, unless a meter that reports regularly has fallen silent."""
    ts, kw = series
    if len(ts) < 2:
        return Metered(Trace(np.append(-math.inf, ts), np.append(math.nan, kw)), step_seconds)
    gaps = np.diff(ts)
    # A counter gives two readings a millisecond apart, which say nothing of its pace.
    paces = gaps[gaps > 0.01] if gaps.max() > 0.01 else gaps
    spacing = float(np.median(paces))
    regular = len(paces) >= _SILENT_READINGS and np.mean(paces < 2.5 * spacing) > 0.9
    if regular:
        longest = max(_SILENT_SECONDS, _SILENT_READINGS * spacing)
        last = np.append(np.flatnonzero(gaps > longest), len(ts) - 1)
        ts, kw = np.insert(ts, last + 1, ts[last] + spacing), np.insert(kw, last + 1, math.nan)
    if spacing < _FINEST_SECONDS / 4 and step_seconds % _FINEST_SECONDS == 0:
        ts, kw = _coarser(Trace(ts, kw))
    new = np.append(True, kw[1:] != kw[:-1])
    return Metered(Trace(np.append(-math.inf, ts[new]), np.append(math.nan, kw[new])), spacing)


def _coarser(trace: Trace) -> Trace:
    """The same energy in every step, in far fewer points. The edges of gaps stay."""
    ts, kw = trace
    silent = np.flatnonzero(np.isnan(kw[:-1]))
    grid = np.unique(np.ceil(ts[:-1] / _FINEST_SECONDS)) * _FINEST_SECONDS
    grid = grid[(grid < ts[-1]) & ~np.isnan(trace.at(grid))]
    edges = np.unique(np.concatenate((grid, ts[[0, -1]], ts[silent], ts[silent + 1])))
    return Trace(edges, np.append(trace.means(edges), kw[-1]))
