"""What a store of energy can do against courses of load, each a row of metering intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.model.arrays import Floats

_HALVINGS = 14


class Reservoir(NamedTuple):
    """Levers taken together as one store. Its energy is what reaches the site."""

    kw: float
    kwh: float
    held_kwh: float
    round_trip: float
    """The share of what it takes in that it gives back."""

    def drain_kwh(self, courses_kw: Floats, cap_kw: Floats, hours: float) -> Floats:
        """The running sum of what holding `cap_kw` takes out of it. It refills under the cap."""
        over_kw = np.clip(courses_kw - cap_kw, -self.kw, self.kw)
        return np.cumsum(np.where(over_kw > 0, over_kw, over_kw * self.round_trip), axis=1) * hours

    def reserve_kwh(self, courses_kw: Floats, cap_kw: Floats, hours: float) -> Floats:
        """What it must hold as each interval opens, to keep every course under the cap."""
        after = self.drain_kwh(courses_kw, cap_kw, hours)
        before = np.hstack((np.zeros((len(after), 1)), after[:, :-1]))
        deepest = np.maximum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
        return np.clip((deepest - before).max(axis=0), 0, self.kwh)

    def lowest_level_kw(self, courses_kw: Floats, hours: float) -> Floats:
        """For each course, the lowest level that it can hold with foresight, starting full."""
        high = courses_kw.max(axis=1, keepdims=True)
        low = high - self.kw
        for _ in range(_HALVINGS):
            level = (low + high) / 2
            drain = self.drain_kwh(courses_kw, level, hours)
            deepest = drain - np.minimum.accumulate(np.minimum(drain, 0), axis=1)
            holds = deepest.max(axis=1, keepdims=True) <= self.kwh
            low, high = np.where(holds, low, level), np.where(holds, level, high)
        return high[:, 0]
