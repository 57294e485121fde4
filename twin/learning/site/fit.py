"""Fits the weekly pattern, and a regression for each distance ahead."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np

from twin.learning.site.model import (
    DAY_SLOTS,
    SLOT_SECONDS,
    WEEK_SLOTS,
    Outlook,
    RegressionAhead,
    SiteLoad,
    week_slots,
    window_means,
)
from twin.model.arrays import Floats, Ints

_HORIZON_SLOTS = (1, 3, 6, 12, 24, 48, 96)
_LEAST_SLOTS = 12
_HALF_LIFE_DAYS = 28
_BAND_Z = 1.645
"""A 90 % band is this many standard deviations either way."""


def fit_site(first_slot: int, kw: Floats, zone: ZoneInfo) -> SiteLoad | None:
    """Learn from five-minute means, NaN where unknown. None with less than an hour of them."""
    known = ~np.isnan(kw)
    if known.sum() < _LEAST_SLOTS:
        return None
    slots = week_slots((first_slot + np.arange(len(kw)) + 0.5) * SLOT_SECONDS, zone)
    weight = known * 0.5 ** (np.arange(len(kw))[::-1] / (_HALF_LIFE_DAYS * DAY_SLOTS))
    scale_kw = max(1e-6, float(np.abs(kw[known]).mean()))
    week_kw, usual_kw = _pattern(np.nan_to_num(kw), slots, weight)
    week_error_kw, usual_error_kw = _pattern(np.nan_to_num(np.abs(kw - usual_kw)), slots, weight)
    to_sd = _band_factor((kw - usual_kw)[known], usual_error_kw[known])
    recent_kw, recent_usual_kw = window_means(kw, usual_kw)
    horizons = []
    for ahead in _HORIZON_SLOTS:
        now = np.flatnonzero(known[:-ahead] & known[ahead:])
        if len(now) >= _LEAST_SLOTS // 2:
            then = now + ahead
            outlook = Outlook(
                recent_kw[now], recent_usual_kw[now], usual_kw[then], to_sd * usual_error_kw[then]
            )
            horizons.append(_regression_ahead(ahead, outlook, kw[then], weight[then], scale_kw))
    return SiteLoad(
        timezone=zone.key,
        days=round(known.sum() / DAY_SLOTS, 2),
        scale_kw=scale_kw,
        week_kw=week_kw.round(4).tolist(),
        week_sd_kw=(to_sd * week_error_kw).clip(0).round(4).tolist(),
        horizons=horizons,
    )


def _pattern(values: Floats, slots: Ints, weight: Floats) -> tuple[Floats, Floats]:
    """The mean by slot of the week; and for each value, that mean without the value's own day.

    Leaving the day out keeps the regressions from trusting the pattern more than it deserves. A
    weekday leans on days of its kind, those on every day, and those on the overall mean.
    """
    day_slot = slots % DAY_SLOTS
    day = np.cumsum(np.diff(day_slot, prepend=day_slot[0]) < -DAY_SLOTS // 2)
    weekday = np.zeros(day[-1] + 1, np.int64)
    weekday[day] = slots // DAY_SLOTS
    days = np.zeros((2, len(weekday), DAY_SLOTS))
    days[0, day, day_slot] = values * weight
    days[1, day, day_slot] = weight
    days = 0.5 * days + 0.25 * (np.roll(days, 1, axis=2) + np.roll(days, -1, axis=2))
    overall = np.average(values, weights=weight)

    def means(of_weekday: Ints, left_out: Floats | float) -> Floats:
        mean = np.full((len(of_weekday), DAY_SLOTS), overall)
        kind, of_kind = weekday // 5, of_weekday // 5
        for alike, lean in (
            (np.ones((len(of_weekday), len(weekday))), 0.3),
            (of_kind[:, None] == kind, 0.2),
            (of_weekday[:, None] == weekday, np.where(of_kind, 0.5, 3.0)[:, None]),
        ):
            total, count = alike @ days - left_out
            mean = (total + lean * mean) / (count + lean)
        return mean

    return means(np.arange(7), 0.0).reshape(WEEK_SLOTS), means(weekday, days)[day, day_slot]


def _regression_ahead(
    ahead: int, outlook: Outlook, kw: Floats, weight: Floats, scale_kw: float
) -> RegressionAhead:
    terms, wanted_kw = outlook.mean_terms(scale_kw), kw - outlook.usual_kw
    # With little data the weights stay near "today's departure fades over a few hours".
    prior = np.zeros(terms.shape[1])
    prior[2] = np.exp(-ahead / 48)
    mean_weights, trust = prior, weight
    for _ in range(4):  # Huber's reweighting: one wild afternoon must not set the weights.
        mean_weights = prior + _ridge(terms, wanted_kw - terms @ prior, trust)
        error_kw = np.abs(wanted_kw - terms @ mean_weights)
        trust = weight / np.maximum(1, error_kw / (error_kw.mean() + 1e-12))

    sd_terms = outlook.sd_terms(outlook.usual_kw + terms @ mean_weights, scale_kw)
    sd_weights = np.full(sd_terms.shape[1], error_kw.mean() / sd_terms.sum(axis=1).mean()) + 1e-9
    for _ in range(25):  # Multiplicative steps to the likeliest Laplace scale; none goes negative.
        size_kw = sd_terms @ sd_weights + 1e-12
        pull = (weight * error_kw / size_kw**2) @ sd_terms
        sd_weights *= np.sqrt(pull / ((weight / size_kw) @ sd_terms + 1e-12))
    sd_weights *= _band_factor(error_kw, sd_terms @ sd_weights)
    return RegressionAhead(
        slots=ahead, mean_weights=mean_weights.tolist(), sd_weights=sd_weights.tolist()
    )


def _ridge(terms: Floats, wanted: Floats, weight: Floats) -> Floats:
    """Weighted least squares, held to zero as firmly as by two hours of data."""
    gram = (terms * weight[:, None]).T @ terms
    hold = 24 * np.trace(gram) / (len(gram) * weight.sum()) + 1e-12
    return np.linalg.solve(gram + hold * np.eye(len(gram)), (weight * wanted) @ terms)


def _band_factor(error_kw: Floats, size_kw: Floats) -> float:
    """What turns `size_kw` into a standard deviation whose 90 % band held 90 % of the errors."""
    return float(np.quantile(np.abs(error_kw) / (np.abs(size_kw) + 1e-9), 0.9)) / _BAND_Z
