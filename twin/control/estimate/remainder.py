"""What is left of a run, corrected by its meter."""

from __future__ import annotations

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from twin.control.estimate.lengths import RunLength, minutes_left
from twin.control.estimate.sightings import Course
from twin.control.parameters import METERED_KW_SPREAD
from twin.control.plant_model import ExpectedRun
from twin.model.arrays import Floats

_CLEARLY_MORE, _ALIKE = 1.12, 0.8


class Surplus(NamedTuple):
    """What a heavy phase, such as a heat-up, draws on top until it ends."""

    kw: float
    minutes: float
    minutes_spread: float


class Remainder(NamedTuple):
    """The rest of a run. The spreads are shares of that rest."""

    kw: Floats
    """Equal parts of about a minute."""
    minutes: float
    minutes_spread: float
    kw_spread: float
    worked_minutes: float
    expected: ExpectedRun | None
    surplus: Surplus | None = None

    @property
    def likely_kw(self) -> Floats:
        """`kw` with the surplus for as long as it is expected."""
        if self.surplus is None:
            return self.kw
        parts = self.surplus.minutes * len(self.kw) / self.minutes
        return self.kw + self.surplus.kw * (parts - np.arange(len(self.kw))).clip(0, 1)


def remainder(
    length: RunLength, worked: float, course: Course | None, kw: float | None, now_ts: float
) -> Remainder:
    """`kw` is what the run draws now, over its own cycle. It is None where no meter shows that."""
    left, deviation = length.time_left(now_ts, worked)
    run, spread = length.expected, min(1.0, deviation / left)
    if run is None:
        return Remainder(np.full(math.ceil(left), kw or 0.0), left, spread, 0.1, worked, None)
    profile, surplus, kw_spread = run.kw, None, run.kw_spread
    if course and course.pauses:
        profile = _without_heavy_phase(run, worked, course.opening_kw or math.inf)[0]
    elif kw is not None:
        profile, surplus = _without_heavy_phase(run, worked, kw)
    rest_kw = _rest_of(profile, run.minutes, worked, left)
    if kw is None:
        return Remainder(rest_kw, left, spread, kw_spread, worked, run)
    ratio, more_kw = kw / max(rest_kw[0], 1e-9), kw - float(rest_kw[0])
    if surplus is None and kw > _CLEARLY_MORE * run.kw.max():
        # It is hungrier than all that is known of it, for a part of the run or for all.
        surplus = Surplus(more_kw, max(min(left, 3.0), 0.6 * left), 0.6)
    elif surplus is None and ratio > _CLEARLY_MORE:
        surplus = Surplus(more_kw, min(left, 4.0), 0.7)
    elif surplus is None and ratio > 1 / _CLEARLY_MORE:
        same_phase = abs(rest_kw - rest_kw[0]) < 0.15 * rest_kw[0]
        rest_kw *= 1 + (ratio - 1) * np.where(same_phase, 0.8, 0.3)
    shown_kw = max(kw, course.opening_kw or 0.0) if course else kw
    if worked >= 1 and shown_kw >= _ALIKE * run.kw.sum() / len(run.kw):
        kw_spread += min(1.0, worked / 4) * min(0.0, METERED_KW_SPREAD - kw_spread)
    return Remainder(rest_kw, left, spread, kw_spread, worked, run, surplus)


def _rest_of(profile: Floats, minutes: float, worked: float, left: float) -> Floats:
    """The part of a profile that is still to come, in as many parts as there are minutes left."""
    position = min(worked, minutes) * min(1.0, minutes / (worked + left))
    if worked > minutes:
        position = max(0.0, minutes - max(2.0, 0.1 * minutes))
    if left >= minutes - 0.1:
        position = 0.0
    edges, count = np.minimum(np.arange(len(profile) + 1), minutes), math.ceil(left)
    energy, part = np.zeros(len(edges)), (minutes - position) / count
    np.add.accumulate(profile * (edges[1:] - edges[:-1]), out=energy[1:])
    drawn = np.interp(position + part * np.arange(count + 1), edges, energy)
    return np.maximum((drawn[1:] - drawn[:-1]) / part, 0)


def _without_heavy_phase(
    run: ExpectedRun, worked: float, kw: float
) -> tuple[Floats, Surplus | None]:
    """If `kw` is a phase that ends before the run does, the profile without it, and its rest.

    The end of that phase is as uncertain as all of it so far, and not just as what is left.
    """
    profile = run.kw
    heavy = profile >= _ALIKE * kw
    (here,) = heavy[: int(worked) + 2].nonzero()
    if len(here) == 0 or heavy[here[-1] :].all():
        return profile, None
    end = int(here[-1] + heavy[here[-1] :].argmin())
    after_kw = median(profile[end : end + 5].tolist())
    if worked > 2 * end + 2 or after_kw > _ALIKE * _ALIKE * kw or len(profile) - end < 3:
        return profile, None
    left, deviation = minutes_left(end, max(0.14, run.minutes_spread) * end, worked)
    level, left = profile.copy(), max(left, 0.2)
    level[: end + 1] = np.minimum(level[: end + 1], after_kw)
    return level, Surplus(kw - after_kw, left, min(1.0, deviation / left))
