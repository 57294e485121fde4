"""The limits that plans and predictions keep to: the real ones, less one margin."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import islice
from statistics import fmean

import numpy as np

from twin.control.estimate.plant_state import PlantState
from twin.control.parameters import FURTHEST_CURTAILMENT_MINUTES, LARGEST_MARGIN
from twin.control.predict.hours import StepGrid
from twin.control.supply import feeder_key
from twin.model.arrays import Floats
from twin.model.series import Steps
from twin.model.timebase import interval_start

SERIES_AHEAD_SECONDS = 31 * 86_400


def grid_of(state: PlantState) -> StepGrid:
    """From the step that holds now: the scenario's, unless metering intervals matter and differ."""
    scenario, supply = state.model.scenario, state.model.scenario.supply
    step, anchor_ts = scenario.step_seconds, state.model.timebase.ts(0.0)
    if (
        state.supply.is_limited("demand_limit_kw")
        or supply.demand_charge_per_kw
        or scenario.tariff.demand
        or scenario.objective.peak_demand_kw
    ):
        step, anchor_ts = math.gcd(step, supply.demand_minutes * 60), state.opened_ts
    return StepGrid(anchor_ts + (state.now_ts - anchor_ts + 1e-3) // step * step, step)


class SupplyAhead:
    """The supply from now on. Its series count minutes from the grid's origin."""

    def __init__(self, state: PlantState) -> None:
        self.state, self.grid, settings = state, grid_of(state), state.model.settings
        self.interval_minutes = length = state.model.scenario.supply.demand_minutes
        ends = [
            (each.to_ts - state.now_ts) / 60 for each in state.supply.record.ahead(state.now_ts)
        ]
        reach = min(max(ends, default=0), FURTHEST_CURTAILMENT_MINUTES)
        last_ts = state.now_ts + max(settings.forecast_minutes, reach) * 60 - 1
        zone = state.model.timebase.zone
        self.offset_seconds = offset = state.opened_ts - interval_start(
            state.opened_ts, length, zone
        )
        """How long after the clock a sync pulse has the intervals open."""
        until_ts = interval_start(last_ts - offset, length, zone) + offset + length * 60
        self.steps = max(1, self.grid.up(until_ts))
        """How far the load is predicted, and holds with it."""
        self.step_edges: Floats = np.arange(self.steps + 1, dtype=float) * (self.grid.seconds / 60)
        opened = (state.opened_ts - self.grid.origin_ts) / 60
        count = math.ceil((self.step_edges[-1] - opened) / length - 1e-9)
        self.interval_edges = opened + np.arange(count + 1.0) * length
        since_origin_kwh = (state.load_kw or 0.0) * (state.now_ts - self.grid.origin_ts) / 3600
        self.drawn_kwh = max(0.0, state.drawn_kwh - since_origin_kwh) if opened < 0 else 0.0
        """In the open interval, before the origin."""

    def series(self, key: str) -> Steps:
        origin_ts, since_ts = self.grid.origin_ts, self.grid.origin_ts - self.interval_minutes * 60
        return self.state.supply.window(key, origin_ts, since_ts, origin_ts + SERIES_AHEAD_SECONDS)

    @cached_property
    def other_kw(self) -> Steps:
        """The rest of the site."""
        typed = [self.series(key).minutes for key in ("base_kw", "generation_kw")]
        fading = np.arange(0, self.step_edges[-1], 5.0)
        fading = fading[(fading < 30) | (fading % 15 == 0)]
        minutes = np.unique(np.concatenate([*typed, fading]).clip(0))
        kw = self.state.site.kw(self.grid.origin_ts + minutes * 60 + 1e-3).round(6)
        return _without_repeats(minutes, kw)

    def feeder_base_kw(self, feeder: str) -> Steps:
        typed = self.series(feeder_key("base_kw", feeder))
        return Steps(typed.minutes, typed.values + self.state.feeder_beyond_kw[feeder])

    @cached_property
    def margin(self) -> float:
        """The share of the power for work that is left unplanned, since runs stray by as much."""
        model, orders = self.state.model, islice(self.state.with_work_ahead, 20)
        spreads = [model.expected(order.job, order.ahead[0], 0).kw_spread for order in orders]
        return min(LARGEST_MARGIN, 2 * fmean(spreads or [0.0]))

    def kept(self, key: str, base_kw: Steps, machines_kw: float) -> Steps:
        """A limit less the margin, if the machines at rest draw `machines_kw` beside `base_kw`.

        Waiting cannot help where that alone is over a standing limit, so there it is lifted.
        A curtailment is an order, and is never lifted.
        """
        limit = self.series(key)
        if not np.isfinite(limit.values).any():
            return limit
        first_close = self.interval_edges[1]
        minutes = np.unique(
            np.concatenate([limit.minutes, base_kw.minutes, [0, first_close]]).clip(0)
        )
        limit_kw = limit.at(minutes)
        if key == "demand_limit_kw":
            limit_kw[minutes < first_close] = self.demand_limits(limit)[0]
        room_kw = limit_kw - base_kw.at(minutes) - machines_kw
        standing = limit_kw >= self.state.supply.at(
            key, self.grid.origin_ts + minutes * 60 + 1e-3, False
        )
        if key in ("limit_kw", "demand_limit_kw"):
            lever_kw = self.state.levers.battery_kw
            limit_kw, room_kw = limit_kw + lever_kw, room_kw + lever_kw
        limit_kw -= self.margin * np.where(np.isfinite(room_kw), room_kw, 0).clip(0)
        limit_kw[standing & (room_kw < 0)] = math.inf
        return _without_repeats(minutes, limit_kw)

    def demand_limits(self, limit: Steps) -> Floats:
        """An interval takes the limit at its start. The open one may have got one since."""
        limit_kw = limit.at(self.interval_edges[:-1])
        if math.isinf(limit_kw[0]):
            limit_kw[0] = limit.at(np.zeros(1))[0]
        return limit_kw

    def demand_kw(self, load_kw: Floats) -> Floats:
        """The mean of each metering interval, for the load of each step."""
        energy = np.concatenate(([0], load_kw.cumsum())) * (self.grid.seconds / 60)
        kw_minutes = np.diff(np.interp(self.interval_edges, self.step_edges, energy))
        kw_minutes[0] += self.drawn_kwh * 60
        return kw_minutes / self.interval_minutes


def _without_repeats(minutes: Floats, values: Floats) -> Steps:
    changed = np.flatnonzero(values[1:] != values[:-1]) + 1
    return Steps(minutes[changed], np.concatenate((values[:1], values[changed])))
