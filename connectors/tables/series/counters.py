"""Energy counters: telling one from energy per interval, and reading through its faults."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.model.arrays import Floats

_LONGEST_DIP = 3
_SMALL_STEP_BACK = 0.01


class Mended(NamedTuple):
    """A counter that never falls."""

    kwh: Floats
    """NaN at the readings that were false."""
    resets: list[int]


def looks_like_counter(kwh: Floats, said_to_be_interval: bool) -> bool | None:
    """Whether values in order of time are a counter's. None if they are too few to tell."""
    levels = kwh[kwh != 0]
    changes = np.diff(levels)
    rises, falls = changes[changes > 0], np.flatnonzero(changes < 0)
    if not len(rises):
        return False
    # Energy per interval may climb for hours, but not to many times any one of its steps.
    climbs = len(rises) >= 12 and len(rises) > 5 * len(falls)
    is_high = levels.max() > 200 * np.median(rises)
    if climbs and (len(rises) >= 48 or is_high or not said_to_be_interval):
        return True
    if said_to_be_interval and is_high and len(rises) >= 3 and not len(falls):
        return None
    falls_far = bool((levels[falls + 1] < 0.1 * levels[falls]).all())
    if said_to_be_interval or not falls_far or len(falls) > len(rises):
        return False
    if levels.max() > 20 * rises.max():
        return True
    return False if len(falls) or 2 * len(rises) < len(changes) else None


def only_resets(kwh: Floats) -> bool:
    """Whether values in order of time fall seldom, and only far, as a counter's may."""
    changes = np.diff(kwh)
    falls = np.flatnonzero(changes < -_SMALL_STEP_BACK * np.abs(kwh[:-1]))
    is_seldom = 2 * len(falls) <= len(changes[changes > 0])
    return is_seldom and bool((kwh[falls + 1] < 0.5 * kwh[falls]).all())


def mend(kwh: Floats) -> Mended:
    """Drop dips and spikes, and carry the count on over resets.

    900, 0, 902 is a dip and 2 kWh. 900, 0, 1, 2 is a reset and 2 kWh too.
    """
    kwh, resets = kwh.copy(), []
    carried = np.zeros(len(kwh))
    changes = np.diff(kwh)
    fell = np.concatenate(([False], changes < 0, [False]))
    near_fall = fell[:-2] | fell[2:] | (kwh[:-1] == 0)
    ordinary = changes[(changes > 0) & ~near_fall]
    usual_rise = float(np.median(ordinary)) if len(ordinary) else 0.0
    nonzero, done = np.flatnonzero(kwh), 0
    for fall in (np.flatnonzero(changes < 0) + 1).tolist():
        if fall <= done:
            continue
        high, low = kwh[fall - 1], kwh[fall]
        earlier = kwh[fall - 2] if fall > 1 else np.nan
        following = nonzero[np.searchsorted(nonzero, fall) :][: _LONGEST_DIP + 1]
        recovered = following[kwh[following] >= high]
        if low >= earlier and high - earlier > 20 * max(usual_rise, low - earlier):
            kwh[fall - 1] = np.nan
        elif len(recovered) and (low > 0.5 * high or high > 4 * usual_rise):
            done = int(recovered[0])
            kwh[fall:done] = np.nan
        elif high - low <= _SMALL_STEP_BACK * abs(high):
            done = _first_at_least(kwh, fall, high)
            kwh[fall:done] = np.nan
        else:
            # A counter that restarted has counted from 0. A new meter begins anywhere.
            restarted = 0 <= low <= 10 * usual_rise
            carried[fall] = high if restarted else high - low
            resets.append(fall)
    return Mended(kwh + np.cumsum(carried), resets)


def _first_at_least(kwh: Floats, start: int, level: float) -> int:
    """Where a counter that stepped back has caught up, or else falls much further."""
    floor = level - _SMALL_STEP_BACK * abs(level)
    at = start
    while at + 1 < len(kwh) and floor <= kwh[at] < level and kwh[at + 1] >= floor:
        at += 1
    return at if kwh[at] >= level else at + 1
