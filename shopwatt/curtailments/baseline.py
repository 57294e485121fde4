"""What the site would have drawn in some hours, going by recent like days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from twin.model.arrays import Floats
from twin.model.calendar import Span
from twin.tariff.local_time import DAY_SECONDS, LocalTimes, local_seconds

WORKING_DAYS, OTHER_DAYS, FEWEST_DAYS = 10, 4, 3
LOOK_BACK_DAYS = 45
TESTED_DAYS = 20
ADJUSTING_HOURS, LEAD_HOURS = 2, 1
MOST_ADJUSTMENT = 0.2
LEAST_KNOWN_SHARE = 0.9
RULE = (
    f"The baseline is the mean load at the same hours of the last {WORKING_DAYS} weekdays that had "
    f"no curtailment, within {LOOK_BACK_DAYS} days. A Saturday, or a Sunday or holiday, takes the "
    f"last {OTHER_DAYS} of its kind. It is scaled by up to {100 * MOST_ADJUSTMENT:g} % to match "
    f"the {ADJUSTING_HOURS} hours that end {LEAD_HOURS} hour before the curtailment. If the "
    "curtailment was announced by then, it is not scaled, since work may have been brought "
    f"forward. Its error is that of the same rule, at the same hours, on up to {TESTED_DAYS} "
    "earlier like days with no curtailment."
)
_FRIDAY = 4


class Baseline(NamedTuple):
    kw: Floats
    """For each minute that was asked for."""
    days: int
    scale: float


class BaselineError(NamedTuple):
    """How far the baseline's energy was from the meter's, on days with no curtailment."""

    days: int
    mean_kwh: float
    """The mean of the differences, whatever their sign."""
    share: float
    """That mean as a share of the metered energy."""
    bias_kwh: float
    """Positive where the baseline was too high, so that it would overstate a cut."""


@dataclass(frozen=True, eq=False)
class LoadByMinute:
    """A meter's history. Minutes with no readings are left out."""

    start_ts: Floats
    kw: Floats
    zone: ZoneInfo
    holidays: Sequence[date]
    curtailed: Sequence[Span]

    def at(self, ts: Floats) -> Floats:
        """The load of the minutes that begin at `ts`, or NaN."""
        place = np.searchsorted(self.start_ts, ts - 1).clip(max=len(self.kw) - 1)
        return np.where(np.abs(self.start_ts[place] - ts) < 1, self.kw[place], np.nan)

    def baseline(self, ts: Floats, span: Span, known_ts: float = np.inf) -> Baseline | None:
        """That of the minutes `ts` for a curtailment of `span`. None with too few like days."""
        most = WORKING_DAYS if self._kind(span[0]) == _FRIDAY else OTHER_DAYS
        days_back = self._like_days(span, most)
        if len(days_back) < FEWEST_DAYS:
            return None

        def usual_kw(ts: Floats) -> Floats:
            days = np.array([self.at(self._earlier(ts, back)) for back in days_back])
            with np.errstate(invalid="ignore"):
                return np.nansum(days, axis=0) / np.isfinite(days).sum(axis=0)

        until_ts = span[0] - LEAD_HOURS * 3600
        before_ts = minutes_of((until_ts - ADJUSTING_HOURS * 3600, until_ts))
        own_kw, like_kw, scale = self.at(before_ts), usual_kw(before_ts), 1.0
        seen = np.isfinite(own_kw + like_kw)
        is_free = not any(a < until_ts and before_ts[0] < b for a, b in self.curtailed)
        is_free &= known_ts >= until_ts
        if is_free and seen.mean() >= LEAST_KNOWN_SHARE and like_kw[seen].sum() > 0:
            ratio = own_kw[seen].sum() / like_kw[seen].sum()
            scale = float(np.clip(ratio, 1 - MOST_ADJUSTMENT, 1 + MOST_ADJUSTMENT))
        return Baseline(scale * usual_kw(ts), len(days_back), scale)

    def error(self, span: Span, known_ts: float = np.inf) -> BaselineError | None:
        """That of the baseline of `span`, tried on the like days before it."""
        pairs = []
        for back in self._like_days(span, TESTED_DAYS):
            since_ts, until_ts = self._earlier(np.array(span), back).tolist()
            ts = minutes_of((since_ts, until_ts))
            if found := self.baseline(ts, (since_ts, until_ts), known_ts + since_ts - span[0]):
                kw = self.at(ts)
                seen = np.isfinite(kw + found.kw)
                pairs.append((found.kw[seen].sum() / 60, kw[seen].sum() / 60))
        if len(pairs) < FEWEST_DAYS:
            return None
        expected_kwh, metered_kwh = np.array(pairs).T
        mean_kwh = float(np.abs(expected_kwh - metered_kwh).mean())
        share = mean_kwh / max(float(metered_kwh.mean()), 1e-9)
        return BaselineError(
            len(pairs), mean_kwh, share, float((expected_kwh - metered_kwh).mean())
        )

    def _like_days(self, span: Span, most: int) -> list[int]:
        """How many days back the latest lie that are of its kind, metered, and not curtailed."""
        found, kind, ts = list[int](), self._kind(span[0]), minutes_of(span)
        for back in range(1, LOOK_BACK_DAYS + 1):
            then = self._earlier(ts, back)
            clock = local_seconds(then[[0, -1]], self.zone) % DAY_SECONDS
            opens_ts, closes_ts = then[0] - clock[0], then[-1] - clock[1] + DAY_SECONDS
            if (
                self._kind(then[0]) == kind
                and not any(a < closes_ts and opens_ts < b for a, b in self.curtailed)
                and np.isfinite(self.at(then)).mean() >= LEAST_KNOWN_SHARE
            ):
                found.append(back)
            if len(found) == most:
                break
        return found

    def _kind(self, ts: float) -> int:
        """Every weekday is of Friday's kind."""
        times = LocalTimes(local_seconds(np.array([ts]), self.zone), self.holidays)
        return max(_FRIDAY, int(times.weekday[0]))

    def _earlier(self, ts: Floats, days: int) -> Floats:
        """The same times on the plant's clock, so many days before."""
        then, first = ts - days * DAY_SECONDS, ts[:1]
        lost = local_seconds(first, self.zone) - local_seconds(then[:1], self.zone)
        return then + (lost - days * DAY_SECONDS)


def minutes_of(span: Span) -> Floats:
    """When each minute begins that the span touches."""
    return np.arange(span[0] // 60 * 60, span[1], 60.0)
