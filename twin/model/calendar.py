"""Weekly shifts and breaks, in the plant's local time."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field

from twin.model.base import Strict

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
Span = tuple[float, float]
AtShiftEnd = Literal["avoid", "pause", "run_on"]

_Edge = TypeVar("_Edge", int, float)
_WEEK_SECONDS = 7 * 86_400
_HAIR_SECONDS = 1e-4


def _midnight(clock: Any) -> Any:
    return "00:00" if clock in ("24:00", "24:00:00") else clock


_Closing = Annotated[time, BeforeValidator(_midnight)]


class Shift(Strict):
    """Working hours that begin on each of `days`. A `to` at or before `from` is the next day."""

    days: list[Day] = list(DAYS)
    from_: time = Field(alias="from")
    to: _Closing
    breaks: list[tuple[time, _Closing]] = []


ALL_DAY = [Shift.model_validate({"from": "00:00", "to": "24:00"})]


def without_breaks(shifts: Sequence[Shift]) -> list[Shift]:
    """The same shifts from their beginning to their end."""
    return [shift.model_copy(update={"breaks": []}) for shift in shifts]


class Calendar:
    """One machine's working hours, and what a break does to a run. Times are epoch seconds.

    It remembers the weeks that it has laid out, so keep one for repeated questions.
    """

    def __init__(
        self,
        shifts: Sequence[Shift],
        zone: ZoneInfo,
        rule: AtShiftEnd = "avoid",
        holidays: Collection[date] = (),
    ) -> None:
        self.shifts, self.zone, self.rule, self.holidays = shifts, zone, rule, frozenset(holidays)
        # Any shutdown is over, and a whole week has been seen, within this.
        self._reach_seconds = (2 + len(self.holidays)) * _WEEK_SECONDS
        self._weeks: dict[int, list[Span]] = {}

    def closed(self, since_ts: float, until_ts: float) -> list[Span]:
        """The breaks and closed hours between two instants."""
        return gaps_between(self.open_spans(since_ts, until_ts), since_ts, until_ts)

    def open_spans(self, since_ts: float, until_ts: float) -> list[Span]:
        """The working hours between two instants."""
        if not self.shifts:
            return merge_spans([(since_ts, until_ts)])
        weeks = range(int(since_ts // _WEEK_SECONDS), int(until_ts // _WEEK_SECONDS) + 1)
        spans = (span for week in weeks for span in self._week(week))
        return merge_spans((max(a, since_ts), min(b, until_ts)) for a, b in spans)

    def is_open(self, ts: float) -> bool:
        """Whether `ts` lies in working hours."""
        if not self.shifts:
            return True
        spans = self._week(int(ts // _WEEK_SECONDS))
        index = bisect_right(spans, (ts, math.inf))
        return index > 0 and ts < spans[index - 1][1]

    def working_spans(self, start_ts: float, seconds: float) -> list[Span]:
        """When a run of `seconds` that starts at `start_ts` works. The last span's end is its end.

        Only `pause` gives several spans, and a run that is paused at `start_ts` resumes at the
        next opening. Whether the run may start then is for `may_start` to say.
        """
        if self.rule != "pause" or not self.shifts or seconds <= 0:
            return [(start_ts, start_ts + seconds)]
        spans, since_ts = list[Span](), start_ts
        while opened := self._next_open_spans(since_ts):
            for opens, closes in opened:
                if seconds <= closes - opens + _HAIR_SECONDS:
                    return merge_spans([*spans, (opens, opens + seconds)])
                spans.append((opens, closes))
                seconds -= closes - opens
            since_ts = opened[-1][1]
        return [(start_ts, start_ts + seconds)]

    def worked_seconds(self, start_ts: float, until_ts: float) -> float:
        """How long a run that started at `start_ts` has worked by `until_ts`, less its pauses."""
        if self.rule != "pause":
            return max(0.0, until_ts - start_ts)
        return sum(closes - opens for opens, closes in self.open_spans(start_ts, until_ts))

    def next_start(self, ts: float, seconds: float, changeover_seconds: float = 0) -> float | None:
        """The first start that the shifts allow, when the changeover may begin at `ts`.

        None if the run fits no shift.
        """
        if not self.shifts:
            return ts + changeover_seconds
        needed = changeover_seconds + (seconds if self.rule == "avoid" else 0)
        for reach in (86_400, _WEEK_SECONDS, _WEEK_SECONDS + self._reach_seconds):
            for opens, closes in self.open_spans(ts, ts + needed + reach):
                if opens + changeover_seconds < closes and opens + needed <= closes + _HAIR_SECONDS:
                    return opens + changeover_seconds
        return None

    def _next_open_spans(self, ts: float) -> list[Span]:
        near = self.open_spans(ts, ts + _WEEK_SECONDS)
        return near or self.open_spans(ts, ts + self._reach_seconds)

    def _week(self, week: int) -> list[Span]:
        if week not in self._weeks:
            if len(self._weeks) >= 64:
                self._weeks.clear()
            edges = float(week * _WEEK_SECONDS), float((week + 1) * _WEEK_SECONDS)
            closed = closed_spans(self.shifts, self.zone, *edges, self.holidays)
            self._weeks[week] = gaps_between(closed, *edges)
        return self._weeks[week]


def merge_spans(spans: Iterable[tuple[_Edge, _Edge]]) -> list[tuple[_Edge, _Edge]]:
    """The same time as sorted spans that neither touch nor overlap."""
    merged: list[tuple[_Edge, _Edge]] = []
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
    shifts: Sequence[Shift],
    zone: ZoneInfo,
    since_ts: float,
    until_ts: float,
    holidays: Collection[date] = (),
) -> list[Span]:
    """When nobody works between two instants, in epoch seconds. No shifts: never."""
    if not shifts:
        return []
    first = datetime.fromtimestamp(since_ts, zone).date() - timedelta(days=1)
    days = (first + timedelta(days=n) for n in range(int((until_ts - since_ts) / 86_400) + 3))
    days = (day for day in days if day not in holidays)
    open_spans = (span for day in days for shift in shifts for span in _open(shift, day, zone))
    return gaps_between(open_spans, since_ts, until_ts)


def _open(shift: Shift, day: date, zone: ZoneInfo) -> Iterator[Span]:
    def at(clock: time, next_day: bool) -> float:
        return datetime.combine(day + timedelta(days=next_day), clock, zone).timestamp()

    if DAYS[day.weekday()] in shift.days:
        breaks = [(at(a, a < shift.from_), at(b, b <= shift.from_)) for a, b in shift.breaks]
        closes = at(shift.to, shift.to <= shift.from_)
        yield from gaps_between(breaks, at(shift.from_, False), closes)
