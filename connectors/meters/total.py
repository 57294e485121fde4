"""The sum of several phases or meters that report at their own times."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Mapping
from operator import itemgetter

from connectors.mqtt.values import AHEAD_SECONDS

HOLD_SECONDS = 900
"""How long a part's value counts, unless its device reports only changes."""
_MOST_KEPT = 1000
_TIME = itemgetter(0)

Sample = tuple[float, float | None]
"""A time and a power. None: the part has no value from then on."""


class Total:
    """There is a sum only while every part is known: a partial one would look like headroom."""

    def __init__(self) -> None:
        self._samples: list[list[Sample]] = []
        self._hold_seconds: list[float] = []

    @property
    def parts(self) -> int:
        """How many values are added."""
        return len(self._samples)

    def new_part(self, on_change: bool) -> int:
        """Add a part, and return its number."""
        self._samples.append([])
        self._hold_seconds.append(math.inf if on_change else HOLD_SECONDS)
        return self.parts - 1

    def add(self, news: Mapping[int, Iterable[Sample]], now_ts: float) -> list[tuple[float, float]]:
        """The (ts, kW) sums that these samples, by part, bring about or correct."""
        if self.parts == 1:
            return [(ts, kw) for ts, kw in news.get(0, ()) if kw is not None]
        since_ts = math.inf
        for part, samples in news.items():
            kept = self._samples[part]
            del kept[bisect_right(kept, now_ts + AHEAD_SECONDS, key=_TIME) :]  # Clock set back.
            for sample in sorted(samples, key=_TIME):
                insort(kept, sample, key=_TIME)
                since_ts = min(since_ts, sample[0])
        times = {
            ts for kept in self._samples for ts, _ in kept[bisect_left(kept, since_ts, key=_TIME) :]
        }
        sums = [(ts, kw) for ts in sorted(times) if (kw := self._at(ts)) is not None]
        self._trim()
        return sums

    def forget(self, parts: Iterable[int]) -> None:
        """These parts have no value until they report again."""
        for part in parts:
            self._samples[part].clear()

    def _at(self, ts: float) -> float | None:
        total_kw = 0.0
        for kept, hold_seconds in zip(self._samples, self._hold_seconds, strict=True):
            place = bisect_right(kept, ts, key=_TIME)
            if place == 0:
                return None
            since_ts, kw = kept[place - 1]
            if kw is None or ts - since_ts > hold_seconds:
                return None
            total_kw += kw
        return total_kw

    def _trim(self) -> None:
        """Forget what lies before the time up to which every part has reported."""
        settled_ts = min(kept[-1][0] if kept else -math.inf for kept in self._samples)
        for kept in self._samples:
            settled = bisect_right(kept, settled_ts, key=_TIME) - 1
            del kept[: max(0, settled, len(kept) - _MOST_KEPT)]
