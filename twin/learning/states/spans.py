"""Stretches of time as rows of (since, until), sorted and apart; and weighted statistics."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import numpy as np

from twin.learning.readings import Held, running_sum
from twin.model.arrays import Flags, Floats

_SAMPLE = np.sort(np.arange(1, 8001) * 0.6180339887498949 % 1)
"""Shares that are evenly spread, and in step with no rhythm of a machine: the golden ratio's."""


def spans_of(pairs: Iterable[tuple[float, float]]) -> Floats:
    """Any pairs as spans. Those that overlap are joined."""
    return union(np.fromiter(chain.from_iterable(pairs), float).reshape(-1, 2))


def union(*some: Floats) -> Floats:
    """The time that lies in any of them."""
    rows = np.concatenate(some)
    return joined(rows[np.argsort(rows[:, 0])], 0)


def where(held: Held, flags: Flags) -> Floats:
    """The spans in which `flags` holds and the meter is not silent."""
    flags = np.concatenate(([False], flags & held.known, [False]))
    return held.edges[np.flatnonzero(flags[1:] != flags[:-1])].reshape(-1, 2)


def joined(spans: Floats, pause_seconds: Floats | float) -> Floats:
    """Join neighbours that are at most `pause_seconds` apart."""
    if not len(spans):
        return spans
    until = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - until[:-1] > pause_seconds
    return np.column_stack((spans[np.append(True, apart), 0], until[np.append(apart, True)]))


def outside(spans: Floats, since_ts: float, until_ts: float) -> Floats:
    """What `spans` leave of a range."""
    edges = np.concatenate(([since_ts], spans.ravel(), [until_ts])).clip(since_ts, until_ts)
    gaps = edges.reshape(-1, 2)
    return gaps[lengths(gaps) > 0]


def covers(spans: Floats, ts: Floats) -> Flags:
    """Whether each time lies in a span."""
    return np.searchsorted(spans.ravel(), ts, "right") % 2 == 1


def steps_in(held: Held, spans: Floats) -> Flags:
    """Whether the middle of each step lies in a span. Far quicker than `covers` for many steps."""
    cuts = np.searchsorted(held.middles, spans.ravel())
    counts = np.diff(cuts, prepend=0, append=len(held.kw))
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts)


def seconds_within(spans: Floats, ranges: Floats) -> Floats:
    """How much of each range lies in a span."""
    if not len(spans):
        return np.zeros(len(ranges))
    so_far = np.repeat(running_sum(lengths(spans)), 2)[1:-1]
    return lengths(np.interp(ranges, spans.ravel(), so_far))


def lengths(spans: Floats) -> Floats:
    """In seconds."""
    return spans[:, 1] - spans[:, 0]


def quantile(values: Floats, weights: Floats, share: float) -> float:
    """The value below which lies `share` of the weight. Of many values, a sample decides."""
    if len(values) > len(_SAMPLE):
        so_far = np.cumsum(weights)
        sample = values[so_far.searchsorted(_SAMPLE * so_far[-1])]
        return float(np.quantile(sample, share, method="lower"))
    order = np.argsort(values)
    so_far = np.cumsum(weights[order])
    return float(values[order[min(len(order) - 1, int(so_far.searchsorted(share * so_far[-1])))]])
