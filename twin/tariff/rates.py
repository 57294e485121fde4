"""A scenario's tariff and the prices of its `[supply]` as one set of rates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Floats, Ints
from twin.tariff.local_time import LocalTimes, local_seconds, month_at, month_named
from twin.tariff.model import DemandCharge, DemandPrice, EnergyPrice, Tariff, Window
from twin.tariff.price_units import may_be_one_currency
from twin.tariff.wording import describe_windows

if TYPE_CHECKING:
    from twin.model.scenario import Scenario

Tiers = list[tuple[float, float]]
"""Where each tier begins, from 0, and its price."""

UNDATED_TS = 14 * 86_400.0
"""Stands for minute 0 of a scenario with no `start`."""
_FREE = EnergyPrice(per_kwh=0)


def tiered_cost(tiers: Tiers, amount: float) -> float:
    """What `amount` costs when each tier prices the part that lies within it."""
    ends = [since for since, _ in tiers[1:]] + [math.inf]
    parts = zip(tiers, ends, strict=True)
    return sum(price * max(0.0, min(amount, until) - since) for (since, price), until in parts)


def tier_price(tiers: Tiers, amount: float) -> float:
    """The price of the next unit after `amount`."""
    return [price for since, price in tiers if since <= max(amount, 0)][-1]


@dataclass(frozen=True, eq=False)
class Charge:
    """One demand charge, with the peaks that the scenario says it already has."""

    terms: DemandCharge
    period_months: int
    given_peaks_kw: Mapping[int, float]
    target_kw: float

    @cached_property
    def hours(self) -> str:
        """Its window in words, which also names its peaks in a stored record."""
        return describe_windows(self.terms.windows)

    @property
    def name(self) -> str:
        return self.terms.name or f"Demand {self.hours}"

    @cached_property
    def is_always(self) -> bool:
        return any(window.is_always for window in self.terms.windows)

    def period(self, month: int) -> range:
        """The months of its billing period that holds `month`."""
        first = month - month % self.period_months
        return range(first, first + self.period_months)

    def tiers(self, month: int) -> Tiers:
        price: DemandPrice = self.terms
        for season in self.terms.seasons:
            if month % 12 + 1 in season.months:
                price = season
        return [(0.0, price.per_kw), *((tier.above_kw, tier.per_kw) for tier in price.tiers)]

    def shares(self, month: int) -> dict[int, float]:
        """The share of each month's peak that the period holding `month` bills at the least."""
        period, ratchet = self.period(month), self.terms.ratchet
        shares = dict.fromkeys(period, 1.0)
        if ratchet:
            by_month = ratchet.share_by_month
            share = by_month[period.start % 12] if by_month else ratchet.share
            before = range(period.start - ratchet.months, period.start)
            shares |= {each: share for each in before if each % 12 + 1 in ratchet.peaks_of}
        return shares

    def billed_kw(self, month: int, peaks_kw: Mapping[int, float]) -> float:
        """The demand billed in the period that holds `month`, given each month's own peak."""
        return max(
            share * max(peaks_kw.get(each, 0.0), self.given_peaks_kw.get(each, 0.0))
            for each, share in self.shares(month).items()
        )


