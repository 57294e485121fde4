"""Finds the powers at which a machine is off, idle and working.

The time spent at each power has a few plateaus. The lowest is rest. The hard question is whether
the next is idling, above a lowest that is off, or only the lightest phase of the work.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.states import spans
from twin.learning.states.bursts import LEAST_AUXILIARIES_KW, bursts, with_run_habits
from twin.model.arrays import Flags, Floats
from twin.model.scenario import Machine

STANDBY_KW = 0.015
"""Electronics on standby draw up to about this, so less is never work."""

_LEAST_IDLE_KW = 0.05
"""Below this, idle is not worth telling from off."""
_LONGEST_CYCLE_SECONDS = 4 * 3600
_LONG_REST_SECONDS = 600
_SURE_OF_REST_SECONDS = 6 * 3600
_MOST_RAMPS = 5
_BIN = 0.025
"""The width of the histogram's bins, in the logarithm of power."""


class Plateau(NamedTuple):
    """A power at which the machine spends time."""

    kw: float
    band_kw: float
    """How far its readings stray either way."""
    seconds: float

    @property
    def top_kw(self) -> float:
        return self.kw + self.band_kw


class Labels(NamedTuple):
    """What events say of the time, as spans."""

    working: Floats
    off: Floats
    unclear: Floats


def typed_levels(machine: Machine) -> Levels:
    """What to go by until a machine has been seen both to rest and to work."""
    idle_kw, off_kw = machine.idle_kw, machine.off_kw
    working_above_kw = max(1.5 * idle_kw, 1.5 * off_kw, idle_kw + STANDBY_KW)
    return Levels(
        off_below_kw=_off_below_kw(off_kw, idle_kw),
        idle_kw=idle_kw,
        idle_band_kw=0.15 * idle_kw,
        working_above_kw=working_above_kw,
        high_kw=working_above_kw,
        pause_seconds=20 if idle_kw >= _LEAST_IDLE_KW else 300,
        least_kwh=working_above_kw * 30 / 3600,
    )


def find_levels(held: Held, typed: Machine, labels: Labels | None) -> Levels | None:
    """None when the readings do not show both rest and work."""
    kw, seconds = held.kw, held.seconds
    if not seconds.any():
        return None
    lowest_kw = spans.quantile(kw, seconds, 0.005)
    raised = seconds * (kw > 1.3 * max(0.0, lowest_kw) + STANDBY_KW)
    if not raised.any():
        return None
    high_kw = spans.quantile(kw, raised, 0.99)
    if labels is None:
        off, idle = _unlabelled_rest(held, typed, high_kw)
    else:
        off, idle = _labelled_rest(held, typed, labels, high_kw)
    if off is None and idle and idle.kw < min(0.25 * typed.idle_kw, 0.03 * high_kw):
        off, idle = idle, None  # Far below the typed idle power: it has only been seen off.
    early = seconds.sum() < _SURE_OF_REST_SECONDS and not (labels and len(labels.working))
    if early and idle and idle.kw > 2 * typed.idle_kw > 0:
        return None  # It may have worked ever since the readings began.
    if labels and idle and idle.kw > 2 * typed.idle_kw > 0 and _is_part_of_work(held, labels, idle):
        return None
    rest = idle or off
    if rest is None:
        return None
    working_above_kw = _working_above_kw(held, rest, high_kw)
    if working_above_kw is None:
        return None
    off_below_kw = _off_below_kw(off.kw if off else 0.2 * rest.kw, idle.kw) if idle else None
    if off and not idle:
        off_below_kw = max(off.top_kw + STANDBY_KW, min(0.25 * typed.idle_kw, 0.02 * high_kw))
        working_above_kw = max(
            working_above_kw, off_below_kw, min(1.5 * typed.idle_kw, 0.03 * high_kw)
        )
    levels = Levels(
        off_below_kw=off_below_kw,
        idle_kw=idle.kw if idle else None,
        idle_band_kw=max(idle.band_kw, 0.1 * abs(idle.kw)) if idle else 0,
        working_above_kw=working_above_kw,
        high_kw=high_kw,
    )
    return with_run_habits(held, levels)


def _is_part_of_work(held: Held, labels: Labels, plateau: Plateau) -> bool:
    """Whether known runs spend much of their time at a level, as an oven that holds its heat.

    The time outside them is then probably a run that nobody has told of yet.
    """
    working = held.seconds * spans.steps_in(held, labels.working)
    seconds = working[abs(held.kw - plateau.kw) <= 0.2 * plateau.kw].sum()
    return bool(seconds > max(0.25 * working.sum(), 0.4 * plateau.seconds))


def _off_below_kw(off_kw: float, idle_kw: float) -> float | None:
    distinct = idle_kw >= _LEAST_IDLE_KW and off_kw < 0.85 * idle_kw
    return off_kw + 0.3 * (idle_kw - off_kw) if distinct else None


