"""What batteries and pausable loads would have made of a metered history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.levers.closing import BatteryLever, OpenInterval, steer
from twin.levers.dispatch import SiteOutlook, best_dispatch, peak_prices
from twin.levers.pauses import LoadLever, PauseRecord, in_order_of_pausing
from twin.levers.recent_load import RecentLoad
from twin.levers.rule import DayAhead, LiveRule
from twin.model.arrays import Floats
from twin.model.levers import Battery, PausableLoad
from twin.model.scenario import Scenario
from twin.model.series import supply_series
from twin.tariff.horizon import Horizon
from twin.tariff.local_time import LocalTimes, local_seconds
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy

_PRICES_HOUR = 14
"""From this hour on, tomorrow's spot prices are known."""
_LOAD_STEP_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Steered:
    """A history with levers. Arrays have a value for each of its metering intervals."""

    energy: Energy
    battery_cost: float
    """To add to the bill: wear, and the energy by which the batteries end below their start."""
    battery_kw: Floats
    battery_kwh: Floats
    """What the batteries hold as each interval closes."""
    given_kwh: float
    paused_kwh: float
    pauses: int | None
    """None for a bound, which does not count them."""


class _Metered:
    """A history's intervals with their prices and limits."""

    def __init__(self, scenario: Scenario, rates: Rates, energy: Energy) -> None:
        self.energy, self.hours = energy, energy.seconds / 3600
        start_ts = energy.start_ts
        self.net_kw = (energy.kwh - energy.export_kwh) / self.hours
        self.horizon = Horizon(rates, start_ts, energy.seconds, start_ts)
        self.tariff_per_kwh, self.sell = self.horizon.prices()
        self.spot = np.broadcast_to(energy.spot_per_kwh, len(start_ts))
        self.buy = self.tariff_per_kwh + self.spot
        series, origin_ts = supply_series(scenario), scenario.timebase.start_ts
        minutes = (start_ts - (start_ts[0] if origin_ts is None else origin_ts)) / 60
        self.limit_kw = series["limit_kw"].at(minutes)
        self.demand_limit_kw = series["demand_limit_kw"].at(minutes)

    def steered(
        self, batteries: Sequence[Battery], kw: Floats, shifted_kw: Floats, pauses: int | None
    ) -> Steered:
        """`kw` has a row for each battery, and `shifted_kw` is what pauses took off the load."""
        cost, held_kwh = 0.0, np.zeros(len(self.net_kw))
        for battery, own in zip(batteries, kw, strict=True):
            efficiency = battery.efficiency
            drain = np.cumsum(np.where(own > 0, own / efficiency, own * efficiency)) * self.hours
            cost += battery.wear_per_kwh * own.clip(0).sum() * self.hours
            cost += drain[-1] / efficiency * self.buy.mean()
            held_kwh += battery.opening_kwh - drain
        # An interval that both imported and exported keeps that part, which no mean can show.
        both_kwh = np.minimum(self.energy.kwh, self.energy.export_kwh)
        net_kwh = (self.net_kw - kw.sum(axis=0) - shifted_kw) * self.hours
        energy = replace(
            self.energy, kwh=net_kwh.clip(0) + both_kwh, export_kwh=(-net_kwh).clip(0) + both_kwh
        )
        given_kwh, paused_kwh = (each.clip(0).sum() * self.hours for each in (kw, shifted_kw))
        return Steered(energy, cost, kw.sum(axis=0), held_kwh, given_kwh, paused_kwh, pauses)


def with_foresight(scenario: Scenario, rates: Rates, energy: Energy) -> Steered:
    """The best dispatch, which leaves each battery as charged as it began.

    Loads count as a store with no losses that keeps only their longest pause, so with them this
    is a bound that no control reaches.
    """
    metered, count = _Metered(scenario, rates, energy), len(energy.start_ts)
    stores = [
        each.model_copy(update={"final_kwh": each.opening_kwh}) for each in scenario.batteries
    ]
    stores += [_as_store(load, metered.hours) for load in scenario.loads]
    outlook = SiteOutlook(
        hours=np.full(count, metered.hours),
        net_kw=metered.net_kw,
        buy_per_kwh=metered.buy,
        sell_per_kwh=metered.sell,
        limit_kw=metered.limit_kw,
        interval=np.arange(count),
        interval_hours=metered.hours,
        demand_limit_kw=metered.demand_limit_kw,
        peak_prices=peak_prices(metered.horizon.demand_rows()),
    )
    kw, batteries = best_dispatch(stores, outlook), scenario.batteries
    return metered.steered(batteries, kw[: len(batteries)], kw[len(batteries) :].sum(axis=0), None)


def _as_store(load: PausableLoad, hours: float) -> Battery:
    """It may owe two pauses, since a second can begin before the first is made up."""
    kwh = load.kw * load.max_off_minutes / 60
    return Battery(id=load.id, kwh=2 * kwh, final_kwh=2 * kwh, kw=min(load.kw, kwh / hours))


def without_foresight(scenario: Scenario, rates: Rates, energy: Energy) -> Steered:
    """The daemon's own rule, interval by interval, with the load taken as even within each."""
    run = _Rerun(scenario, rates, _Metered(scenario, rates, energy))
    for index in range(len(energy.start_ts)):
        run.interval(index)
    return run.metered.steered(scenario.batteries, run.battery_kw, run.shifted_kw, run.pauses)


