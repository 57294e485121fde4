"""How many new monthly peaks the `new_peak` alert foresees in two whole plants' records.

Each is played twice. *Late* readings are known only when their span has ended, which is all that
the record proves. *Live* readings are known as they flow, and are taken to be even within each
span, which flatters the alert the more the longer the span is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from connectors.tables import TableOptions
from shopwatt.assess.readings import TableReadings
from twin.model.arrays import Floats
from twin.model.scenario import Scenario, Supply
from twin.tariff.account import Account
from twin.tariff.local_time import month_at
from twin.tariff.new_peak import RECENT_SECONDS, PeakWarning, peak_warning
from twin.tariff.rates import Rates
from twin.tariff.record import BillingRecord

PLANTS = {
    "steel-plant-2018.csv": TableOptions(timezone="Asia/Seoul"),
    "electronics-plant-2017.csv": TableOptions(timezone="UTC", unit="kW"),
}
LENGTH = 15
FIRST_DAYS = 3


@dataclass(frozen=True)
class Outcome:
    """An interval that set a new peak for its month, or was warned of."""

    month: int
    day: int
    is_peak: bool
    kw: float
    warning: PeakWarning | None


def report(folder: Path) -> Iterator[str]:
    for name, options in PLANTS.items():
        readings = TableReadings(folder / name, options, ())
        spans = readings.spans(readings.names[0], -np.inf, np.inf)
        first_ts = spans.start_ts[0]
        minutes = np.arange((spans.end_ts[-1] - first_ts) // (60 * LENGTH) * LENGTH)
        kw = np.nan_to_num(spans.at(first_ts + 60 * minutes + 30))
        pace = round(float(np.median(spans.end_ts - spans.start_ts)) / 60)
        for mode, every in (("late", pace), ("live", 1)):
            outcomes = play(kw, first_ts, str(options.timezone), every)
            yield f"{name}, {pace}-minute readings, {mode}: {_summary(outcomes, len(kw))}"


def play(kw: Floats, first_ts: float, timezone: str, every_minutes: int) -> list[Outcome]:
    """Ask for the warning every so many minutes of `kw`, which has a value for each minute."""
    scenario = Scenario(timezone=timezone, supply=Supply(demand_charge_per_kw=10))
    rates = Rates.of(scenario, first_ts)
    account, outcomes = Account(rates, BillingRecord()), []
    recent = max(every_minutes, RECENT_SECONDS // 60)
    for first in range(LENGTH, len(kw), LENGTH):
        opened_ts, warning = first_ts + 60 * first, None
        thresholds, own = account.thresholds(opened_ts), kw[first : first + LENGTH]
        if kw[first - recent : first + LENGTH].max() > thresholds[0].level_kw:
            for minute in range(0, LENGTH, every_minutes):
                recent_kw = float(kw[first + minute - recent : first + minute].mean())
                now_ts, drawn_kwh = opened_ts + 60 * minute, float(own[:minute].sum() / 60)
                present_kw = float(kw[first + minute - 1])
                warning = warning or peak_warning(
                    rates, thresholds, opened_ts, now_ts, drawn_kwh, recent_kw, False, present_kw
                )
        is_peak = own.mean() > thresholds[0].level_kw + 1e-4
        if is_peak or warning:
            day = datetime.fromtimestamp(opened_ts, rates.zone).day
            month = month_at(opened_ts, rates.zone)
            outcomes.append(Outcome(month, day, bool(is_peak), float(own.mean()), warning))
        account.add(opened_ts, float(own.sum() / 60))
        account.forget_old(opened_ts)
    return outcomes


def _summary(outcomes: list[Outcome], minutes: int) -> str:
    def warned(peaks: list[Outcome]) -> str:
        return f"{sum(each.warning is not None for each in peaks)} of {len(peaks)}"

    months = minutes / (30.44 * 1440)
    peaks = [each for each in outcomes if each.is_peak]
    later = [each for each in peaks if each.day > FIRST_DAYS]
    billed = list({each.month: each for each in peaks}.values())
    warnings = [each.warning for each in outcomes if each.warning]
    false = sum(not each.is_peak for each in outcomes)
    left = [each.warning.minutes_left for each in peaks if each.warning and each.warning.drop_kw]
    return (
        f"warned of {warned(billed)} billed peaks, {warned(later)} new peaks after day "
        f"{FIRST_DAYS}, and {warned(peaks)} in all; {len(warnings) / months:.1f} alerts a month, "
        f"{false / months:.1f} of them false; {len(left)} peaks could still be saved"
        + (f", with a median of {np.median(left):.0f} minutes left" if left else "")
    )
