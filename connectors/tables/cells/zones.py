"""The zone that a header names, and the way from its wall clock to UTC through both changes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.spelling import ZONE_HOURS
from twin.model.arrays import Floats, Ints

HOUR, DAY = 3600, 86_400

_CLOCKS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz", "mitteleuropaische"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
}
"""People write these for the local time of the whole year."""
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([-+])(0?\d|1[0-4])(?::?(00|30|45))?(?![\d:])")
_PLACE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2}")
_JANUARY_TS, _JULY_TS = 1_736_899_200, 1_752_537_600


class OffsetChange(NamedTuple):
    """At the instant `ts`, the zone's offset in seconds goes from `before` to `after`."""

    ts: int
    before: int
    after: int


class Placed(NamedTuple):
    """Wall times in UTC, and what the changes of the clock showed."""

    ts: Floats
    skipped: Ints
    """Rows whose time the clock skipped."""
    undecided: Ints
    """Rows in an hour that the clock showed twice and the table once. They count as the first."""
    ends: bool
    """A change's own instant has the old offset, as only the end of an interval would."""


def wall_text(wall: float) -> str:
    """A wall time for a message."""
    return f"{datetime.fromtimestamp(wall, UTC):%Y-%m-%d %H:%M}"


def offset_at(ts: float, zone: tzinfo) -> int:
    """The zone's offset in seconds."""
    offset = datetime.fromtimestamp(ts, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def to_utc(wall: Floats, zone: tzinfo, fold: Ints, distinct: bool) -> Placed:
    """Place wall times, given in file order as seconds since 1970.

    `fold` is 1 or 2 where the table marks the first or second of a doubled hour, else 0.
    With `distinct` no two rows share an instant, so a time that comes twice is the doubled hour.
    """
    skipped, undecided, ends = [np.empty(0, np.int64)], [np.empty(0, np.int64)], False
    if not len(wall):
        return Placed(wall, skipped[0], undecided[0], ends)
    offset = np.full(len(wall), offset_at(wall.min() - 2 * DAY, zone))
    newest_first = np.sign(np.diff(wall)).sum() < -1
    for change in _changes(wall.min() - 2 * DAY, wall.max() + 2 * DAY, zone):
        old_clock, new_clock = change.ts + change.before, change.ts + change.after
        since, until = sorted((old_clock, new_clock))
        offset[wall >= until] = change.after
        rows = np.flatnonzero((wall >= since) & (wall <= until))
        rows = rows[::-1] if newest_first else rows
        if new_clock > old_clock:
            is_end = (wall[rows] == old_clock) & (not distinct or new_clock not in wall[rows])
            skipped.append(rows[(wall[rows] < new_clock) & ~is_end])
            ends |= bool(is_end.any())
        elif len(rows):
            second = _second_pass(wall[rows], old_clock, distinct)
            second = np.where(fold[rows] > 0, fold[rows] == 2, second)
            offset[rows] = np.where(second, change.after, change.before)
            ends |= bool((~second & (wall[rows] == old_clock)).any())
            if not (second & (wall[rows] < old_clock)).any() and not ends:
                undecided.append(rows[~second & (fold[rows] == 0)])
    return Placed(wall - offset, np.concatenate(skipped), np.concatenate(undecided), ends)


def _second_pass(wall: Floats, hour_end: float, distinct: bool) -> np.ndarray:
    """Which rows of the doubled hour come after the clock was set back."""
    steps_back = np.flatnonzero(np.diff(wall) < 0)
    if len(steps_back) == 1:
        return np.arange(len(wall)) > steps_back[0]
    repeated = np.zeros(len(wall), bool)
    if distinct:
        repeated[:] = True
        repeated[np.unique(wall, return_index=True)[1]] = False
    at_end = wall == hour_end
    return repeated if (repeated & at_end).any() else repeated | at_end


def _changes(since_ts: float, until_ts: float, zone: tzinfo) -> Iterator[OffsetChange]:
    for period in range(int(since_ts // (350 * DAY)), int(until_ts // (350 * DAY)) + 1):
        yield from (each for each in _changes_in(period, zone) if since_ts < each.ts <= until_ts)


@lru_cache(maxsize=4096)
def _changes_in(period: int, zone: tzinfo) -> list[OffsetChange]:
    """The changes in 50 weeks. zoneinfo does not list them, so they are found by bisection."""
    changes = []
    for low in range(period * 350 * DAY, (period + 1) * 350 * DAY, 7 * DAY):
        high = low + 7 * DAY
        before, after = offset_at(low, zone), offset_at(high, zone)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(middle, zone) == before else (low, middle)
            changes.append(OffsetChange(high, before, after))
    return changes


def zone_in(text: str, given: tzinfo | None) -> tzinfo | None:
    """The zone that `text` names. A name that also fits the `given` zone means that one."""
    for place in _PLACE.findall(text):
        try:
            return ZoneInfo(place)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    said = words.words(text)
    if named := _windows_zone(said) or next(filter(None, map(_CLOCKS.get, said)), None):
        zone = ZoneInfo(named)
        if not _OFFSET.search(text) or "time" in said[1:]:
            winters = {offset_at(_JANUARY_TS, each) for each in (zone, given or zone)}
            return given if given and len(winters) == 1 else zone
    if fixed := _OFFSET.search(text):
        length = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(length if fixed[1] == "+" else -length)
    if not {"utc", "gmt"}.isdisjoint(said):
        return ZoneInfo("UTC")
    for letters in re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text):
        if (hours := ZONE_HOURS.get(letters.lower())) is not None:
            fits = given and hours * 3600 in (offset_at(t, given) for t in (_JANUARY_TS, _JULY_TS))
            return given if fits else timezone(timedelta(hours=hours))
    return None


def _windows_zone(said: tuple[str, ...]) -> str | None:
    """Loggers' programs write Windows' names, such as `W. Europe Standard Time`."""
    text = re.sub(r" (daylight|summer) time ", " standard time ", f" {' '.join(said)} ")
    if " standard time " not in text:
        return None
    return next((zone for name, zone in _windows_zones() if name in text), None)


@cache
def _windows_zones() -> list[tuple[str, str]]:
    """The longest name first, since `AUS Eastern` ends in `Eastern`."""
    from tzlocal.windows_tz import win_tz

    names = ((f" {' '.join(words.words(name))} ", zone) for name, zone in win_tz.items())
    return sorted((pair for pair in names if "time" in pair[0]), key=lambda pair: -len(pair[0]))