def _plateaus(held: Held, seconds: Floats, high_kw: float) -> list[Plateau]:
    """The hills of the time spent at each power, lowest first."""
    counted = (seconds > 0) & ~held.in_passing
    kw, seconds = held.kw[counted], seconds[counted]
    if not len(kw):
        return []
    # The offset keeps a meter's noise around zero in one hill.
    offset_kw = max(STANDBY_KW, 0.01 * high_kw)
    bins = (np.log1p(kw.clip(0, 2 * high_kw) / offset_kw) / _BIN).astype(np.int64)
    bell = np.exp(-0.5 * (np.arange(-8, 9) / 2.5) ** 2)
    height = np.convolve(np.bincount(bins, seconds), bell)[8:]
    cuts, peak, valley = [0], 0.0, 0
    for index, now in enumerate(height.tolist()):
        if index > valley and height[valley] < 0.5 * min(peak, now):
            cuts.append(valley)
            peak, valley = now, index
        elif now >= peak or now < height[valley]:
            peak, valley = max(peak, now), index
    found = []
    for first, last in pairwise([*cuts, len(height)]):
        own = (bins >= first) & (bins < last)
        if own.any():
            own_kw, own_seconds = kw[own], seconds[own]
            middle_kw = spans.quantile(own_kw, own_seconds, 0.5)
            band_kw = 3.3 * spans.quantile(np.abs(own_kw - middle_kw), own_seconds, 0.7)
            found.append(Plateau(middle_kw, band_kw, float(own_seconds.sum())))
    while found[0].seconds < 0.004 * seconds.sum():
        del found[0]
    above_seconds = sum(plateau.seconds for plateau in found[1:])
    return found[:1] + [each for each in found[1:] if each.seconds >= 0.01 * above_seconds]


def _labelled_rest(
    held: Held, typed: Machine, labels: Labels, high_kw: float
) -> tuple[Plateau | None, Plateau | None]:
    """(off, idle). Idle is where the machine goes after its work; a far lower plateau is off."""
    said_off = spans.steps_in(held, labels.off)
    busy = spans.steps_in(held, labels.working) | spans.steps_in(held, labels.unclear)
    off = next(iter(_plateaus(held, held.seconds * (said_off & ~busy), high_kw)), None)
    resting = _plateaus(held, held.seconds * ~(said_off | busy), high_kw)
    if not resting:
        return off, None
    lowest = resting[0]
    if lowest.kw < 0.5 * typed.idle_kw:
        for plateau in resting[1:]:
            if 0.7 * typed.idle_kw <= plateau.kw <= 1.4 * typed.idle_kw:
                return off or lowest, plateau
    elif lowest.kw < 1.4 * typed.idle_kw:
        return off if off and off.kw < 0.85 * lowest.kw else None, lowest
    after_ts = labels.working[:, 1] + max(30, 1.5 * held.lag_seconds)
    after_ts = after_ts[
        ~spans.covers(labels.working, after_ts) & ~spans.covers(labels.off, after_ts)
    ]
    after_kw = held.kw[held.index(after_ts)]
    for plateau in resting[1:]:
        if _LEAST_IDLE_KW <= plateau.kw < 0.7 * high_kw and lowest.kw < 0.4 * plateau.kw:
            follows = _is_at(after_kw, plateau).sum() > 0.2 * len(after_kw)
            # A minute of running down after a single job is not where the machine idles.
            follows &= len(after_kw) >= 3 or plateau.seconds >= _LONG_REST_SECONDS / 2
            if follows and (lowest.kw <= 0.06 * high_kw or not _is_at(after_kw, lowest).any()):
                return off or lowest, plateau
    if off and lowest.kw <= off.top_kw + STANDBY_KW:
        return off, next((each for each in resting[1:] if each.kw < 0.5 * high_kw), None)
    return off, lowest


def _unlabelled_rest(
    held: Held, typed: Machine, high_kw: float
) -> tuple[Plateau | None, Plateau | None]:
    """(off, idle), from the power alone."""
    lowest, *others = _plateaus(held, held.seconds, high_kw)
    # Pauses within runs lie a little above true rest, so the long rests say best where that is.
    low = spans.where(held, held.kw <= lowest.top_kw + STANDBY_KW)
    long_rest = spans.steps_in(held, low[spans.lengths(low) > _LONG_REST_SECONDS])
    lowest = next(iter(_plateaus(held, held.seconds * long_rest, high_kw)), lowest)
    candidates = [
        each for each in others if each.kw >= _LEAST_IDLE_KW and lowest.kw < 0.4 * each.kw
    ]
    if lowest.kw < 0.5 * typed.idle_kw:
        for plateau in candidates:
            if 0.5 * typed.idle_kw <= plateau.kw <= 1.6 * typed.idle_kw:
                return lowest, plateau
    elif typed.idle_kw > 0:
        return None, lowest
    if candidates and lowest.kw <= 0.06 * high_kw:
        # A restart that draws less than idling makes a small plateau below it.
        near = [each for each in candidates if each.kw <= 2.5 * candidates[0].kw]
        plateau = next(each for each in near if each.seconds > 0.4 * max(n.seconds for n in near))
        if _idles_at(held, lowest, plateau, high_kw):
            return lowest, plateau
    return None, lowest


