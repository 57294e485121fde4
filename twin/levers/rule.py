"""The live rule. It knows only the past, and the daemon, the simulator and `assess` all run it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.levers.closing import MARGIN, Aim, BatteryLever, OpenInterval, pooled
from twin.levers.dispatch import SiteOutlook, best_dispatch
from twin.levers.pauses import LoadLever
from twin.levers.peak_target import HORIZON_HOURS, LaterDays, target_kw
from twin.levers.recent_load import DAYS_KEPT, RecentLoad
from twin.levers.reservoir import Reservoir
from twin.model.arrays import Flags, Floats
from twin.model.levers import Battery
from twin.tariff.local_time import LocalTimes, first_day
from twin.tariff.rates import Rates

_TRADE_HOURS, _TRADE_HOUR = 6, 2
"""Trading is planned this often, from this hour on: so also at 14:00, with tomorrow's prices."""
_HEAVIER_DAY = 1.3
"""Trading leaves enough for the peaks of a day that is this much heavier than any recent one."""
_LIMIT_WATCH_HOURS = 1
"""The present load is taken to last this long against a limit, and through any curtailment."""


class DayAhead(NamedTuple):
    """The supply in the open metering interval and the rest of a day from it."""

    slot: int
    """The open interval's number on the plant's clock."""
    limit_kw: Floats
    demand_limit_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    paid_kw: Sequence[float]
    """For each demand charge, the demand that its period pays for already."""
    planned_kw: Floats | None = None
    """The load that the jobs will bring, as far as it is known."""


class _Trade(NamedTuple):
    slot: int
    keep_kwh: Floats
    buy_kwh: Floats


@dataclass(frozen=True, eq=False)
class _ChargeDay:
    """What a demand charge means on one day."""

    inside: Flags
    """Whether it counts each slot of this day and the next."""
    later: LaterDays
    has_target: bool


