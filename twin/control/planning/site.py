"""What the rest of the site will draw and make."""

from __future__ import annotations

import numpy as np

from twin.control.floor.floor import Floor
from twin.model.arrays import Floats
from twin.model.series import Steps
from twin.telemetry import SITE

RECENT_SECONDS = 2 * 3600
LEVEL_MINUTES = 10


def site_series(
    floor: Floor, origin_ts: float, until_ts: float, step_seconds: int, steps: int
) -> tuple[dict[str, Steps], Floats | None]:
    """The base load and generation in minutes from `origin_ts`, and their deviation per step.

    With a main meter, the learnt load stands in for the typed one. It is net of generation, so
    where generation is typed, or nothing is learnt yet, the typed load is moved by what the main
    meter has lately shown beyond it. So it is with unmetered machines, which the learnt load holds.
    """
    keys = ("base_kw", "generation_kw")
    series = {key: floor.supply.window(key, origin_ts, origin_ts, until_ts) for key in keys}
    if SITE not in floor.state.ledger.meters:
        return series, None
    recent = floor.state.ledger.unexplained(origin_ts - RECENT_SECONDS)
    usable = floor.scenario.supply.generation_kw is None and not floor.settings.unmetered
    if usable and (learnt := floor.learnt.site_load(origin_ts, step_seconds, steps, recent)):
        minutes = np.arange(1, steps, dtype=float) * (step_seconds / 60)
        return series | {"base_kw": Steps(minutes, learnt[0])}, learnt[1]
    if len(recent.ts) == 0:
        return series, None
    beyond_kw = recent.kw - floor.supply.other_kw(recent.ts + 30)
    base, level_kw = series["base_kw"], float(np.median(beyond_kw[-LEVEL_MINUTES:]))
    series["base_kw"] = Steps(base.minutes, base.values + level_kw)
    return series, np.full(steps, beyond_kw[-3 * LEVEL_MINUTES :].std())
