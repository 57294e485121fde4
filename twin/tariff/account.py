"""The running account of a site: its peaks, the level above which its bill rises, and that bill."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.base import LARGEST_NUMBER
from twin.model.timebase import interval_start, local_iso
from twin.tariff.bill import Bill, PeriodBill, bill
from twin.tariff.local_time import DAY_SECONDS, month_at, month_name, month_named, month_start_ts
from twin.tariff.model import DemandCharge, Tariff
from twin.tariff.rates import Charge, Rates, Tiers, tier_price, tiered_cost
from twin.tariff.record import BillingRecord, Coverage, Interval, OldMonth, pack, unpack
from twin.tariff.usage import Demand, Energy, MonthUsage, Peak, Usage, highest_kw, tally
from twin.tariff.wording import describe_windows

INTERVALS_KEPT_DAYS = 10
"""After a month ends, late readings can correct it for this long."""
MONTHS_KEPT = 72
USUAL_MONTHS = 3
USUAL_SHARE = 0.8
"""A period is expected to reach this share of the lowest of the latest months' peaks."""
FIRST_DAYS = 7

Basis = Literal["peak", "ratchet", "target"]


@dataclass(frozen=True)
class Threshold:
    """Where one demand charge stands in one period."""

    name: str
    period: range
    peak: Peak
    """The period's own peak so far."""
    free_kw: float
    """An interval above this raises the bill."""
    level_kw: float
    """What is defended: `free_kw`, or a target above it."""
    basis: Basis
    """What sets the level."""
    tiers: Tiers
    usual_kw: float | None
    """What the period will probably reach anyway. None until there is enough to go by."""
    ratchet_months: int
    """For how many later months a new peak may also count."""

    @property
    def per_kw(self) -> float:
        """What each kW above the level costs in this period."""
        return tier_price(self.tiers, self.level_kw)

    def cost_of(self, kw: float) -> float:
        """What an interval with this mean adds to the period's bill."""
        return max(0.0, tiered_cost(self.tiers, kw) - tiered_cost(self.tiers, self.level_kw))


class Defence(NamedTuple):
    level_kw: Floats
    """For each interval; inf where the charge does not apply."""
    per_kw: float


