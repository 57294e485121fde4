"""Orders of one product that differ in size, and so in their typed minutes."""

from __future__ import annotations

import math

import numpy as np

from simulator.plant.truth import draws, lognormal
from simulator.settings import SimulationSettings
from twin.model.scenario import Job, Mode

_FIXED_SHARE = 0.15
"""The part of a usual run that does not grow with the order."""


def resized(job: Job, settings: SimulationSettings) -> Job:
    """`job` at a size that is drawn for its id. On average it stays as it is."""
    if not settings.order_size_spread:
        return job
    size = lognormal(draws(settings.seed, "size", job.id), settings.order_size_spread)
    stretch = _FIXED_SHARE + (1 - _FIXED_SHARE) * size
    operations = [
        each.model_copy(update={"modes": [_stretched(mode, stretch) for mode in each.modes]})
        for each in job.operations
    ]
    return job.model_copy(update={"operations": operations})


def _stretched(mode: Mode, stretch: float) -> Mode:
    minutes = max(0.1, round(mode.run_minutes * stretch, 1))
    if mode.profile_kw is None:
        return mode.model_copy(update={"minutes": minutes})
    places = np.arange(math.ceil(minutes)) * len(mode.profile_kw) // math.ceil(minutes)
    profile_kw = [mode.profile_kw[place] for place in places]
    return mode.model_copy(update={"minutes": minutes, "profile_kw": profile_kw})
