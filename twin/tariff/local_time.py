"""Many instants at once on the plant's clock, and months counted as whole numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from twin.model.arrays import Flags, Floats, Ints
from twin.model.calendar import DAYS
from twin.tariff.model import Window

DAY_SECONDS = 86_400
SUNDAY = 6
_EPOCH = date(1970, 1, 1)
_FEW = 8


def month_at(ts: float, zone: ZoneInfo) -> int:
    """The month of an instant, as `12 * year + month - 1`."""
    local = datetime.fromtimestamp(ts, zone)
    return 12 * local.year + local.month - 1


def month_named(text: str) -> int:
    """The month that is written like "2026-03"."""
    return 12 * int(text[:4]) + int(text[5:]) - 1


def month_name(month: int) -> str:
    """A month written like "2026-03"."""
    return f"{month // 12:04}-{month % 12 + 1:02}"


def first_day(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def month_start_ts(month: int, zone: ZoneInfo) -> float:
    return datetime(month // 12, month % 12 + 1, 1, tzinfo=zone).timestamp()


def date_of(day: int) -> date:
    """The date of one of `LocalTimes.day`."""
    return _EPOCH + timedelta(days=day)


def _offset_seconds(instants: Ints, zone: ZoneInfo) -> Ints:
    offsets = (datetime.fromtimestamp(ts, zone).utcoffset() for ts in instants.tolist())
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)


def local_seconds(ts: Floats, zone: ZoneInfo) -> Ints:
    """What the plant's clock shows at each instant, in seconds from its own 1970."""
    whole = np.floor(np.asarray(ts) + 1e-3).astype(np.int64)
    if len(whole) <= _FEW:
        return whole + _offset_seconds(whole, zone)
    days, day = np.unique(whole // DAY_SECONDS, return_inverse=True)
    at_dawn = _offset_seconds(days * DAY_SECONDS, zone)
    changes = (at_dawn != _offset_seconds((days + 1) * DAY_SECONDS, zone))[day]
    offsets = at_dawn[day]
    minutes, minute = np.unique(whole[changes] // 60, return_inverse=True)
    offsets[changes] = _offset_seconds(minutes * 60, zone)[minute]
    return whole + offsets


@dataclass(frozen=True, eq=False)
class LocalTimes:
    """Instants as the plant's clock and calendar show them."""

    seconds: Ints
    holidays: Sequence[date] = ()

    @cached_property
    def day(self) -> Ints:
        """Days from 1 January 1970."""
        return self.seconds // DAY_SECONDS

    @cached_property
    def minute(self) -> Ints:
        """Minutes after midnight."""
        return self.seconds % DAY_SECONDS // 60

    @cached_property
    def month(self) -> Ints:
        return self.day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970

    @cached_property
    def weekday(self) -> Ints:
        """Monday is 0, and a holiday is a Sunday."""
        weekday = (self.day + _EPOCH.weekday()) % 7
        if self.holidays:
            weekday[np.isin(self.day, [(day - _EPOCH).days for day in self.holidays])] = SUNDAY
        return weekday

    def within(self, windows: Sequence[Window]) -> Flags:
        """Which instants lie in any of `windows`."""
        if any(window.is_always for window in windows):
            return np.ones(len(self.seconds), dtype=bool)
        inside = np.zeros(len(self.seconds), dtype=bool)
        for window in windows:
            match = np.array([day in window.days for day in DAYS])[self.weekday]
            match &= np.array([n in window.months for n in range(1, 13)])[self.month % 12]
            if not window.is_all_day:
                since, until = window.minutes
                begun, not_over = self.minute >= since, self.minute < until
                match &= begun & not_over if since < until else begun | not_over
            inside |= match
        return inside
