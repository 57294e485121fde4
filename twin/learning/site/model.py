"""Forecasts the rest of the site from its weekly pattern and from how today departs from it."""

from __future__ import annotations

from datetime import datetime
from functools import cached_property
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from twin.learning.readings import Held
from twin.model.arrays import Floats, Ints
from twin.model.base import Amount, Number, Strict
from twin.telemetry import PowerSeries

SLOT_SECONDS = 300
DAY_SLOTS = 86_400 // SLOT_SECONDS
WEEK_SLOTS = 7 * DAY_SLOTS
WINDOW_SLOTS = np.array([1, 3, 12, 36])
"""The stretches before now whose mean load a forecast starts from."""

_MONDAY_SLOT = 4 * DAY_SLOTS  # The epoch fell on a Thursday.
_WHOLE_WEEK = Field(min_length=WEEK_SLOTS, max_length=WEEK_SLOTS)


class RegressionAhead(Strict):
    """The regression for one distance ahead."""

    slots: int
    mean_weights: list[float]
    sd_weights: list[float]


class Outlook(NamedTuple):
    """What is known when a forecast is made. The last axis of the first two is the window."""

    recent_kw: Floats
    recent_usual_kw: Floats
    usual_kw: Floats
    """At the time that is forecast, as is `usual_sd_kw`."""
    usual_sd_kw: Floats

    def mean_terms(self, scale_kw: float) -> Floats:
        """The pattern, and today's departures from it both as differences and as ratios."""
        usual_kw = self.usual_kw[:, None]
        departure_kw = self.recent_kw - self.recent_usual_kw
        ratio = (departure_kw / (np.abs(self.recent_usual_kw) + 0.2 * scale_kw)).clip(-1, 1)
        return np.hstack(
            [
                self.recent_kw[:, 1:2] - usual_kw,
                departure_kw + 0 * usual_kw,
                ratio * np.abs(usual_kw),
            ]
        )

    def sd_terms(self, mean_kw: Floats, scale_kw: float) -> Floats:
        """What makes an error large: a restless time of week, a high load, an unusual day."""
        departure_kw = np.abs(self.recent_kw - self.recent_usual_kw)[:, 2]
        movement_kw = np.abs(self.recent_kw[:, 0] - self.recent_kw[:, 2])
        terms = (scale_kw, self.usual_sd_kw, np.abs(mean_kw), departure_kw, movement_kw)
        return np.column_stack(np.broadcast_arrays(*terms))


