"""From the times on a wall clock to UTC, through both daylight-saving changes."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Floats, Ints

HOUR, DAY = 3600, 86_400


class Change(NamedTuple):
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
        offset[wall >= max(old_clock, new_clock)] = change.after
        rows = np.flatnonzero(
            (wall >= min(old_clock, new_clock)) & (wall <= max(old_clock, new_clock))
        )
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


def _changes(since_ts: float, until_ts: float, zone: tzinfo) -> Iterator[Change]:
    for period in range(int(since_ts // (350 * DAY)), int(until_ts // (350 * DAY)) + 1):
        yield from (each for each in _changes_in(period, zone) if since_ts < each.ts <= until_ts)


@lru_cache(maxsize=4096)
def _changes_in(period: int, zone: tzinfo) -> list[Change]:
    """The changes in 50 weeks. zoneinfo does not list them, so they are found by bisection."""
    changes = []
    for low in range(period * 350 * DAY, (period + 1) * 350 * DAY, 7 * DAY):
        high = low + 7 * DAY
        before, after = offset_at(low, zone), offset_at(high, zone)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(middle, zone) == before else (low, middle)
            changes.append(Change(high, before, after))
    return changes