class Account:
    """Keeps `record` up to date in place, and answers from it under `rates`."""

    def __init__(self, rates: Rates, record: BillingRecord) -> None:
        self.rates, self.record = rates, record
        self._days = {day: unpack(text) for day, text in record.days.items()}
        self._usage: Usage | None = None
        self._peaks: dict[int, dict[int, Peak]] | None = None

    def add(
        self,
        start_ts: float,
        kwh: float,
        export_kwh: float = 0.0,
        spot_per_kwh: float = 0.0,
        quality: Coverage = Coverage.METERED,
        seconds: float | None = None,
    ) -> None:
        """Enter a closed interval. It replaces an earlier entry, unless that was better known.

        `spot_per_kwh` is `supply.price_per_kwh` alone, since the tariff's prices are added here.
        `seconds` is for an interval that a sync pulse has cut short.
        """
        values = (max(kwh, 0.0), max(export_kwh, 0.0), spot_per_kwh)
        if not all(abs(value) < LARGEST_NUMBER for value in (kwh, export_kwh, spot_per_kwh)):
            return
        start_ts, seconds = round(start_ts), seconds or self.rates.interval_minutes * 60
        row = np.round(Interval(start_ts, seconds, *values, quality), 6)
        month, kw = month_at(start_ts, self.rates.zone), float(row[2]) * 3600 / seconds
        if (old := self.record.old_months.get(month_name(month))) and start_ts < old.until_ts:
            if quality:
                known_kw = old.highest_kw | {start_ts: kw}
                old.highest_kw = highest_kw(self.rates, known_kw, self.record.struck_ts)
                self._usage = self._peaks = None
            return
        day = start_ts // DAY_SECONDS
        rows = self._days.get(day, np.empty((0, len(row))))
        overlaps = (rows[:, 0] < start_ts + seconds) & (rows[:, 0] + rows[:, 1] > start_ts)
        replaced = rows[overlaps]
        if (replaced == row).all(axis=1).any() or (replaced[:, -1] > quality).any():
            return
        rows = np.vstack((rows[~overlaps], row))
        self._days[day] = rows[rows[:, 0].argsort()]
        self.record.days[day] = pack(self._days[day])
        self._usage = None
        if len(replaced) or self._peaks is None:
            self._peaks = None
        elif quality and start_ts not in self.record.struck_ts:
            peaks = self._peaks.setdefault(month, {})
            for number in self._charges_at(start_ts):
                if kw > peaks.get(number, Peak()).kw:
                    peaks[number] = Peak(kw, start_ts)

    def entry(self, start_ts: float) -> Interval | None:
        """The interval that opened then, if it is still on record."""
        rows = self._days.get(round(start_ts) // DAY_SECONDS, np.empty((0, 1)))
        return next((Interval(*row) for row in rows[rows[:, 0] == round(start_ts)].tolist()), None)

    def is_covered_otherwise(self, start_ts: float) -> bool:
        """Whether a well seen interval with other edges, a sync pulse's, overlaps this one."""
        rows = self._days.get(round(start_ts) // DAY_SECONDS, np.empty((0, len(Interval._fields))))
        apart = np.abs(rows[rows[:, -1] > 0, 0] - round(start_ts))
        return bool(((apart > 0) & (apart < self.rates.interval_minutes * 60)).any())

    def reprice(self, since_ts: float, until_ts: float, spot: Callable[[float], float]) -> None:
        """Give the intervals that open in a span the spot price that has come for them since."""
        for day, rows in self._days.items():
            if len(own := np.flatnonzero((rows[:, 0] >= since_ts) & (rows[:, 0] < until_ts))):
                rows[own, 4] = np.round([spot(ts) for ts in rows[own, 0].tolist()], 6)
                self.record.days[day], self._usage = pack(rows), None

    def adopt_peak(self, month: str, kw: float, ts: float | None) -> None:
        """Start from a month's peak that was kept without its intervals, as release 0.1.0 did."""
        if month and kw > 0:
            self.record.adopted_peaks[month] = (kw, ts)
            self._usage = self._peaks = None

    def strike(self, ts: float, struck: bool = True) -> None:
        """Leave the interval that holds `ts` out of the peaks, or count it again."""
        known = {*self._demand().start_ts.tolist(), *self.record.struck_ts}
        start_ts = interval_start(ts, self.rates.interval_minutes, self.rates.zone)
        start_ts = ts if ts in known else start_ts
        if start_ts not in known:
            raise InputError(f"no interval is recorded at {local_iso(ts, self.rates.zone)}")
        others = {*self.record.struck_ts} - {start_ts}
        self.record.struck_ts = sorted(others | {start_ts} if struck else others)
        self._usage = self._peaks = None

    def forget_old(self, now_ts: float) -> None:
        """Reduce the months that are over to their totals, so that the record stays small."""
        zone, record = self.rates.zone, self.record
        kept = month_at(now_ts - INTERVALS_KEPT_DAYS * DAY_SECONDS, zone)
        kept_ts = month_start_ts(kept, zone)
        if not self._days or self._days[min(self._days)][0, 0] >= kept_ts:
            return
        rows, hours = self._rows(), [describe_windows(each.windows) for each in self.rates.prices]
        for month, totals in self._tally(rows[rows[:, 0] < kept_ts]).items():
            since_ts, until_ts = month_start_ts(month, zone), month_start_ts(month + 1, zone)
            own = rows[(rows[:, 0] >= since_ts) & (rows[:, 0] < until_ts) & (rows[:, -1] > 0)]
            demand_kw = {int(ts): kwh * 3600 / length for ts, length, kwh in own[:, :3].tolist()}
            old = record.old_months.setdefault(month_name(month), OldMonth())
            for name, kwh, export_kwh in zip(hours, totals.kwh, totals.export_kwh, strict=True):
                for kept_kwh, more in ((old.kwh, kwh), (old.export_kwh, export_kwh)):
                    if more:
                        kept_kwh[name] = kept_kwh.get(name, 0.0) + float(more)
            old.spot_cost += totals.spot_cost
            old.seconds += totals.seconds
            old.metered_seconds += float(own[own[:, -1] == Coverage.METERED, 1].sum())
            old.until_ts = float(rows[rows[:, 0] < until_ts, :2].sum(axis=1).max())
            old.highest_kw = highest_kw(self.rates, old.highest_kw | demand_kw, record.struck_ts)
        days = {day: rows[rows[:, 0] >= kept_ts] for day, rows in self._days.items()}
        self._days = {day: rows for day, rows in days.items() if len(rows)}
        record.days = {day: pack(rows) for day, rows in self._days.items()}
        oldest = month_name(kept - MONTHS_KEPT)
        record.old_months = {name: old for name, old in record.old_months.items() if name >= oldest}
        self._usage = self._peaks = None

    def thresholds(self, ts: float) -> list[Threshold]:
        """The demand charges that an interval opening at `ts` counts towards, lowest first."""
        found = (self._threshold(number, ts) for number in self._charges_at(ts))
        charged = (each for each in found if each is not None)
        return sorted(charged, key=lambda each: each.level_kw)

    def standing(self, ts: float) -> list[Threshold]:
        """Every demand charge of the period that holds `ts`, whether its window is open or not."""
        month = month_at(ts, self.rates.zone) % 12 + 1
        found = (
            self._threshold(number, ts)
            for number, charge in enumerate(self.rates.charges)
            if charge.period_months > 1 or any(month in w.months for w in charge.terms.windows)
        )
        return [each for each in found if each is not None]

    def defences(self, start_ts: Floats, planned: Demand | None = None) -> list[Defence]:
        """What is worth defending in the intervals that open then, by charge and billing period.

        No level is below what its period will probably reach anyway, or what is `planned` for it.
        """
        opens, found = self.rates.local(start_ts), []
        planned = planned or Demand(np.empty(0), np.empty(0))
        planned_opens = self.rates.local(planned.start_ts)
        for number, charge in enumerate(self.rates.charges):
            periods, windows = opens.month // charge.period_months, charge.terms.windows
            for period in np.unique(periods[inside := opens.within(windows)]):
                own = inside & (periods == period)
                if threshold := self._threshold(number, float(start_ts[own].min())):
                    alike = planned_opens.month // charge.period_months == period
                    planned_kw = planned.kw[alike & planned_opens.within(windows)].max(initial=0)
                    level_kw = max(threshold.level_kw, threshold.usual_kw or 0.0, planned_kw)
                    per_kw = tier_price(threshold.tiers, level_kw)
                    found.append(Defence(np.where(own, level_kw, math.inf), per_kw))
        return found

    def site_peak(self, ts: float) -> Peak:
        """The highest interval of the calendar month that holds `ts`, at any time of day."""
        month = month_at(ts, self.rates.zone)
        peak = self.usage()[month].peak if month in self.usage() else Peak()
        given_kw = self.rates.given_peaks_kw.get(month, 0.0)
        return peak if peak.kw >= given_kw else Peak(given_kw)

    def tariff_for_search(self, now_ts: float) -> Tariff:
        """The tariff of a scenario that starts now, with each defended level as a peak already set.

        It includes the charge of `supply.demand_charge_per_kw`, so that scenario must set this
        key and `supply.month_peak_kw` to 0.
        """
        zone = self.rates.zone
        month, demand = month_at(now_ts, zone), list[DemandCharge]()
        for number, charge in enumerate(self.rates.charges):
            peaks = self._peaks_kw(number)
            for each, ts in ((month, now_ts), (month + 1, month_start_ts(month + 1, zone))):
                usual_kw = self._usual_kw(charge, peaks, ts) or 0.0
                peaks[each] = max(peaks.get(each, 0.0), charge.target_kw, usual_kw)
            named = {month_name(each): kw for each, kw in peaks.items() if kw}
            period = "year" if charge.period_months == 12 else "month"
            demand.append(charge.terms.model_copy(update={"peaks_kw": named, "period": period}))
        used = dict(self.rates.tariff.used_kwh)
        if any(price.tiers for price in self.rates.prices):
            for each, totals in self.usage().items():
                used[month_name(each)] = used.get(month_name(each), 0) + float(totals.kwh.sum())
        return self.rates.tariff.model_copy(update={"demand": demand, "used_kwh": used})

    def bill(self) -> Bill:
        """The bill of every period on record. That of the open period is its bill so far."""
        return bill(self.rates, self.usage())

    def bill_at(self, ts: float) -> PeriodBill | None:
        """The bill of the period that holds `ts`, if any of it is on record."""
        return next((each for each in self.bill().periods if each.from_ts <= ts < each.to_ts), None)

    def usage(self) -> Usage:
        """The totals of each month on record. Do not change them."""
        if self._usage is None:
            self._usage = self._tally(self._rows(), self._demand())
            for name, old in self.record.old_months.items():
                totals = self._usage.setdefault(month_named(name), self._no_usage())
                totals.kwh += self._by_price(old.kwh)
                totals.export_kwh += self._by_price(old.export_kwh)
                totals.spot_cost += old.spot_cost
                totals.seconds += old.seconds
            for name, (kw, ts) in self.record.adopted_peaks.items():
                if ts is None:
                    totals = self._usage.setdefault(month_named(name), self._no_usage())
                    totals.peak = totals.peak if totals.peak.kw >= kw else Peak(kw)
                    always = (n for n, charge in enumerate(self.rates.charges) if charge.is_always)
                    totals.charge_peaks |= dict.fromkeys(always, totals.peak)
        return self._usage

    def metered_seconds(self, month: int) -> float:
        """How much of a month the main meter saw."""
        old, rows = self.record.old_months.get(month_name(month), OldMonth()), self._rows()
        rows = rows[rows[:, -1] == Coverage.METERED]
        own = self.rates.local(rows[:, 0]).month == month
        return old.metered_seconds + float(rows[own, 1].sum())

    def intervals(self, since_ts: float, until_ts: float) -> Demand:
        """The intervals on record that open in a span and count towards the peaks."""
        demand = self._demand()
        inside = (demand.start_ts >= since_ts) & (demand.start_ts < until_ts)
        return Demand(demand.start_ts[inside], demand.kw[inside])

    def _threshold(self, number: int, ts: float) -> Threshold | None:
        charge, month = self.rates.charges[number], month_at(ts, self.rates.zone)
        tiers, peaks, period = charge.tiers(month), self._peaks_kw(number), charge.period(month)
        if not any(price for _, price in tiers):
            return None
        own = [self._charge_peaks().get(each, {}).get(number, Peak()) for each in period]
        own += [Peak(charge.given_peaks_kw.get(each, 0.0)) for each in period]
        peak = max(own, key=lambda each: each.kw)
        levels: dict[Basis, float] = {"peak": peak.kw, "ratchet": charge.billed_kw(month, peaks)}
        free_kw = max(*levels.values(), priced_kw := min(kw for kw, price in tiers if price))
        levels["target"] = max(charge.target_kw, priced_kw)
        basis = max(levels, key=levels.__getitem__)
        ratchet = charge.terms.ratchet
        threshold = Threshold(
            name=charge.name,
            period=period,
            peak=peak,
            free_kw=free_kw,
            level_kw=levels[basis],
            basis=basis,
            tiers=tiers,
            usual_kw=self._usual_kw(charge, peaks, ts),
            ratchet_months=ratchet.months if ratchet and month % 12 + 1 in ratchet.peaks_of else 0,
        )
        is_known = basis != "peak" or (peak.ts is None and peak.kw > 0)
        return replace(threshold, usual_kw=threshold.usual_kw or 0.0) if is_known else threshold

    def _usual_kw(self, charge: Charge, peaks_kw: dict[int, float], ts: float) -> float | None:
        """It holds for the first half of a period and then fades, as less can still happen."""
        zone = self.rates.zone
        period = charge.period(month_at(ts, zone))
        if charge.target_kw or any(charge.given_peaks_kw.get(month) for month in period):
            return 0.0
        latest = range(period.start - max(USUAL_MONTHS, len(period)), period.start)
        known = [month for month in latest if peaks_kw.get(month) and self._is_telling(month)]
        if earlier := [peaks_kw[month] for month in known]:
            since_ts, until_ts = (month_start_ts(m, zone) for m in (period.start, period.stop))
            left = min(1.0, 2 * (until_ts - ts) / (until_ts - since_ts))
            return USUAL_SHARE * left * (min(earlier) if len(period) == 1 else max(earlier))
        return 0.0 if any(peaks_kw.get(m) and self._is_telling(m) for m in period) else None

    def _is_telling(self, month: int) -> bool:
        """Whether a month's peak rests on a whole working week, or was given to us."""
        name, zone = month_name(month), self.rates.zone
        first, last = (int(month_start_ts(m, zone)) // DAY_SECONDS for m in (month, month + 1))
        rows = sum(len(self._days.get(day, ())) for day in range(first, last))
        seconds = rows * self.rates.interval_minutes * 60.0
        seconds += old.seconds if (old := self.record.old_months.get(name)) else 0
        given = any(charge.given_peaks_kw.get(month) for charge in self.rates.charges)
        return given or name in self.record.adopted_peaks or seconds >= FIRST_DAYS * DAY_SECONDS

    def _charges_at(self, ts: float) -> list[int]:
        opens = self.rates.local(np.array([ts]))
        charges = enumerate(self.rates.charges)
        return [n for n, each in charges if each.is_always or opens.within(each.terms.windows)[0]]

    def _charge_peaks(self) -> dict[int, dict[int, Peak]]:
        if self._peaks is None:
            self._peaks = {month: dict(each.charge_peaks) for month, each in self.usage().items()}
        return self._peaks

    def _peaks_kw(self, number: int) -> dict[int, float]:
        peaks = dict(self.rates.charges[number].given_peaks_kw)
        for month, own in self._charge_peaks().items():
            peaks[month] = max(peaks.get(month, 0.0), own.get(number, Peak()).kw)
        return peaks

    def _rows(self) -> Floats:
        days = (self._days[day] for day in sorted(self._days))
        return np.vstack((np.empty((0, len(Interval._fields))), *days))

    def _demand(self) -> Demand:
        """Every interval that can set a peak. An adopted one may be there twice."""
        kept = [(ts, kw) for kw, ts in self.record.adopted_peaks.values() if ts is not None]
        kept += [each for old in self.record.old_months.values() for each in old.highest_kw.items()]
        rows = self._rows()
        rows = rows[rows[:, -1] > 0]
        ts, kw = np.array(sorted(kept), dtype=float).reshape(-1, 2).T
        ts, kw = np.append(ts, rows[:, 0]), np.append(kw, rows[:, 2] * 3600 / rows[:, 1])
        counts = ~np.isin(ts, self.record.struck_ts)
        return Demand(ts[counts], kw[counts])

    def _tally(self, rows: Floats, demand: Demand | None = None) -> Usage:
        seconds = self.rates.interval_minutes * 60
        energy = Energy(rows[:, 0], seconds, rows[:, 2], rows[:, 3], rows[:, 4])
        return tally(self.rates, energy, demand)

    def _no_usage(self) -> MonthUsage:
        return MonthUsage(np.zeros(len(self.rates.prices)), np.zeros(len(self.rates.prices)))

    def _by_price(self, kwh_by_hours: dict[str, float]) -> Floats:
        """Energy of hours that the tariff no longer has goes under its first price."""
        prices = self.rates.prices
        index = {describe_windows(price.windows): number for number, price in enumerate(prices)}
        kwh = np.zeros(len(prices))
        for hours, amount in kwh_by_hours.items():
            kwh[index.get(hours, min(1, len(prices) - 1))] += amount
        return kwh
