"""The one bill. Plans, replays, assessments and the daemon's ledger all come through `bill`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.model.arrays import Floats
from twin.tariff.local_time import DAY_SECONDS, LocalTimes, first_day, month_name, month_start_ts
from twin.tariff.model import EnergyPrice
from twin.tariff.rates import Rates, Tiers, tiered_cost
from twin.tariff.usage import MonthUsage, Peak, Usage
from twin.tariff.wording import period_name


@dataclass(frozen=True)
class DemandLine:
    """One demand charge in one of its periods."""

    charge: int
    """Its place in `Rates.charges`."""
    name: str
    peak: Peak
    """The highest interval that was measured in its window."""
    billed_kw: float
    """Above the peak when a ratchet, or a peak given in the scenario, sets it."""
    cost: float
    months: range
    """The charge's own period."""


@dataclass(frozen=True)
class PeriodBill:
    months: range
    from_ts: float
    to_ts: float
    covered_share: float
    """How much of the period the load covers. Demand and fixed charges count whole even so."""
    kwh: float
    export_kwh: float
    peak: Peak
    energy_cost: float
    export_credit: float
    demand: tuple[DemandLine, ...]
    fixed_cost: float
    minimum_cost: float = 0.0
    """What is added to reach a minimum charge."""

    @property
    def name(self) -> str:
        return period_name(self.months)

    @property
    def demand_cost(self) -> float:
        return sum(line.cost for line in self.demand)

    @property
    def variable_cost(self) -> float:
        """Energy and demand, less exports."""
        return self.energy_cost + self.demand_cost - self.export_credit

    @property
    def cost(self) -> float:
        return self.variable_cost + self.fixed_cost + self.minimum_cost


@dataclass(frozen=True)
class Bill:
    currency: str | None
    periods: tuple[PeriodBill, ...]

    @property
    def cost(self) -> float:
        return sum(period.cost for period in self.periods)

    @property
    def variable_cost(self) -> float:
        """The `cost` figure of a plan, which leaves out fixed and minimum charges."""
        return sum(period.variable_cost for period in self.periods)


def bill(rates: Rates, usage: Usage) -> Bill:
    """The bill of every period that `usage` touches. `twin.tariff.usage.tally` makes the usage."""
    tariff = rates.tariff
    periods: list[PeriodBill] = []
    peaks_kw = [charge_peaks_kw(usage, number) for number in range(len(rates.charges))]
    surplus_kwh = np.zeros(len(rates.prices))
    for first in sorted({rates.period(month).start for month in usage}):
        months = rates.period(first)
        own = [usage[month] for month in months if month in usage]
        kwh = np.sum([month.kwh for month in own], axis=0)
        export_kwh = np.sum([month.export_kwh for month in own], axis=0)
        lines = _demand_lines(rates, usage, months, peaks_kw)
        peak = _highest([month.peak for month in own])
        site_kw = [line.billed_kw for line in lines if rates.charges[line.charge].is_always]
        tiers = [energy_tiers(price, months, max([peak.kw, *site_kw])) for price in rates.prices]
        energy_cost = _energy_cost(tiers, kwh, used_kwh(rates, months))
        if tariff.net_metering:
            same_year = bool(periods) and periods[-1].months.start // 12 == first // 12
            net_kwh = kwh - export_kwh - (_carried(rates, surplus_kwh, first) if same_year else 0)
            surplus_kwh = np.maximum(0, -net_kwh)
            net_cost = _energy_cost(tiers, np.maximum(0, net_kwh), used_kwh(rates, months))
            export_credit = energy_cost - net_cost
        else:
            export_credit = float(export_kwh @ rates.export_per_kwh)
        from_ts, to_ts = (month_start_ts(each, rates.zone) for each in (first, months.stop))
        period = PeriodBill(
            months=months,
            from_ts=from_ts,
            to_ts=to_ts,
            covered_share=min(1.0, sum(month.seconds for month in own) / (to_ts - from_ts)),
            kwh=float(kwh.sum()),
            export_kwh=float(export_kwh.sum()),
            peak=peak,
            energy_cost=energy_cost + sum(month.spot_cost for month in own),
            export_credit=export_credit,
            demand=lines,
            fixed_cost=tariff.fixed + tariff.fixed_per_day * _days(months),
        )
        periods.append(_with_minimum(rates, period, periods))
    return Bill(tariff.currency, tuple(periods))


