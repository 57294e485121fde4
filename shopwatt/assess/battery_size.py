"""The size of battery that pays best: one linear programme over the days that decide it.

A whole year with the size left open takes the solver minutes. The days that set each peak are
therefore taken as they are, and a sample of the others stands for the trade in energy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twin.levers.dispatch import PeakPrice, peak_prices
from twin.levers.programme import LinearProgramme
from twin.model.arrays import Floats, Ints
from twin.model.levers import Battery
from twin.tariff.horizon import Horizon
from twin.tariff.local_time import DAY_SECONDS, month_start_ts
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy

YEAR_SECONDS = 365 * DAY_SECONDS
_DEPTHS = (1.0, 0.85, 0.7, 0.55, 0.4)
"""A peak brings in the day with the most energy above each of these shares of it."""
_SAMPLED_DAYS = 40
_LARGEST_HOURS = 12
"""No battery is tried that holds more than this many hours of the site's peak."""


class BatteryOffer(NamedTuple):
    """What a battery costs, and how it behaves."""

    per_kwh: float
    per_kw: float
    """With none, a battery gives its capacity in one hour."""
    years: float
    """How long it has to pay for itself."""
    efficiency: float

    def price(self, battery: Battery) -> float:
        return self.per_kwh * battery.kwh + self.per_kw * battery.kw


def best_battery(rates: Rates, energy: Energy, offer: BatteryOffer) -> Battery | None:
    """The one whose savings over the offer's years most exceed its price, with foresight."""
    start_ts, hours = energy.start_ts, energy.seconds / 3600
    horizon = Horizon(rates, start_ts, energy.seconds, start_ts)
    net_kw, (buy, sell) = (energy.kwh - energy.export_kwh) / hours, horizon.prices()
    buy = buy + energy.spot_per_kwh
    sell = np.minimum(sell, buy)
    peaks, day = peak_prices(horizon.demand_rows()), rates.local(start_ts).day
    day = np.unique(day, return_inverse=True)[1]
    trades = bool(np.ptp(buy) or (net_kw < 0).any())
    weight = _day_weights(day, net_kw, peaks, trades)[day]
    if not len(kept := np.flatnonzero(weight)) or (peak_kw := np.abs(net_kw).max()) <= 0:
        return None
    seconds = start_ts[-1] + energy.seconds - start_ts[0]
    borne = seconds / YEAR_SECONDS / offer.years
    unit = offer.per_kwh * borne  # Money is counted in these, to suit the solver's tolerances.

    programme, steps = LinearProgramme(), len(kept)
    kwh = programme.columns(1, 1, most=_LARGEST_HOURS * peak_kw)
    kw = programme.columns(1, offer.per_kw * borne / unit) if offer.per_kw else kwh
    worth = weight[kept] * hours / unit
    bought, sold = (programme.columns(steps, price[kept] * worth) for price in (buy, -sell))
    gives, takes, held = (programme.columns(steps) for _ in range(3))
    balance = programme.rows(steps, net_kw[kept], net_kw[kept])
    for columns, sign in ((bought, 1), (sold, -1), (gives, 1), (takes, -1)):
        programme.add(balance, columns, sign)
    before, carried = _step_before(day[kept]), programme.rows(steps, 0, 0)
    moves = before != np.arange(steps)
    programme.add(carried[moves], held[moves])
    programme.add(carried[moves], held[before][moves], -1)
    programme.add(carried, gives, hours / offer.efficiency)
    programme.add(carried, takes, -hours * offer.efficiency)
    for size, uses in ((kwh, [held]), (kw, [gives, takes])):
        rows = programme.rows(steps, most=0)
        programme.add(rows, size, -1)
        for columns in uses:
            programme.add(rows, columns)
    covered = seconds / _billed_seconds(rates, start_ts)
    for per_kw, floor_kw, share in peaks:
        chosen = np.flatnonzero(share[kept])
        rows = programme.rows(len(chosen), most=0)
        programme.add(rows, bought[chosen], share[kept][chosen])
        programme.add(rows, programme.columns(1, per_kw * covered / unit, least=floor_kw), -1)
    best_kwh, best_kw = programme.solve().values(np.append(kwh, kw)).tolist()
    if best_kwh < 0.001 * peak_kw:
        return None
    size_kwh, size_kw = _two_figures(best_kwh), _two_figures(best_kw)
    return Battery(id="battery", kwh=size_kwh, kw=size_kw, efficiency=offer.efficiency)


def _day_weights(day: Ints, net_kw: Floats, peaks: list[PeakPrice], trades: bool) -> Floats:
    """For how many days each day stands. Most stand for none."""
    weights = np.zeros(day[-1] + 1)
    for peak in peaks:
        counted_kw = net_kw * (peak.share == peak.share.max())
        for depth in _DEPTHS if counted_kw.max() > 0 else ():
            above_kw = (counted_kw - (depth - 1e-6) * counted_kw.max()).clip(0)
            weights[np.bincount(day, above_kw).argmax()] = 1
    if trades and len(others := np.flatnonzero(weights == 0)):
        # A stride that is no multiple of seven meets every weekday.
        stride = math.ceil(len(weights) / _SAMPLED_DAYS)
        stride += stride % 7 == 0
        sample = others[others % stride == stride // 2]
        sample = sample if len(sample) else others
        weights[sample] = len(others) / len(sample)
    return weights


def _step_before(day: Ints) -> Ints:
    """A day's first step follows its own last, so that no energy passes between days."""
    before, firsts = np.arange(len(day)) - 1, np.flatnonzero(np.diff(day, prepend=-1))
    before[firsts] = np.append(firsts[1:], len(day)) - 1
    return before


def _billed_seconds(rates: Rates, start_ts: Floats) -> float:
    """The length of the demand charges' periods that the readings touch."""
    first, last = rates.local(start_ts[[0, -1]]).month.tolist()
    length = max((charge.period_months for charge in rates.charges), default=1)
    months = first - first % length, last - last % length + length
    return month_start_ts(months[1], rates.zone) - month_start_ts(months[0], rates.zone)


def _two_figures(value: float) -> float:
    return float(f"{max(value, 0.01):.2g}")