class LiveRule:
    """Chooses the aim that the fast loop steers to. Its only memory is `recent`."""

    def __init__(self, rates: Rates, recent: RecentLoad) -> None:
        self._rates, self.recent = rates, recent
        self._day: tuple[int, float] | None = None
        self._charges: list[_ChargeDay] = []
        self._trade: _Trade | None = None
        self._trade_key: object = None

    def aim(
        self,
        now: OpenInterval,
        ahead: DayAhead,
        steered_kwh: float,
        batteries: Sequence[BatteryLever],
        loads: Sequence[LoadLever],
    ) -> Aim:
        """`steered_kwh` is what the levers have taken out of the open interval so far."""
        hours, store = now.hours, pooled(batteries)
        left_kwh = now.expected_kw * (now.closes_ts - now.now_ts) / 3600
        demand_kw = (now.drawn_kwh + steered_kwh + left_kwh) / hours
        levers = _with_loads(store, loads, now)
        charges = self._charges_today(ahead.slot, levers)
        first, count = ahead.slot % self.recent.per_day, len(ahead.limit_kw)
        windows = [each.inside[first : first + count] for each in charges]
        paid_kw = np.full(count, math.inf)
        for inside, kw in zip(windows, ahead.paid_kw, strict=True):
            paid_kw[inside] = np.minimum(paid_kw[inside], kw)
        limit_kw = np.minimum(ahead.limit_kw, ahead.demand_limit_kw) * (1 - MARGIN)

        reserve_kwh, recharge_kw = 0.0, float(paid_kw[0])
        if store.kw and count > 1 and np.isfinite(limit_kw).any():
            courses = self._against_limits(ahead, limit_kw, demand_kw)
            # It counts on recharging above a paid peak only once there is no other way.
            cap_kw = np.maximum(np.minimum(courses, limit_kw), np.minimum(paid_kw, limit_kw))
            reserve_kwh = float(store.reserve_kwh(courses, cap_kw, hours)[1])
            if reserve_kwh > store.held_kwh and math.isfinite(recharge_kw):
                short_kwh = store.reserve_kwh(courses, limit_kw, hours)[1] - store.held_kwh
                if short_kwh > 0:
                    recharge_kw = math.inf

        # The target is chosen as at the interval's start, so what was spent in it counts as held.
        held_kwh = max(0.0, levers.held_kwh + steered_kwh - reserve_kwh)
        levers = levers._replace(held_kwh=min(levers.kwh, held_kwh))
        target = math.inf
        for charge, inside, kw in zip(charges, windows, ahead.paid_kw, strict=True):
            if inside[0]:
                target = min(
                    target, self._target(ahead.slot, levers, demand_kw, kw, charge, inside)
                )

        keep_kwh = buy_kwh = math.inf
        if trade := self._trading(ahead, batteries, demand_kw, windows, limit_kw):
            index = ahead.slot - trade.slot
            keep_kwh, buy_kwh = float(trade.keep_kwh[index]), float(trade.buy_kwh[index])
        return Aim(
            limit_kw=float(ahead.limit_kw[0]),
            demand_limit_kw=float(ahead.demand_limit_kw[0]),
            target_kw=target,
            recharge_kw=recharge_kw,
            reserve_kwh=reserve_kwh,
            keep_kwh=keep_kwh,
            buy_kwh=buy_kwh,
        )

    def _against_limits(self, ahead: DayAhead, limit_kw: Floats, demand_kw: float) -> Floats:
        """Each recent day, the plan, and the present load if it lasts."""
        count, recent = len(limit_kw), self.recent
        lasts = (np.arange(count) * recent.hours <= _LIMIT_WATCH_HOURS) | (
            limit_kw < limit_kw.max()
        )
        courses = [recent.earlier(ahead.slot, count), np.where(lasts, demand_kw, np.nan)]
        if ahead.planned_kw is not None:
            courses.append(np.append(ahead.planned_kw, np.full(count, np.nan))[:count])
        rows = np.vstack(courses)
        rows = rows[np.isfinite(rows).any(axis=1)]
        return np.where(np.isnan(rows), np.minimum(demand_kw, limit_kw), rows)

    def _target(
        self,
        slot: int,
        levers: Reservoir,
        demand_kw: float,
        paid_kw: float,
        charge: _ChargeDay,
        inside: Flags,
    ) -> float:
        if charge.has_target:
            return paid_kw
        if demand_kw <= (least_kw := max(paid_kw, charge.later.sure_kw)):
            return least_kw
        hours = self.recent.hours
        count = max(1, min(len(inside) - 1, round(HORIZON_HOURS / hours)))
        courses, weights = self.recent.courses(slot, count, demand_kw)
        courses = courses * np.resize(inside[1:], count)
        return target_kw(levers, demand_kw, paid_kw, charge.later, courses, weights, hours)

    def _charges_today(self, slot: int, levers: Reservoir) -> list[_ChargeDay]:
        recent, rates = self.recent, self._rates
        per_day = recent.per_day
        if self._day == (slot // per_day, levers.kwh):
            return self._charges
        self._day, dawn = (slot // per_day, levers.kwh), slot - slot % per_day
        slots = dawn + np.arange(-DAYS_KEPT * per_day, 2 * per_day)
        times = LocalTimes(slots * rates.interval_minutes * 60, rates.tariff.holidays)
        past_kw = recent.at(slots[: -2 * per_day]).reshape(DAYS_KEPT, per_day)
        seen = np.isfinite(past_kw).mean(axis=1) >= 0.5
        today = DAYS_KEPT * per_day
        self._charges = []
        for charge in rates.charges:
            inside = times.within(charge.terms.windows)
            counted_kw = np.nan_to_num(past_kw) * inside[:today].reshape(past_kw.shape)
            ends = first_day(charge.period(int(times.month[today])).stop) - first_day(12 * 1970)
            later = LaterDays(
                levers.lowest_level_kw(counted_kw[seen], recent.hours),
                max(0.0, ends.days - int(times.day[today]) - 0.5),
            )
            self._charges.append(_ChargeDay(inside[today:], later, bool(charge.target_kw)))
        return self._charges

    def _trading(
        self,
        ahead: DayAhead,
        batteries: Sequence[BatteryLever],
        demand_kw: float,
        windows: Sequence[Flags],
        limit_kw: Floats,
    ) -> _Trade | None:
        """The charge to keep for the prices' sake, or None where a full battery is as good."""
        recent, store = self.recent, pooled(batteries)
        key = ((ahead.slot * recent.hours - _TRADE_HOUR) // _TRADE_HOURS, store.kwh)
        if key == self._trade_key and ahead.slot >= (self._trade.slot if self._trade else 0):
            return self._trade
        self._trade_key, self._trade = key, None
        if not store.kw or any(each.later.is_new for each in self._charges):
            return None
        count, usable = len(limit_kw), [each.terms for each in batteries if each.usable]
        usual_kw = recent.usual_kw(ahead.slot, count, demand_kw)
        wear = max(each.wear_per_kwh for each in usable)
        cheapest = np.where(usual_kw < 0, ahead.sell_per_kwh, ahead.buy_per_kwh).min()
        if (ahead.buy_per_kwh.max() - wear) * store.round_trip <= cheapest:
            return None
        hold_kw, recharge_kw = limit_kw.copy(), limit_kw.copy()
        for charge, inside, kw in zip(self._charges, windows, ahead.paid_kw, strict=True):
            hold_kw[inside] = np.minimum(
                hold_kw[inside], max(kw, 0 if charge.has_target else charge.later.sure_kw)
            )
            recharge_kw[inside] = np.minimum(recharge_kw[inside], kw * (1 - MARGIN))
        days = recent.earlier(ahead.slot, count)
        days = np.where(np.isnan(days), usual_kw, days) * _HEAVIER_DAY
        cap_kw = np.maximum(np.minimum(days, hold_kw), recharge_kw)
        reserve_kwh = np.append(store.reserve_kwh(days, cap_kw, recent.hours)[1:], 0)
        efficiency = math.sqrt(store.round_trip)
        kwh = store.held_kwh / efficiency
        whole = Battery.model_construct(
            id="all",
            kwh=store.kwh / efficiency,
            kw=store.kw,
            efficiency=efficiency,
            initial_kwh=kwh,
            final_kwh=kwh,
            wear_per_kwh=wear,
        )
        outlook = SiteOutlook(
            hours=np.full(count, recent.hours),
            net_kw=usual_kw,
            buy_per_kwh=ahead.buy_per_kwh,
            sell_per_kwh=np.where(
                usual_kw < 0, ahead.sell_per_kwh, ahead.buy_per_kwh.min().clip(max=0)
            ),
            limit_kw=np.maximum(usual_kw, recharge_kw).clip(0),
            interval=np.arange(count),
            interval_hours=recent.hours,
            demand_limit_kw=np.full(count, math.inf),
            reserve_kwh=reserve_kwh / efficiency,
        )
        kw = best_dispatch([whole], outlook)[0]
        drain_kwh = np.cumsum(np.where(kw > 0, kw, kw * store.round_trip)) * recent.hours
        keep_kwh, grid_kw = store.held_kwh - drain_kwh, usual_kw - kw
        # Where the plan keeps the meter at zero, the batteries follow the load and not the plan.
        covers = (grid_kw < 1e-6) & (kw > 0)
        keep_kwh = np.where(covers, np.maximum(reserve_kwh, keep_kwh - kw * recent.hours), keep_kwh)
        buy_kwh = np.where((kw < 0) & (grid_kw > 1e-6), keep_kwh, reserve_kwh)
        self._trade = _Trade(ahead.slot, np.maximum(keep_kwh, buy_kwh), buy_kwh)
        return self._trade


def load_reservoir(loads: Sequence[LoadLever], hours: float) -> tuple[float, float]:
    """The kW and kWh of a store that can move as much out of an interval as these loads can."""
    kw = kwh = 0.0
    for load in loads:
        terms = load.terms
        off_hours = terms.max_off_minutes / 60
        share = min(1.0, off_hours / hours, off_hours / (off_hours + terms.min_on_minutes / 60))
        kw, kwh = kw + terms.kw * share, kwh + terms.kw * off_hours
    return kw, kwh


def _with_loads(store: Reservoir, loads: Sequence[LoadLever], now: OpenInterval) -> Reservoir:
    if not loads:
        return store
    kw, kwh = load_reservoir(loads, now.hours)
    owed_kwh = min(kwh, sum(load.owed_kwh(now.now_ts) for load in loads))
    return Reservoir(
        store.kw + kw, store.kwh + kwh, store.held_kwh + kwh - owed_kwh, store.round_trip
    )
