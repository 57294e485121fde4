"""Weekly shifts and breaks, in the plant's local time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import Field

from twin.model.base import Strict

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
Span = tuple[float, float]


class Shift(Strict):
    """Working hours that begin on each of `days`. A `to` at or before `from` is the next day."""

    days: list[Day] = list(DAYS)
    from_: time = Field(alias="from")
    to: time
    breaks: list[tuple[time, time]] = []


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """The same time as sorted spans that neither touch nor overlap."""
    merged: list[Span] = []
    for since, until in sorted(span for span in spans if span[0] < span[1]):
        if merged and since <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], until))
        else:
            merged.append((since, until))
    return merged


def gaps_between(spans: Iterable[Span], since: float, until: float) -> list[Span]:
    """The parts of `since` to `until` that no span covers."""
    gaps = []
    for opens, closes in merge_spans(spans):
        gaps.append((since, min(opens, until)))
        since = max(since, closes)
    return merge_spans([*gaps, (since, until)])


def closed_spans(
    shifts: Sequence[Shift], zone: ZoneInfo, since_ts: float, until_ts: float
) -> list[Span]:
    """When nobody works between two instants, in epoch seconds. No shifts: never."""
    if not shifts:
        return []
    first = datetime.fromtimestamp(since_ts, zone).date() - timedelta(days=1)
    days = (first + timedelta(days=n) for n in range(int((until_ts - since_ts) / 86_400) + 3))
    open_spans = (span for day in days for shift in shifts for span in _open(shift, day, zone))
    return gaps_between(open_spans, since_ts, until_ts)


def longest_open_minutes(shifts: Sequence[Shift]) -> float:
    """The longest stretch of an ordinary week with no break in it; inf if there is never one."""
    return _longest_open_minutes(tuple(shift.model_dump_json() for shift in shifts))


@lru_cache(maxsize=64)
def _longest_open_minutes(shifts: tuple[str, ...]) -> float:
    parsed, fortnight = [Shift.model_validate_json(shift) for shift in shifts], 14 * 86_400.0
    closed = closed_spans(parsed, ZoneInfo("UTC"), fortnight, 2 * fortnight)
    spans = gaps_between(closed, fortnight, 2 * fortnight)
    return max((b - a for a, b in spans), default=0.0) / 60 if closed else math.inf


def _open(shift: Shift, day: date, zone: ZoneInfo) -> Iterator[Span]:
    def at(clock: time, next_day: bool) -> float:
        return datetime.combine(day + timedelta(days=next_day), clock, zone).timestamp()

    if DAYS[day.weekday()] in shift.days:
        breaks = [(at(a, a < shift.from_), at(b, b <= shift.from_)) for a, b in shift.breaks]
        closes = at(shift.to, shift.to <= shift.from_)
        yield from gaps_between(breaks, at(shift.from_, False), closes)