def _idles_at(held: Held, lowest: Plateau, plateau: Plateau, high_kw: float) -> bool:
    """Idling is steady, and work both rises from it and falls back to it."""
    kw, reach = held.kw, max(20, 1.5 * held.lag_seconds)
    top_kw = max(plateau.top_kw, 1.3 * plateau.kw, min(1.7 * plateau.kw, 0.4 * high_kw))
    above, at = kw > top_kw, (kw > 0.7 * plateau.kw) & (kw <= top_kw)
    if plateau.band_kw > 0.6 * plateau.kw or not held.seconds[above].any():
        return False
    work_kw = spans.quantile(kw[above], held.seconds[above], 0.5)
    coarse = not np.any(kw % plateau.kw) and len(np.unique(kw[above])) > 2
    if plateau.kw > 0.6 * work_kw or (coarse and work_kw <= 3 * plateau.kw):
        return False  # One step of a coarse meter shows no level of its own.
    work = bursts(held, above, reach)
    if at[held.index(work + np.array([-reach, reach]))].mean(axis=0).min() < 0.2:
        return False
    cycles = bursts(held, kw > lowest.kw + 0.3 * (plateau.kw - lowest.kw), reach)
    return not _is_phase(held, plateau, at, work, cycles)


def _is_phase(held: Held, plateau: Plateau, at: Flags, work: Floats, cycles: Floats) -> bool:
    """Whether a plateau belongs to the programme of short cycles, each a rise from rest and back.

    Time spent idling varies, and lies between several bursts of work or after a warm-up. A plateau
    of very little power is a pump or a drum at work.
    """
    at_seconds = held.total(held.seconds * at, cycles)[:, 0]
    first, last = np.searchsorted(work[:, 0], cycles).T
    mixed = (last > first) & (at_seconds > 0.05 * spans.lengths(cycles))
    if not mixed.any():
        return False
    if np.median(spans.lengths(cycles[mixed])) > _LONGEST_CYCLE_SECONDS:
        # A furnace holds between a few ramps, at a good part of their power.
        few = np.median((last - first)[mixed]) <= _MOST_RAMPS
        return bool(few and plateau.kw > 0.12 * np.nanmedian(held.means(work)))
    if plateau.kw < LEAST_AUXILIARIES_KW or mixed.sum() == 1:
        return plateau.kw < LEAST_AUXILIARIES_KW or bool((last - first)[mixed][0] < 3)
    if np.mean((last - first)[mixed] > 1) < 0.65:
        return True
    scripted = np.mean(np.abs(at_seconds[mixed] / np.median(at_seconds[mixed]) - 1) < 0.15) > 0.7
    first_kw, last_kw = (held.means(work[each[mixed]])[:, 0] for each in (first, last - 1))
    ends_there = work[last[mixed] - 1, 1] < cycles[mixed, 1] - held.lag_seconds
    warms_up = ends_there & (np.abs(first_kw - last_kw) > 0.2 * last_kw)
    return bool(scripted and warms_up.mean() < 0.7)


def _working_above_kw(held: Held, rest: Plateau, high_kw: float) -> float | None:
    """Just clear of a machine that draws next to nothing; else midway to its lightest work."""
    clear_kw = max(1.15 * rest.top_kw, STANDBY_KW, 0.005 * high_kw)
    if rest.kw >= STANDBY_KW / 3:
        clear_kw = max(clear_kw, rest.kw + STANDBY_KW)
    seconds = held.seconds * (held.kw > clear_kw)
    if not seconds.any() or high_kw < 1.1 * clear_kw:
        return None
    if rest.kw < _LEAST_IDLE_KW:
        return clear_kw
    # A plateau just above idle and far below the work is idling too, as after some jobs.
    for plateau in _plateaus(held, seconds, high_kw):
        if (
            plateau.kw > max(1.7 * rest.kw, min(4 * rest.kw, 0.05 * high_kw))
            or plateau.kw > 0.4 * high_kw
        ):
            return max(clear_kw, min((clear_kw * plateau.kw) ** 0.5, 1.8 * clear_kw))
        clear_kw = max(clear_kw, 1.1 * plateau.top_kw)
    return clear_kw


def _is_at(kw: Floats, plateau: Plateau) -> Flags:
    return np.abs(kw - plateau.kw) <= max(plateau.band_kw, 0.25 * plateau.kw)
