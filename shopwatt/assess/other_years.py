"""Lays a year of prices or of generation over another year, weekday on weekday."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np

from shopwatt.wording import period
from twin.model.arrays import Floats, Ints
from twin.model.scenario import Scenario
from twin.model.series import Steps
from twin.tariff.local_time import DAY_SECONDS, local_seconds

FURTHEST_DAYS = 10
"""A day is taken from no further than this from its own place in the year."""
_YEAR_DAYS = 365.2425


def laid_over_span(series: Steps, zone: ZoneInfo, since_ts: float, until_ts: float) -> Steps:
    """`series` in a span that it does not cover. Its minutes count from 1970, and NaN is unknown.

    A day that it knows stays. Any other gets the same hours of the clock from the known day of its
    weekday that is nearest in the year, and of several years from the latest.
    """
    lengths = np.diff(series.minutes)
    step = 60 * float(np.clip(np.median(lengths[lengths > 0]) if lengths.any() else 15, 1, 15))
    ts = np.arange(since_ts // 900 * 900, until_ts, step)
    middles: Floats = ts + step / 2
    clock = local_seconds(middles, zone)
    days, day = np.unique(clock // DAY_SECONDS, return_inverse=True)
    shift_seconds = _shifts(days, _known_days(series, zone))[day] * DAY_SECONDS
    source_ts: Floats = middles + shift_seconds.astype(float)
    source_ts += clock + shift_seconds - local_seconds(source_ts, zone)
    values = series.at(source_ts / 60)
    return Steps(np.append(ts, ts[-1] + step) / 60, np.concatenate(([np.nan], values, [np.nan])))


def with_prices_laid_over(scenario: Scenario, span: tuple[float, float]) -> tuple[Scenario, str]:
    """The scenario with its prices laid over `span`, and a sentence if any had to be."""
    timebase = scenario.timebase
    prices = Steps.of_prices(scenario.supply.price_per_kwh, timebase)
    if prices.guessed is None:
        return scenario, ""
    start_minute = timebase.ts(0.0) / 60
    own = Steps(prices.minutes + start_minute, prices.without_stand_ins().values)
    laid = laid_over_span(own, scenario.zone, *span)
    if known_share(laid, span) <= known_share(own, span):
        return scenario, ""
    pairs = Steps(laid.minutes - start_minute, laid.values).pairs(laid.minutes[0] - start_minute)
    supply = scenario.supply.model_copy(update={"price_per_kwh": pairs})
    return scenario.model_copy(update={"supply": supply}), laid_over_note("prices", own, scenario)


def known_share(series: Steps, span: tuple[float, float]) -> float:
    known = Steps(series.minutes, (~np.isnan(series.values)).astype(float))
    return round(float(known.mean(np.array(span) / 60)[0]), 9)


def laid_over_note(noun: str, own: Steps, scenario: Scenario) -> str:
    since_ts, until_ts = (60 * own.minutes[[0, -1]]).tolist()
    return (
        f"Where it has none of its own, a day has the {noun} of the same weekday and season from "
        f"{period(since_ts, until_ts, scenario.zone)}. How weather or markets moved together with "
        "the load is lost."
    )


def _known_days(series: Steps, zone: ZoneInfo) -> Ints:
    """Those with a value for at least 23 hours, which the day on which the clocks go on has."""
    hours: Floats = np.arange(series.minutes[0] + 30, series.minutes[-1], 60)
    known_ts = 60 * hours[~np.isnan(series.at(hours))]
    days, counts = np.unique(local_seconds(known_ts, zone) // DAY_SECONDS, return_counts=True)
    return days[counts >= 23]


def _shifts(days: Ints, known_days: Ints) -> Ints:
    """For each day, how many days away its source lies. 0 where there is none."""
    shifts = np.zeros(len(days), dtype=np.int64)
    for place, day in enumerate(days.tolist()):
        away = known_days[(known_days - day) % 7 == 0] - day
        off_season = np.abs((away + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
        if len(away) and 0 not in away and off_season.min() <= FURTHEST_DAYS:
            shifts[place] = away[off_season <= max(3.5, off_season.min())][-1]
    return shifts
