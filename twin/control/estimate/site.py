"""The rest of the site: all that the main meter shows beyond the machines, now and to come."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from twin.control.estimate.metering import LoadLog
from twin.control.parameters import (
    SITE_ASSUMED_SPREAD,
    SITE_FADING_MINUTES,
    SITE_LEVEL_MINUTES,
    SITE_RETURN_MINUTES,
    SITE_SWING,
    SITE_WATCHED_SECONDS,
)
from twin.control.plant_model import PlantModel
from twin.control.supply import LiveSupply
from twin.model.arrays import Floats
from twin.telemetry import SITE

_STUDY_SECONDS, _PATTERN_SECONDS = 600, 300


@dataclass(frozen=True)
class RestOfSite:
    """The typed base load less generation, moved to what the main meter shows."""

    now_ts: float
    supply: LiveSupply
    beyond_kw: float = 0.0
    """What the main meter shows now beyond the machines and the typed load."""
    usual_beyond_kw: float = 0.0
    minute_sd_kw: float = 0.0
    interval_sd_kw: float = 0.0
    pattern: tuple[Floats, Floats] | None = None
    """Times and what the learnt weekly pattern expects then beyond the typed load."""

    def kw(self, ts: Floats, cautious: bool = False) -> Floats:
        """A dip is not counted on. A rise is believed until it ends, unless it is a usual swing,
        as under a cloud.

        A fall that the pattern expects is not counted on either, when `cautious`.
        """
        minutes = np.maximum(ts - self.now_ts, 0) / 60
        back_kw = max(self.usual_beyond_kw - self.beyond_kw, -SITE_SWING * self.minute_sd_kw)
        beyond_kw = self.beyond_kw + back_kw * (1 - np.exp(-minutes / SITE_RETURN_MINUTES))
        if self.pattern:
            usual_kw, now_kw = np.interp(ts, *self.pattern), np.interp(self.now_ts, *self.pattern)
            learnt_kw = usual_kw + (self.beyond_kw - now_kw) * np.exp(
                -minutes / SITE_FADING_MINUTES
            )
            beyond_kw = np.maximum(beyond_kw, learnt_kw) if cautious else learnt_kw
        return self.supply.other_kw(ts) + beyond_kw

    def sd_kw(self, edges_minutes: Floats) -> Floats:
        """How far its mean between minutes from now may stray."""
        sd_kw = np.where(np.diff(edges_minutes) < 3, self.minute_sd_kw, self.interval_sd_kw)
        return sd_kw * np.minimum(1.3, 1 + edges_minutes[:-1] / 90)


class SiteWatch:
    """Follows the main meter less the machines: where it stands, and how far it lately strayed."""

    def __init__(self, ledger: LoadLog) -> None:
        self._ledger, self._studied_ts = ledger, -math.inf
        self._beyond_kw = self._minute_sd_kw = self._interval_sd_kw = 0.0
        self._usual_kw: float | None = None
        self._pattern: tuple[Floats, Floats] | None = None

    def rest_of_site(
        self, model: PlantModel, supply: LiveSupply, unexplained_kw: float | None, now_ts: float
    ) -> RestOfSite:
        """`unexplained_kw` is the main meter less the machines now, if it is reporting."""
        if SITE not in self._ledger.meters:
            return RestOfSite(now_ts, supply)
        if not 0 <= now_ts - self._studied_ts < _STUDY_SECONDS:
            self._study(model, supply, now_ts)
        recent = self._ledger.unexplained(now_ts - SITE_LEVEL_MINUTES * 60)
        typed_kw = supply.other_kw(np.append(recent.ts + 30, now_ts))
        beyond_kw = recent.kw - typed_kw[:-1]
        if unexplained_kw is not None:
            beyond_kw = np.append(beyond_kw, unexplained_kw - typed_kw[-1])
        if len(beyond_kw):
            jump_kw = 4 * self._minute_sd_kw + 0.02 * abs(unexplained_kw or 0.0)
            self._beyond_kw = _level(beyond_kw, jump_kw)
        usual_kw = self._beyond_kw if self._usual_kw is None else self._usual_kw
        spreads = self._minute_sd_kw, self._interval_sd_kw
        return RestOfSite(now_ts, supply, self._beyond_kw, usual_kw, *spreads, self._pattern)

    def _study(self, model: PlantModel, supply: LiveSupply, now_ts: float) -> None:
        """How far a minute, and the mean of a quarter of an hour, stray from the level before."""
        self._studied_ts = now_ts
        recent = self._ledger.unexplained(now_ts - SITE_WATCHED_SECONDS)
        typed_kw = supply.other_kw(np.append(recent.ts + 30, now_ts))
        kw = recent.kw - typed_kw[:-1]
        self._usual_kw = float(kw[-60:].mean()) if len(kw) >= 30 else None
        size_kw = abs(float(np.median(recent.kw)) if len(kw) else typed_kw[-1])
        total, found = np.concatenate(([0], kw.cumsum())), []
        for length in (1, 15):
            ends = np.arange(SITE_LEVEL_MINUTES, len(kw) - length + 1)
            before = (total[ends] - total[ends - SITE_LEVEL_MINUTES]) / SITE_LEVEL_MINUTES
            errors = (total[ends + length] - total[ends]) / length - before
            seen_kw = np.quantile(abs(errors), 0.85) / 1.44 if len(errors) else 0.0
            # What is assumed of a load that has not been watched counts as half an hour of it.
            assumed = 30 * (SITE_ASSUMED_SPREAD * size_kw) ** 2 / (1 + len(errors) / 60)
            found.append(math.sqrt((len(errors) * seen_kw**2 + assumed) / (len(errors) + 30)))
        self._minute_sd_kw, self._interval_sd_kw = max(found), found[1]
        self._pattern = None
        # The pattern is net of generation, and holds any unmetered machines.
        typed, settings = model.scenario.supply, model.settings
        if not (typed.generation_kw or settings.unmetered or isinstance(typed.base_kw, list)):
            steps = math.ceil(max(settings.forecast_minutes, 1440) * 60 / _PATTERN_SECONDS)
            if learnt := model.learnt.site_load(now_ts, _PATTERN_SECONDS, steps, recent):
                ts = now_ts + (np.arange(steps) + 0.5) * _PATTERN_SECONDS
                self._pattern = ts, learnt[0] - supply.other_kw(ts)


def _level(kw: Floats, jump_kw: float) -> float:
    """The mean of the latest minutes since the last jump. A jump up is believed at once."""
    latest_kw = kw[-2:].max() if kw[-1] < kw.mean() else kw[-1]
    other_level = np.flatnonzero(abs(kw - latest_kw) > jump_kw)
    whole_minutes = kw[int(other_level[other_level < len(kw) - 1].max(initial=-1)) + 1 : -1]
    return float(whole_minutes.mean() if len(whole_minutes) else latest_kw)
