"""From a meter's readings to its power over time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simulator.trace import Trace
from twin.learning.readings import Held
from twin.telemetry import PowerSeries

_FINEST_SECONDS = 10


class Metered(NamedTuple):
    """A meter's power, which is NaN wherever it said nothing."""

    trace: Trace
    lag_seconds: float
    """How late it may be in showing a change."""

    def filled(self) -> Trace:
        """Its power, with 0 in the gaps."""
        return Trace(self.trace.ts, np.nan_to_num(self.trace.kw))

    def silent_seconds(self, since_ts: float, until_ts: float) -> float:
        """How much of a span lies in gaps."""
        ts, kw = self.trace.between(since_ts, until_ts)
        return float(np.diff(ts, append=until_ts)[np.isnan(kw)].sum())


def metered(series: PowerSeries, step_seconds: int, until_ts: float) -> Metered:
    """A meter's readings, held as everywhere else in shopwatt."""
    held = Held(series, until_ts=until_ts)
    ts, kw = held.edges, np.append(np.where(held.known, held.kw, math.nan), math.nan)
    if held.metering.period_seconds < _FINEST_SECONDS / 4 and step_seconds % _FINEST_SECONDS == 0:
        ts, kw = _coarser(Trace(ts, kw))
    new = np.append(True, kw[1:] != kw[:-1])
    trace = Trace(np.append(-math.inf, ts[new]), np.append(math.nan, kw[new]))
    return Metered(trace, held.lag_seconds)


def _coarser(trace: Trace) -> Trace:
    """The same energy in every step, in far fewer points. The edges of gaps stay."""
    ts, kw = trace
    silent = np.flatnonzero(np.isnan(kw[:-1]))
    grid = np.unique(np.ceil(ts[:-1] / _FINEST_SECONDS)) * _FINEST_SECONDS
    grid = grid[(grid < ts[-1]) & ~np.isnan(trace.at(grid))]
    edges = np.unique(np.concatenate((grid, ts[[0, -1]], ts[silent], ts[silent + 1])))
    return Trace(edges, np.append(trace.means(edges), kw[-1]))