def prorated_cost(whole: Bill, zone: ZoneInfo, since_ts: float, until_ts: float) -> float:
    """The bill of a span, which bears only its share of each charge for a longer period."""

    def share(months: range) -> float:
        opens_ts, closes_ts = (month_start_ts(each, zone) for each in (months.start, months.stop))
        return max(0.0, min(until_ts, closes_ts) - max(since_ts, opens_ts)) / (closes_ts - opens_ts)

    return sum(
        period.energy_cost
        - period.export_credit
        + sum(line.cost * share(line.months) for line in period.demand)
        + period.fixed_cost * share(period.months)
        + period.minimum_cost * (share(period.months) == 1)
        for period in whole.periods
    )


def charge_peaks_kw(usage: Usage, charge: int) -> dict[int, float]:
    """One charge's own peak in each month."""
    return {month: _charge_peak(totals, charge).kw for month, totals in usage.items()}


def used_kwh(rates: Rates, months: range) -> float:
    """What the scenario says was bought in a period before the load that is being billed."""
    return sum(rates.tariff.used_kwh.get(month_name(month), 0.0) for month in months)


def energy_tiers(price: EnergyPrice, months: range, billed_kw: float) -> Tiers:
    """A price's tiers in one period, in kWh."""
    scale = _days(months) if "day" in price.tiers_per else 1.0
    scale *= billed_kw if "kw" in price.tiers_per else 1.0
    return [(0.0, price.per_kwh), *((tier.above_kwh * scale, tier.per_kwh) for tier in price.tiers)]


def _energy_cost(tiers: list[Tiers], kwh: Floats, before_kwh: float) -> float:
    total_kwh = float(kwh.sum())
    after_kwh = before_kwh + total_kwh
    return sum(
        own / total_kwh * (tiered_cost(each, after_kwh) - tiered_cost(each, before_kwh))
        for each, own in zip(tiers, kwh.tolist(), strict=True)
        if own
    )


def _demand_lines(
    rates: Rates, usage: Usage, months: range, peaks_kw: list[dict[int, float]]
) -> tuple[DemandLine, ...]:
    lines = []
    for number, charge in enumerate(rates.charges):
        for first in sorted({charge.period(month).start for month in months if month in usage}):
            own = [usage[month] for month in charge.period(first) if month in usage]
            peak = _highest([_charge_peak(month, number) for month in own])
            billed_kw = charge.billed_kw(first, peaks_kw[number])
            cost = tiered_cost(charge.tiers(first), billed_kw)
            lines.append(
                DemandLine(number, charge.name, peak, billed_kw, cost, charge.period(first))
            )
    return tuple(lines)


def _carried(rates: Rates, surplus_kwh: Floats, month: int) -> Floats:
    """Last month's surplus, each under the price that now holds in the hours that earned it."""

    def prices_of_a_week(month: int) -> np.ndarray:
        day = first_day(month)
        monday = (day - first_day(12 * 1970)).days + (-day.weekday()) % 7
        return rates.price_index(LocalTimes(monday * DAY_SECONDS + np.arange(7 * 96) * 900))

    carried = np.zeros(len(surplus_kwh))
    if surplus_kwh.any():
        before, now = prices_of_a_week(month - 1), prices_of_a_week(month)
        for price in np.flatnonzero(surplus_kwh):
            successors = now[before == price]
            successor = np.bincount(successors).argmax() if len(successors) else price
            carried[successor] += surplus_kwh[price]
    return carried


def _with_minimum(rates: Rates, period: PeriodBill, earlier: list[PeriodBill]) -> PeriodBill:
    """A year that the load covers only in part owes that part of the yearly minimum."""
    tariff = rates.tariff
    least = tariff.minimum + tariff.minimum_per_day * _days(period.months)
    short = max(0.0, least - period.cost) if least else 0.0
    if tariff.minimum_per_year and period.months.stop % 12 == 0:
        year = [each for each in earlier if each.months.start // 12 == period.months.start // 12]
        owed = tariff.minimum_per_year * sum(len(each.months) for each in [*year, period]) / 12
        short = max(short, owed - sum(each.cost for each in [*year, period]))
    return replace(period, minimum_cost=short)


def _charge_peak(month: MonthUsage, charge: int) -> Peak:
    return month.charge_peaks.get(charge, Peak())


def _highest(peaks: list[Peak]) -> Peak:
    return max(peaks, key=lambda peak: peak.kw)


def _days(months: range) -> int:
    return (first_day(months.stop) - first_day(months.start)).days