class SiteLoad(Strict):
    """The main meter less the machines. It is net of any generation behind that meter."""

    timezone: str
    days: Amount
    """How much data it rests on."""
    scale_kw: Amount
    """The mean size of the load."""
    week_kw: Annotated[list[Number], _WHOLE_WEEK]
    """The usual load in each five minutes of the week, from Monday 00:00 on the plant's clock."""
    week_sd_kw: Annotated[list[Amount], _WHOLE_WEEK]
    horizons: list[RegressionAhead]

    def usual_kw(self, ts: Floats) -> Floats:
        """The weekly pattern at these times."""
        return self._arrays.week_kw[week_slots(ts, ZoneInfo(self.timezone))]

    def forecast(
        self, now_ts: float, step_seconds: float, steps: int, recent: PowerSeries
    ) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each step from `now_ts`, given the last hours."""
        ahead_seconds = (np.arange(steps) + 0.5) * step_seconds
        past_edges = now_ts - SLOT_SECONDS * np.arange(WINDOW_SLOTS[-1], -1, -1.0)
        times = np.concatenate((past_edges[1:] - SLOT_SECONDS / 2, now_ts + ahead_seconds))
        slots = week_slots(times, ZoneInfo(self.timezone))
        past_slots, slots = slots[: WINDOW_SLOTS[-1]], slots[WINDOW_SLOTS[-1] :]
        usual_kw, usual_sd_kw = self._arrays.week_kw[slots], self._arrays.week_sd_kw[slots]
        past_kw = _slot_means(recent, past_edges)
        recent_kw, recent_usual_kw = window_means(past_kw, self._arrays.week_kw[past_slots])
        if np.isnan(recent_kw[-1, 0]) or not self.horizons:
            return usual_kw, usual_sd_kw
        outlook = Outlook(recent_kw[-1:], recent_usual_kw[-1:], usual_kw, usual_sd_kw)
        arrays = self._arrays
        ahead_slots = ahead_seconds / SLOT_SECONDS + 0.5
        # Each horizon's say in each step. Past the last, all fade and leave the weekly pattern.
        knots = np.append(arrays.reach, 3 * arrays.reach[-1])
        say = np.array([np.interp(ahead_slots, knots, row) for row in np.eye(len(knots))]).T
        terms = outlook.mean_terms(self.scale_kw)
        mean_kw = usual_kw + np.sum(terms * (say[:, :-1] @ arrays.mean_weights), axis=1)
        sd_kw = np.sum(
            outlook.sd_terms(mean_kw, self.scale_kw) * (say[:, :-1] @ arrays.sd_weights), axis=1
        )
        lowest_kw = min(0.0, self._arrays.week_kw.min(), np.nanmin(past_kw))
        return mean_kw.clip(lowest_kw), sd_kw + say[:, -1] * usual_sd_kw

    @cached_property
    def _arrays(self) -> _Arrays:
        return _Arrays(self)


class _Arrays:
    """A `SiteLoad`'s lists, converted once."""

    def __init__(self, load: SiteLoad) -> None:
        self.week_kw, self.week_sd_kw = np.array(load.week_kw), np.array(load.week_sd_kw)
        self.reach = np.array([horizon.slots for horizon in load.horizons], float)
        self.mean_weights = np.array([horizon.mean_weights for horizon in load.horizons])
        self.sd_weights = np.array([horizon.sd_weights for horizon in load.horizons])


def _slot_means(recent: PowerSeries, edges: Floats) -> Floats:
    """Unlike `Held.means`, any known part stands for its slot: a daemon may have just started."""
    first = max(0, int(np.searchsorted(recent.ts, edges[0])) - 1)
    held = Held(PowerSeries(recent.ts[first:], recent.kw[first:]), until_ts=edges[-1])
    seconds = held.known_seconds(edges)
    return held.kwh(edges) * 3600 / np.where(seconds > 0, seconds, np.nan)


def window_means(kw: Floats, usual_kw: Floats) -> tuple[Floats, Floats]:
    """[slot, window]: the mean load and pattern up to each slot, over the slots that are known.

    An empty window borrows from the next longer one.
    """
    known = ~np.isnan(kw)
    rows = np.stack([known, np.where(known, kw, 0), np.where(known, usual_kw, 0)])
    so_far = np.hstack([np.zeros((3, 1)), np.cumsum(rows, axis=1)])
    ends = np.arange(1, len(kw) + 1)[:, None]
    count, *sums = so_far[:, ends] - so_far[:, (ends - WINDOW_SLOTS).clip(0)]
    means = np.array(sums) / np.where(count > 0, count, np.nan)
    for window in reversed(range(len(WINDOW_SLOTS) - 1)):
        empty = count[:, window] == 0
        means[:, empty, window] = means[:, empty, window + 1]
    return means[0], means[1]


def week_slots(ts: Floats, zone: ZoneInfo) -> Ints:
    """Each time's slot of the week on the plant's clock."""
    hours, hour_of = np.unique(ts // 3600, return_inverse=True)
    offsets = [datetime.fromtimestamp(hour * 3600, zone).utcoffset() for hour in hours.tolist()]
    local = ts + np.array([offset.total_seconds() if offset else 0 for offset in offsets])[hour_of]
    return (local // SLOT_SECONDS - _MONDAY_SLOT).astype(np.int64) % WEEK_SLOTS