class _Rerun:
    def __init__(self, scenario: Scenario, rates: Rates, metered: _Metered) -> None:
        self.metered, self._rates = metered, rates
        self._rule = LiveRule(rates, RecentLoad(rates.interval_minutes))
        self._batteries = [BatteryLever(each, each.opening_kwh) for each in scenario.batteries]
        self._loads = [
            LoadLever(each, PauseRecord(), each.kw) for each in in_order_of_pausing(scenario.loads)
        ]
        self._loads_kw = scenario.loads_kw
        seconds = local_seconds(metered.energy.start_ts, rates.zone)
        times = LocalTimes(seconds, rates.tariff.holidays)
        self._slots, self._months = (seconds // (60 * rates.interval_minutes)).tolist(), times.month
        self._inside = [times.within(charge.terms.windows) for charge in rates.charges]
        self._peaks_kw: list[dict[int, float]] = [{} for _ in rates.charges]
        self._paid_kw: list[float] = []
        # Past its end, the history's last day is taken to repeat.
        per_day = self._rule.recent.per_day
        self._series = [
            np.append(each, np.resize(each[-per_day:], per_day))
            for each in (metered.limit_kw, metered.demand_limit_kw, metered.buy, metered.sell)
        ]
        self._spot = np.append(metered.spot, np.resize(metered.spot[-per_day:], per_day))
        self.battery_kw = np.zeros((len(self._batteries), len(seconds)))
        self.shifted_kw, self.pauses = np.zeros(len(seconds)), 0

    def interval(self, index: int) -> None:
        metered, loads, month = self.metered, self._loads, int(self._months[index])
        if not index or month != self._months[index - 1]:
            self._reckon_paid(month)
        kw, hours = float(metered.net_kw[index]), metered.hours
        now_ts = float(metered.energy.start_ts[index])
        closes_ts = now_ts + metered.energy.seconds
        for load in loads:
            load.running_kw = load.terms.kw * min(1.0, max(0.0, kw) / self._loads_kw)
        now = OpenInterval(now_ts, closes_ts, hours, 0.0, kw, kw, closes_ts - now_ts)
        aim = self._rule.aim(now, self._ahead(index), 0.0, self._batteries, loads)
        level_kw = min(aim.target_kw, aim.demand_limit_kw * 0.98, aim.limit_kw * 0.98)
        stirs = (
            loads and kw + sum(each.on_kw(now_ts) - each.running_kw for each in loads) > level_kw
        )
        drawn_kwh = 0.0
        while now_ts < closes_ts:
            seconds = min(closes_ts - now_ts, _LOAD_STEP_SECONDS if stirs else math.inf)
            now = OpenInterval(now_ts, closes_ts, hours, drawn_kwh, kw, kw, seconds)
            steering = steer(now, aim, self._batteries, loads)
            for load, until_ts, _ in steering.pauses:
                self.pauses += not load.is_paused(now_ts)
                load.pause(now_ts, until_ts)
            shifted_kwh = sum(load.shifted_kwh(now_ts, now_ts + seconds) for load in loads)
            self.shifted_kw[index] += shifted_kwh / hours
            for row, battery in enumerate(self._batteries):
                kwh, efficiency = (
                    steering.battery_kw[row] * seconds / 3600,
                    battery.terms.efficiency,
                )
                battery.kwh -= kwh / efficiency if kwh > 0 else kwh * efficiency
                battery.kwh = min(battery.terms.kwh, max(0.0, battery.kwh))
                self.battery_kw[row, index] += kwh / hours
            drawn_kwh += (kw - sum(steering.battery_kw)) * seconds / 3600 - shifted_kwh
            now_ts += seconds
        self._rule.recent.enter(self._slots[index], kw)
        for peaks, inside in zip(self._peaks_kw, self._inside, strict=True):
            if inside[index] and drawn_kwh / hours > peaks.get(month, 0.0):
                peaks[month] = drawn_kwh / hours
                self._reckon_paid(month)

    def _reckon_paid(self, month: int) -> None:
        self._paid_kw = [
            max(charge.billed_kw(month, peaks), charge.target_kw)
            if any(price for _, price in charge.tiers(month))
            else math.inf
            for charge, peaks in zip(self._rates.charges, self._peaks_kw, strict=True)
        ]

    def _ahead(self, index: int) -> DayAhead:
        """Spot prices that are not yet published are taken from the day before."""
        slot, per_day = self._slots[index], self._rule.recent.per_day
        limit_kw, demand_limit_kw, buy, sell = (s[index : index + per_day] for s in self._series)
        if slot % per_day * self.metered.hours < _PRICES_HOUR and index >= per_day:
            unknown = slice(index + per_day - slot % per_day, index + per_day)
            day_before = slice(unknown.start - per_day, index)
            buy = buy.copy()
            buy[unknown.start - index :] += self._spot[day_before] - self._spot[unknown]
        return DayAhead(slot, limit_kw, demand_limit_kw, buy, sell, self._paid_kw)