@dataclass(frozen=True, eq=False)
class Rates:
    """Everything that a bill depends on besides the meter and `supply.price_per_kwh`."""

    tariff: Tariff
    zone: ZoneInfo
    interval_minutes: int
    charges: tuple[Charge, ...]
    """Those of the tariff, in its order, and then that of `supply.demand_charge_per_kw`."""
    given_peaks_kw: Mapping[int, float]
    """The site's peak by month, as far as the scenario gives it."""
    dated: bool = True
    """False when there is no calendar, so that all the time is one billing period."""

    @classmethod
    def of(cls, scenario: Scenario, start_ts: float | None = None) -> Rates:
        """The scenario's rates. `start_ts` stands in for a `start` that it does not have."""
        tariff, supply, own_start_ts = scenario.tariff, scenario.supply, scenario.timebase.start_ts
        start_ts = start_ts if own_start_ts is None else own_start_ts
        if tariff.urdb is not None:
            cause = "a record is read only when the scenario comes from a file"
            raise InputError(cause, place="tariff.urdb")
        if tariff.demand_minutes not in (None, supply.demand_minutes):
            raise InputError(
                f"is {supply.demand_minutes}, but the tariff meters demand over "
                f"{tariff.demand_minutes} minutes (`demandwindow` in a URDB record)",
                place="supply.demand_minutes",
            )
        require_currency(tariff, supply.price_currency, "supply.price_per_kwh")
        if start_ts is None and _needs_a_calendar(tariff):
            raise InputError("is needed to place the tariff's hours and months", place="start")
        opening = month_at(UNDATED_TS if start_ts is None else start_ts, scenario.zone)
        site_peaks = {month_named(name): kw for name, kw in tariff.peaks_kw.items()}
        site_peaks[opening] = max(site_peaks.get(opening, 0.0), supply.month_peak_kw)

        def charge(terms: DemandCharge, period_months: int) -> Charge:
            peaks = dict(site_peaks) if any(each.is_always for each in terms.windows) else {}
            for name, kw in terms.peaks_kw.items():
                peaks[month_named(name)] = max(kw, peaks.get(month_named(name), 0.0))
            target_kw = tariff.target_kw if terms.target_kw is None else terms.target_kw
            return Charge(terms, period_months, peaks, target_kw or 0.0)

        yearly = [(terms.period or tariff.period) == "year" for terms in tariff.demand]
        charges = [charge(terms, 12 if yearly[n] else 1) for n, terms in enumerate(tariff.demand)]
        if supply.demand_charge_per_kw:
            charges.append(charge(DemandCharge(per_kw=supply.demand_charge_per_kw), 1))
        zone, minutes = scenario.zone, supply.demand_minutes
        return cls(tariff, zone, minutes, tuple(charges), site_peaks, dated=start_ts is not None)

    @property
    def currency(self) -> str | None:
        return self.tariff.currency

    @cached_property
    def prices(self) -> list[EnergyPrice]:
        """The energy prices, after one of 0 for the hours that none of them covers."""
        return [_FREE, *self.tariff.energy]

    @cached_property
    def export_per_kwh(self) -> Floats:
        """What exports earn under each of `prices`, apart from net metering."""
        own, usual = (price.export_per_kwh for price in self.prices), self.tariff.export_per_kwh
        return np.array([usual if each is None else each for each in own], dtype=float)

    @cached_property
    def grain_seconds(self) -> int:
        """Energy prices change only at multiples of this on the plant's clock."""
        windows = (window for price in self.prices for window in price.windows)
        return 60 * math.gcd(60, *(edge for window in windows for edge in window.minutes))

    def period(self, month: int) -> range:
        """The months of the billing period that holds `month`."""
        length = 12 if self.tariff.period == "year" else 1
        return range(month - month % length, month - month % length + length)

    def local(self, ts: Floats) -> LocalTimes:
        """Instants on the tariff's calendar."""
        if not self.dated:
            ts = np.full(len(ts), UNDATED_TS)
        return LocalTimes(local_seconds(ts, self.zone), self.tariff.holidays)

    def price_index(self, times: LocalTimes) -> Ints:
        """Which of `prices` holds at each instant."""
        index = np.zeros(len(times.seconds), dtype=np.int64)
        for number, price in enumerate(self.tariff.energy, 1):
            index[times.within(price.windows)] = number
        return index


def require_currency(tariff: Tariff, currency: str | None, place: str) -> None:
    """Raises InputError if prices in `currency` cannot be added to the tariff's."""
    if not may_be_one_currency(tariff.currency, currency):
        raise InputError(
            f"is in {currency}, but the tariff is in {tariff.currency}; convert one of them, or "
            "correct the tariff's `currency`",
            place=place,
        )


def _needs_a_calendar(tariff: Tariff) -> bool:
    windows: Sequence[Window] = [*tariff.energy, *tariff.demand]
    return (
        not all(window.is_always for window in windows)
        or any(charge.seasons or charge.peaks_kw for charge in tariff.demand)
        or bool(tariff.peaks_kw or tariff.used_kwh)
    )
