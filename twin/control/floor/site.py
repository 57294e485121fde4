"""What the rest of the site will draw and make."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from twin.model.arrays import Floats
from twin.model.series import Steps
from twin.telemetry import SITE

if TYPE_CHECKING:
    from twin.control.floor.floor import Floor

RECENT_SECONDS = 3 * 3600
LEVEL_MINUTES = 8
"""Long enough to average out a compressor."""
SPREAD_EVERY_SECONDS = 600
ASSUMED_SHARE = 0.12
"""The spread of a load that has not been watched yet. It counts as half an hour of watching."""
FADING_MINUTES = 60


class SiteLevel:
    """The main meter less the machines: where it stands, and how far it has lately strayed."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self._now_ts = self._spread_ts = -math.inf
        self.beyond_kw = 0.0
        """What the main meter shows beyond the machines and the typed load."""
        self._minute_sd_kw = self._interval_sd_kw = 0.0

    def update(self, now_ts: float) -> None:
        floor, ledger, self._now_ts = self.floor, self.floor.state.ledger, now_ts
        main_kw = floor.reading_kw(SITE, now_ts)
        if SITE not in ledger.meters:
            return
        if not 0 <= now_ts - self._spread_ts < SPREAD_EVERY_SECONDS:
            self._learn_spread(now_ts)
        recent = ledger.unexplained(now_ts - LEVEL_MINUTES * 60)
        typed_kw = floor.supply.other_kw(np.append(recent.ts + 30, now_ts))
        beyond_kw = recent.kw - typed_kw[:-1]
        if main_kw is not None:
            machines_kw = sum(ledger.meter(name).held_kw or 0.0 for name in floor.machines)
            beyond_kw = np.append(beyond_kw, main_kw - machines_kw - typed_kw[-1])
        if len(beyond_kw) == 0:
            return
        # After a jump only what has come since counts. A rise is believed at once.
        jump_kw = 4 * self._minute_sd_kw + 0.02 * abs(main_kw or 0.0)
        latest_kw = beyond_kw[-2:].max() if beyond_kw[-1] < beyond_kw.mean() else beyond_kw[-1]
        other_level = np.flatnonzero(abs(beyond_kw - latest_kw) > jump_kw)
        since = int(other_level[other_level < len(beyond_kw) - 1].max(initial=-1)) + 1
        whole_minutes = beyond_kw[since:-1]
        self.beyond_kw = float(whole_minutes.mean() if len(whole_minutes) else latest_kw)

    def _learn_spread(self, now_ts: float) -> None:
        """How far a minute, and the mean of a quarter of an hour, stray from the level before."""
        floor, self._spread_ts = self.floor, now_ts
        recent = floor.state.ledger.unexplained(now_ts - RECENT_SECONDS)
        typed_kw = floor.supply.other_kw(np.append(recent.ts + 30, now_ts))
        kw = recent.kw - typed_kw[:-1]
        assumed_kw = ASSUMED_SHARE * abs(float(np.median(recent.kw)) if len(kw) else typed_kw[-1])
        total = np.concatenate(([0], kw.cumsum()))
        found = []
        for length in (1, 15):
            ends = np.arange(LEVEL_MINUTES, len(kw) - length + 1)
            before = (total[ends] - total[ends - LEVEL_MINUTES]) / LEVEL_MINUTES
            errors = (total[ends + length] - total[ends]) / length - before
            seen_kw = np.quantile(abs(errors), 0.85) / 1.44 if len(errors) else 0.0
            variance = len(errors) * seen_kw**2 + 30 * assumed_kw**2 / (1 + len(errors) / 60)
            found.append(math.sqrt(variance / (len(errors) + 30)))
        self._minute_sd_kw, self._interval_sd_kw = max(found), found[1]

    def _learnt_is_usable(self) -> bool:
        """The learnt load is net of generation, and holds any unmetered machines."""
        floor = self.floor
        return floor.scenario.supply.generation_kw is None and not floor.settings.unmetered

    def between(self, edges: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation between minutes from now. A usual rise is expected."""
        floor, ts = self.floor, self._now_ts + (edges[:-1] + edges[1:]) * 30
        kw = floor.supply.other_kw(ts) + self.beyond_kw
        if floor.learnt.site and self._learnt_is_usable() and floor.scenario.supply.base_kw is None:
            usual_kw = floor.learnt.site.usual_kw(np.append(ts, self._now_ts))
            kw += (usual_kw[:-1] - usual_kw[-1]).clip(0)
        sd_kw = np.where(np.diff(edges) < 3, self._minute_sd_kw, self._interval_sd_kw)
        return kw, sd_kw * np.minimum(1.3, 1 + edges[:-1] / 90)

    def series(
        self, origin_ts: float, until_ts: float, step_seconds: int, steps: int
    ) -> tuple[dict[str, Steps], Floats | None]:
        """The base load and generation in minutes from `origin_ts`, and their deviation per step.

        With a main meter, the learnt load stands in for the typed one, and begins at the level of
        now. Where it is not usable or not learnt yet, the typed load is moved to that level.
        """
        floor, keys = self.floor, ("base_kw", "generation_kw")
        series = {key: floor.supply.window(key, origin_ts, origin_ts, until_ts) for key in keys}
        if SITE not in floor.state.ledger.meters:
            return series, None
        base = series["base_kw"]
        if self._learnt_is_usable():
            recent = floor.state.ledger.unexplained(origin_ts - 2 * 3600)
            if learnt := floor.learnt.site_load(origin_ts, step_seconds, steps, recent):
                minutes = np.arange(steps, dtype=float) * (step_seconds / 60)
                level_kw = base.at(minutes[:1])[0] + self.beyond_kw
                kw = learnt[0] + (level_kw - learnt[0][0]) * np.exp(-minutes / FADING_MINUTES)
                return series | {"base_kw": Steps(minutes[1:], kw)}, learnt[1]
        series["base_kw"] = Steps(base.minutes, base.values + self.beyond_kw)
        return series, np.full(steps, self._interval_sd_kw)
