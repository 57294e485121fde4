"""Power over time as a step function, integrated exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Floats
from twin.model.calendar import Span


class Trace(NamedTuple):
    """`kw[i]` holds from `ts[i]` until the next. Before the first it is 0; the last holds on."""

    ts: Floats
    kw: Floats

    @classmethod
    def flat(cls, since_ts: float, kw: float) -> Trace:
        """A constant power from `since_ts` on."""
        return cls(np.array([since_ts], dtype=float), np.array([kw], dtype=float))

    @classmethod
    def during(cls, spans: Sequence[Span], kw: float, otherwise_kw: float = 0.0) -> Trace:
        """`kw` in sorted spans that do not overlap."""
        levels = [otherwise_kw, *[kw, otherwise_kw] * len(spans)]
        return cls(np.append(-math.inf, spans), np.array(levels, dtype=float))

    def now(self, ts: float) -> float:
        """The power at one instant."""
        return self.piece(ts)[2]

    def piece(self, ts: float) -> tuple[float, float, float]:
        """From `ts` until the next change, and the power in between."""
        index = int(self.ts.searchsorted(ts, "right"))
        until_ts = float(self.ts[index]) if index < len(self.ts) else math.inf
        return ts, until_ts, float(self.kw[index - 1]) if index else 0.0

    def at(self, ts: Floats) -> Floats:
        """The power at each of `ts`."""
        return np.concatenate(([0.0], self.kw))[self.ts.searchsorted(ts, "right")]

    def means(self, edges: Floats) -> Floats:
        """The mean power between each two neighbouring `edges`."""
        inside = self.ts[slice(*self.ts.searchsorted([edges[0], edges[-1]]))]
        times = np.union1d(inside, edges)
        kw_seconds = self.at(times[:-1]) * np.diff(times)
        return np.add.reduceat(kw_seconds, times.searchsorted(edges[:-1])) / np.diff(edges)

    def between(self, since_ts: float, until_ts: float) -> Trace:
        """The part in a span, with a point at its start."""
        first, last = self.ts.searchsorted(since_ts, "right"), self.ts.searchsorted(until_ts)
        return Trace(
            np.concatenate(([since_ts], self.ts[first:last])),
            np.concatenate(([self.now(since_ts)], self.kw[first:last])),
        )

    def then(self, ts: float, kw: float) -> Trace:
        """This trace until `ts`, and `kw` from there on."""
        before = self.ts < ts
        return Trace(np.append(self.ts[before], ts), np.append(self.kw[before], kw))

    def plus(self, other: Trace, times: float = 1.0) -> Trace:
        """This trace with `other` added `times` times."""
        ts = np.union1d(self.ts, other.ts)
        return Trace(ts, self.at(ts) + times * other.at(ts))

    def over(self, under: Trace) -> Trace:
        """This trace, with `under` wherever this one is NaN."""
        ts = np.union1d(self.ts, under.ts)
        kw = self.at(ts)
        return Trace(ts, np.where(np.isnan(kw), under.at(ts), kw))
