"""Runs that break a limit even in a resting plant."""

from __future__ import annotations

import math

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.running import minute_profile
from twin.control.planning.limits import Limits
from twin.control.planning.residual import Residual
from twin.control.planning.rooms import least_interval_energy
from twin.model.scenario import Mode


class LoneRoom:
    """The most that the limits ever leave for one run.

    No start is right for a larger one, and a search would push it out to where its figures end,
    again at every re-plan. So it is shown to the search as just filling that room, and gets the
    plant to itself at the time that suits its due date.
    """

    def __init__(self, floor: Floor, base: Residual, limits: Limits) -> None:
        problem, machines = base.problem, base.problem.machines
        self._floor, self._minutes = floor, problem.scenario.supply.demand_minutes
        idle_kw = np.maximum(machines.lead_kw, problem.idle_kw)
        self._idle_kw = dict(zip(floor.machines, idle_kw.tolist(), strict=True))
        rest_kw = float(problem.supply(base.steps).other_kw.min() + idle_kw.sum())
        self._load_kw = float(limits.load.values.max()) - rest_kw
        self._demand_kw = float(limits.demand.values.max()) - rest_kw

    def fitted(self, mode: Mode) -> Mode:
        idle_kw, room_kw = self._idle_kw[mode.machine], min(self._load_kw, self._demand_kw)
        if room_kw <= 0 or max(mode.profile_kw or [mode.kw or 0.0]) - idle_kw <= room_kw:
            return mode
        added_kw = (minute_profile(mode) - idle_kw).clip(0)
        demand_kw = least_interval_energy(added_kw, self._minutes) / self._minutes
        share = 0.99 * min(self._load_kw / added_kw.max(), self._demand_kw / demand_kw)
        if share >= 0.99 or math.isnan(share):
            return mode
        profile_kw = (minute_profile(mode) - (1 - share) * added_kw).tolist()
        return mode.model_copy(update={"kw": None, "profile_kw": profile_kw})
