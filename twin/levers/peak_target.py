"""Which demand to hold when an interval is about to raise a demand charge.

Too high a target leaves a saving unmade. Too low a one empties the battery before the real peak,
or spends it on a level that a later day of the period exceeds anyway. So each possible target is
tried against the ways in which the day may go on, and against what later days will need.
"""

from __future__ import annotations

import numpy as np

from twin.levers.reservoir import Reservoir
from twin.model.arrays import Floats

HORIZON_HOURS = 14
_TARGETS = np.linspace(0, 1, 17)
_NO_FORESIGHT = 1.3
"""A target that fails is overshot by this many times what foresight would have needed."""
_SURE_CHANCE, _SURE_SHARE = 0.25, 0.95
"""Nothing is spent below this share of the level that later days undercut with this chance."""
_KW_PER_KWH = 0.0013
"""Cycling a kWh is worth it for this much less peak: its losses at usual prices."""
_FIRST_DAYS, _FIRST_RESERVE = 7, 0.75
"""While a site is this new, so much of the store waits for a load of twice its power. A battery
is seldom rated above half of the peak, so a lower load is probably not the one it is meant for."""


class LaterDays:
    """The level that the rest of a billing period will need, judged by the days that were seen."""

    def __init__(self, levels_kw: Floats, days_left: float) -> None:
        """`levels_kw` is the lowest level that the store could have held on each past day."""
        count = len(levels_kw)
        self.is_new = count < _FIRST_DAYS
        # If days come in no particular order, all later ones rank below r seen ones this often.
        ranks = np.arange(count, 0, -1)
        chance = np.cumprod(np.append(1, ranks / (ranks + days_left)))[::-1]
        chance *= (count + 1) / (count + 1 + days_left)
        self._kw = np.concatenate(([0], np.sort(levels_kw).clip(0), [1e12]))
        self._area = np.append(0, np.cumsum(chance * np.diff(self._kw)))
        self.sure_kw = _SURE_SHARE * self._kw[np.searchsorted(chance[:count], _SURE_CHANCE)]

    def billed_kw(self, peak_kw: Floats) -> Floats:
        """What today's peak adds to the expected peak of the period."""
        return np.interp(peak_kw, self._kw, self._area)


def target_kw(
    store: Reservoir,
    present_kw: float,
    paid_kw: float,
    later: LaterDays,
    courses_kw: Floats,
    weights: Floats,
    hours: float,
) -> float:
    """The demand to hold in an interval that would reach `present_kw`."""
    held_kwh = store.held_kwh
    if later.is_new and present_kw < 2 * store.kw:
        held_kwh = max(0.0, held_kwh - _FIRST_RESERVE * store.kwh)
    lowest_kw = max(paid_kw, later.sure_kw, present_kw - min(store.kw, held_kwh / hours))
    if lowest_kw >= present_kw:
        return lowest_kw
    targets = lowest_kw + (present_kw - lowest_kw) * _TARGETS[:, None]
    spent_kwh = (present_kw - targets) * hours
    sums = np.cumsum(courses_kw, axis=1) - (held_kwh - spent_kwh)[:, :, None] / hours
    holdable_kw = (sums / np.arange(1, courses_kw.shape[1] + 1)).max(axis=2)
    highest_kw = courses_kw.max(axis=1)
    reached_kw = np.minimum(highest_kw, targets + _NO_FORESIGHT * (holdable_kw - targets))
    peaks_kw = np.maximum(np.maximum(reached_kw, highest_kw - store.kw), targets)
    costs = later.billed_kw(peaks_kw) @ weights + _KW_PER_KWH * spent_kwh[:, 0]
    return float(targets[costs.argmin(), 0])
