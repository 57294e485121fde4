"""Orders of one product that differ in size, and so in their typed minutes."""

from __future__ import annotations

import math

import numpy as np

from simulator.plant.truth import draws, lognormal
from simulator.settings import SimulationSettings
from twin.model.scenario import Job, Mode

_FIXED_SHARE = 0.15
"""The part of a run that does not grow with the order, where no time per piece is typed."""


def resized(job: Job, settings: SimulationSettings) -> Job:
    """`job` at a size that is drawn for its id. On average it stays as it is."""
    if not settings.order_size_spread:
        return job
    share = lognormal(draws(settings.seed, "size", job.id), settings.order_size_spread)
    quantity = job.quantity and float(max(1, round(job.quantity * share)))
    by_piece = any(mode.minutes_each for each in job.operations for mode in each.modes)

    def sized(mode: Mode) -> Mode:
        if mode.minutes_each and quantity:
            minutes = round(mode.fixed_minutes + quantity * mode.minutes_each, 9)
            return mode.model_copy(update={"minutes": minutes, "for_quantity": quantity})
        if by_piece or mode.recipe:
            return mode
        return _stretched(mode, _FIXED_SHARE + (1 - _FIXED_SHARE) * share)

    operations = [
        each.model_copy(update={"modes": [*map(sized, each.modes)]}) for each in job.operations
    ]
    # It must still fit the batch machines that the original fitted.
    size = {"quantity": quantity, "size": job.batch_size * min(1.0, share)} if quantity else {}
    return job.model_copy(update={"operations": operations, **size})


def _stretched(mode: Mode, stretch: float) -> Mode:
    minutes = max(0.1, round(mode.run_minutes * stretch, 1))
    if mode.profile_kw is None:
        return mode.model_copy(update={"minutes": minutes})
    places = np.arange(math.ceil(minutes)) * len(mode.profile_kw) // math.ceil(minutes)
    profile_kw = [mode.profile_kw[place] for place in places]
    return mode.model_copy(update={"minutes": minutes, "profile_kw": profile_kw})
