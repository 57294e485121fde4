"""The last weeks of a site's load as it would have been without levers, and what may follow."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats

DAYS_KEPT = 28
_LIKENESS_HOURS = 2
"""A past day is like today if its load over these last hours was."""
_LIKENESS_SHARE = 0.25
"""A day whose load then differed by this share counts 0.6 as much as an equal one."""
_SPIKE_HALF_HOURS = 0.25
_LEVEL_KEPT, _LEVEL_HALF_HOURS = 0.6, 6
"""So much of the difference from a past day is taken to last, and it halves in these hours."""
_REPEAT_WEIGHT = 0.05
"""The weight of "the last hours go on", against 1 for an equal day."""


class RecentLoad:
    """Mean power by slot: a metering interval's number on the plant's clock. NaN is unknown."""

    def __init__(self, interval_minutes: int, end_slot: int = 0, kw: Floats | None = None) -> None:
        self.hours = interval_minutes / 60
        self.per_day = max(1, round(24 / self.hours))
        self.end_slot = end_slot
        """The first slot after those in `kw`."""
        self.kw = np.full((DAYS_KEPT + 1) * self.per_day, np.nan)
        if kw is not None and len(kw) == len(self.kw):
            self.kw[:] = kw

    def enter(self, slot: int, kw: float) -> None:
        """Note a closed interval."""
        if (passed := slot + 1 - self.end_slot) > 0:
            self.kw = np.append(self.kw[passed:], np.full(min(passed, len(self.kw)), np.nan))
            self.end_slot = slot + 1
        if self.end_slot - slot <= len(self.kw):
            self.kw[slot - self.end_slot] = kw

    def at(self, slots: np.ndarray) -> Floats:
        index = slots - self.end_slot + len(self.kw)
        inside = (index >= 0) & (index < len(self.kw))
        return np.where(inside, self.kw.take(index, mode="clip"), np.nan)

    def earlier(self, slot: int, count: int) -> Floats:
        """The `count` slots from this time of day on, for each day from yesterday backwards."""
        first = slot - self.per_day * np.arange(1, DAYS_KEPT + 1)
        return self.at(first[:, None] + np.arange(count))

    def usual_kw(self, slot: int, count: int, present_kw: float) -> Floats:
        """The likeliest course from `slot` on: that of this weekday, or else of recent days."""
        days, usual = self.earlier(slot, count), np.full(count, present_kw)
        for rows in (days, days[6::7]):
            known = np.isfinite(rows).sum(axis=0)
            np.divide(np.nansum(rows, axis=0), known, out=usual, where=known > 0)
        return usual

    def courses(self, slot: int, count: int, present_kw: float) -> tuple[Floats, Floats]:
        """How the `count` intervals after `slot` may go if it has `present_kw`, and their weights.

        Each past day gives one, moved towards today's load. So does the repeat of the last hours.
        """
        back = max(1, round(_LIKENESS_HOURS / self.hours))
        today = np.append(self.at(np.arange(slot - back + 1, slot)), present_kw)
        today = np.where(np.isnan(today), present_kw, today)
        days = self.earlier(slot - back + 1, back + count)
        days = days[np.isfinite(days[:, :back]).all(axis=1)]
        level_kw = today.mean() - days[:, :back].mean(axis=1, keepdims=True)
        spike_kw = present_kw - days[:, back - 1 : back] - level_kw
        hours = np.arange(1, count + 1) * self.hours
        moved = days[:, back:] + spike_kw * 0.5 ** (hours / _SPIKE_HALF_HOURS)
        moved += level_kw * _LEVEL_KEPT * 0.5 ** (hours / _LEVEL_HALF_HOURS)
        unlike = level_kw[:, 0] / (_LIKENESS_SHARE * max(abs(today.mean()), 1e-6))
        weights = np.append(np.exp(-(unlike**2) / 2), _REPEAT_WEIGHT)
        repeat = np.resize(today, count)
        return np.vstack(
            (np.where(np.isnan(moved), repeat, moved), repeat)
        ), weights / weights.sum()
