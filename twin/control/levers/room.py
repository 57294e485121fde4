"""What the levers can still take off the site's load, for the guard, the plan and the alerts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twin.control.parameters import LEVER_SPREAD_MINUTES, LEVER_TRUST
from twin.levers.pauses import LoadLever
from twin.levers.reservoir import Reservoir
from twin.model.arrays import Floats


@dataclass(frozen=True)
class LeverRoom:
    """Holds only the batteries and loads that will be commanded and can be counted on."""

    now_ts: float
    store: Reservoir
    loads: Sequence[LoadLever]
    """All of them, since one that cannot be paused again may still have a pause to make up."""

    def shifted_kw(self, edges_minutes: Floats) -> Floats:
        """What pauses that are under way, less their rebound, take out of each cell's mean."""
        if not any(
            load.is_paused(self.now_ts) or load.owed_kwh(self.now_ts) for load in self.loads
        ):
            return np.zeros(len(edges_minutes) - 1)
        spans = pairwise((self.now_ts + 60 * edges_minutes.clip(0)).tolist())
        kwh = [sum(load.shifted_kwh(*span) for load in self.loads) for span in spans]
        return np.array(kwh) * 60 / np.diff(edges_minutes)

    @property
    def battery_kw(self) -> float:
        """What the batteries can keep up while runs last that start now. Plans count on it too."""
        return LEVER_TRUST * min(self.store.kw, self.store.held_kwh * 60 / LEVER_SPREAD_MINUTES)

    def load_kw(self, edges_minutes: Floats) -> Floats:
        """By how much they can lower the load of any moment. Pauses are too short to count."""
        return np.full(len(edges_minutes) - 1, self.battery_kw)

    def demand_kw(self, edges_minutes: Floats) -> Floats:
        """By how much they can lower the mean of each metering interval."""
        ahead, length = edges_minutes.clip(0), np.diff(edges_minutes)
        kw = self.battery_kw * np.diff(ahead) / length
        spans = list(pairwise((self.now_ts + 60 * ahead).tolist()))
        for load in self.loads:
            # A pause in one interval rebounds in the next, so later ones count for less.
            seconds = np.array([load.spare_seconds(*span) for span in spans])
            seconds[1:] = np.minimum(seconds[1:], 30 * length[1:]) / 2
            kw += LEVER_TRUST * load.running_kw * seconds / 60 / length
        return kw
