"""A margin in time, for runs so large that a margin in kW cannot absorb their overlap."""

from __future__ import annotations

import math

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.running import minute_profile
from twin.control.planning.limits import Limits, margin_deviations
from twin.control.planning.residual import Residual
from twin.forecast import DEFAULT_MINUTES_SPREAD
from twin.model.arrays import NEVER, Flags, Ints
from twin.model.scenario import Mode

LARGE_SHARE = 0.2
"""A run is large when it takes this share of the power that a cap leaves for work."""


class Padding:
    """Widens the peaks of large runs by their spread, up to the end of the last cap that binds."""

    def __init__(
        self, floor: Floor, base: Residual, limits: Limits, pinned: Flags, start: Ints
    ) -> None:
        problem, modes = base.problem, base.problem.modes
        self._floor, self._start, self._step_minutes = floor, start, problem.step_minutes
        most_kw = problem.machines.lead_kw.copy()
        np.maximum.at(
            most_kw, np.repeat(modes.machine, np.diff(modes.first_segment)), modes.segment_kw
        )
        cap_kw = limits.per_step(base) - problem.supply(base.steps).other_kw
        binding = np.flatnonzero(cap_kw < most_kw.sum())
        room_kw = cap_kw[binding] - problem.machines.lead_kw.sum()
        self._large_kw = LARGE_SHARE * float(np.median(room_kw)) if len(binding) else math.inf
        self._until = NEVER if base.steps - 1 in binding[-1:] else int(binding.max(initial=-1))
        self._tied = np.roll(problem.waits.max_steps < NEVER, -1)
        """A longer run would make the part that cannot wait after it wait."""
        self._free_steps = _steps_to_next_pin(base, pinned, start)

    def mode(self, operation: int, mode: Mode, product: str | None) -> Mode:
        """`mode` as the search should see it for that operation."""
        if self._start[operation] > self._until:
            return mode
        floor, profile = self._floor, minute_profile(mode)
        if self._tied[operation] or mode.recipe:
            return mode
        spread = DEFAULT_MINUTES_SPREAD if mode.minutes_spread is None else mode.minutes_spread
        stretch = 1 + min(1.0, margin_deviations(floor) * spread)
        if profile.max() - floor.machines[mode.machine].idle_kw <= self._large_kw:
            return mode
        longest = min(
            floor.room_minutes(mode.machine, product) / 2,
            self._free_steps[operation] * self._step_minutes,
        )
        minutes = int(min(math.ceil(mode.run_minutes * stretch), longest))
        if minutes < len(profile):
            return mode
        firsts = (np.arange(minutes) / stretch).astype(int).clip(0, len(profile) - 1).tolist()
        lasts = np.rint(np.arange(1, minutes + 1) * stretch).astype(int).tolist()
        widened = [float(profile[a:b].max()) for a, b in zip(firsts, lasts, strict=True)]
        return mode.model_copy(update={"minutes": None, "kw": None, "profile_kw": widened})


def _steps_to_next_pin(base: Residual, pinned: Flags, start: Ints) -> Ints:
    """How long each pinned operation may be before it meets the next pin of its machine or job."""
    problem = base.problem
    free = np.full(problem.size, NEVER)
    pins = np.flatnonzero(pinned)
    for group in (problem.modes.machine[base.schedule.mode], problem.operations.job):
        ordered = pins[np.lexsort((start[pins], group[pins]))]
        before, after = ordered[:-1], ordered[1:]
        same = group[before] == group[after]
        np.minimum.at(free, before[same], start[after[same]] - start[before[same]])
    return free
