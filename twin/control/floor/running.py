"""What is left of the work that is running, corrected by its meter."""

from __future__ import annotations

import math
from statistics import NormalDist, median
from typing import NamedTuple

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.lengths import plausible_modes, spread_of, worked_minutes
from twin.control.floor.machines import Run
from twin.forecast import DEFAULT_KW_SPREAD
from twin.model.arrays import Floats
from twin.model.scenario import Mode

UNKNOWN_WORK_MINUTES = 15.0
"""How much longer work that belongs to no known job is expected to last."""
LONGEST_OVERRUN_MINUTES = 720.0
"""The most that is still expected of a run, however long ago it should have ended."""
METERED_KW_SPREAD = 0.025
"""What is left of the doubt about a run's power once its meter has shown its level."""
_CLEARLY_MORE, _ALIKE = 1.12, 0.8
_NORMAL = NormalDist()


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
    surplus: Surplus | None = None

    @property
    def likely_kw(self) -> Floats:
        """`kw` with the surplus for as long as it is expected."""
        if self.surplus is None:
            return self.kw
        parts = self.surplus.minutes * len(self.kw) / self.minutes
        return self.kw + self.surplus.kw * (parts - np.arange(len(self.kw))).clip(0, 1)


def minute_profile(mode: Mode) -> Floats:
    """A mode's power in each minute that it touches."""
    if mode.profile_kw is not None:
        return np.array(mode.profile_kw)
    return np.full(math.ceil(mode.run_minutes), mode.kw)


def kw_spread_of(mode: Mode) -> float:
    return DEFAULT_KW_SPREAD if mode.kw_spread is None else mode.kw_spread


def minutes_left(length: float, deviation: float, worked: float) -> tuple[float, float]:
    """The mean and deviation of the time still needed, given that the run has not ended."""
    deviation = max(deviation, 1e-3)
    z = (worked - length) / deviation
    if z > 3:
        left = min(max(1.0, (worked - length) / 2), LONGEST_OVERRUN_MINUTES)
        return left, left / 2
    hazard = _NORMAL.pdf(z) / _NORMAL.cdf(-z)
    return deviation * (hazard - z), deviation * math.sqrt(1 + z * hazard - hazard**2)


def time_left(floor: Floor, machine: str, now_ts: float) -> tuple[float, float]:
    """`minutes_left` of a machine's run, over all that it may be."""
    run = floor.state.machines[machine].run
    assert run is not None
    worked = worked_minutes(floor, machine, run, now_ts)
    modes = plausible_modes(floor, machine, run, now_ts)
    if not modes:
        least = UNKNOWN_WORK_MINUTES if run.booked else min(UNKNOWN_WORK_MINUTES, 1 + 2 * worked)
        left = min(max(least, worked / 2), 60.0)
        return left, 0.7 * left
    if not run.seen and floor.sees(machine, now_ts) and worked < floor.patience_minutes:
        worked = 0.0  # It is booked, and has yet to begin.
    rests = [
        (share, *minutes_left(mode.run_minutes, spread_of(mode) * mode.run_minutes, worked))
        for share, mode in modes
    ]
    total = sum(share for share, _, _ in rests) or 1.0
    left = sum(share * mean for share, mean, _ in rests) / total
    variance = sum(share * (sd**2 + (mean - left) ** 2) for share, mean, sd in rests) / total
    return max(left, 0.2), math.sqrt(variance)


def level_kw(floor: Floor, machine: str, run: Run, now_ts: float) -> float | None:
    """What a run draws now, averaged over its own cycle. None without a meter."""
    activity, kw = floor.activity[machine], floor.reading_kw(machine, now_ts)
    if kw is None or activity.first_ts is None:
        return kw
    cycle_seconds = max(
        1.6 * run.pause_seconds, run.pause_seconds + run.echo_seconds, 2 * run.echo_seconds
    )
    if (learnt := floor.learnt.machines.get(machine)) and learnt.work_cycle:
        cycle_seconds = learnt.work_cycle.seconds
    since_ts = max(run.started_ts, activity.ts - max(cycle_seconds, 20))
    mean_kw = activity.mean_kw(since_ts, activity.ts)
    return mean_kw if cycle_seconds else max(mean_kw, kw)


def remainder(floor: Floor, machine: str, now_ts: float) -> Remainder:
    """The rest of a machine's run from now."""
    record, current = floor.state.machines[machine], floor.running(machine)
    run = record.run
    assert run is not None
    left, deviation = time_left(floor, machine, now_ts)
    working = run.seen and record.down_ts is None and floor.is_working_time(machine, now_ts)
    measured_kw = level_kw(floor, machine, run, now_ts) if working else None
    spread = min(1.0, deviation / left)
    if current is None:
        now_kw = max(
            measured_kw or floor.reading_kw(machine, now_ts) or 0.0, floor.idle_kw(machine)
        )
        return Remainder(np.full(math.ceil(left), now_kw), left, spread, 0.1)
    mode = floor.mode_in_use(*current)
    worked, kw_spread = worked_minutes(floor, machine, run, now_ts), kw_spread_of(mode)
    profile, surplus = minute_profile(mode), None
    peak_kw, mean_kw = float(profile.max()), float(profile.sum()) / len(profile)
    if measured_kw is not None and not run.pauses:
        profile, surplus = _without_heavy_phase(mode, profile, worked, measured_kw)
    elif run.pauses and run.opening_kw:
        profile = _without_heavy_phase(mode, profile, worked, run.opening_kw)[0]
    kw = _rest_of(profile, mode.run_minutes, worked, left)
    if measured_kw is None:
        return Remainder(kw, left, spread, kw_spread)
    ratio = measured_kw / max(kw[0], 1e-9)
    if surplus is None and measured_kw > _CLEARLY_MORE * peak_kw:
        # It is hungrier than all that is known of it, for a part of the run or for all.
        surplus = Surplus(measured_kw - float(kw[0]), max(min(left, 3.0), 0.6 * left), 0.6)
    elif surplus is None and 1 / _CLEARLY_MORE < ratio <= _CLEARLY_MORE:
        kw *= 1 + (ratio - 1) * np.where(abs(kw - kw[0]) < 0.15 * kw[0], 0.8, 0.3)
    elif surplus is None and ratio > 1:
        surplus = Surplus(measured_kw - float(kw[0]), min(left, 4.0), 0.7)
    drawn_kw = (floor.state.ledger.meter(machine).kwh - run.kwh_at_start) * 60 / max(worked, 1)
    if worked >= 1 and max(measured_kw, drawn_kw) >= _ALIKE * mean_kw:
        settled = min(1.0, worked / 4)
        kw_spread = min(kw_spread, kw_spread + settled * (METERED_KW_SPREAD - kw_spread))
    return Remainder(kw, left, spread, kw_spread, surplus)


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
    mode: Mode, profile: Floats, worked: float, kw: float
) -> tuple[Floats, Surplus | None]:
    """If `kw` is a phase that ends before the run does, the profile without it, and its rest.

    The end of that phase is as uncertain as all of it so far, and not just as what is left.
    """
    heavy = profile >= _ALIKE * kw
    (here,) = heavy[: int(worked) + 2].nonzero()
    if len(here) == 0 or heavy[here[-1] :].all():
        return profile, None
    end = int(here[-1] + heavy[here[-1] :].argmin())
    after_kw = median(profile[end : end + 5].tolist())
    if worked > 2 * end + 2 or after_kw > _ALIKE * _ALIKE * kw or len(profile) - end < 3:
        return profile, None
    left, deviation = minutes_left(end, max(0.14, spread_of(mode)) * end, worked)
    level = profile.copy()
    level[: end + 1] = np.minimum(level[: end + 1], after_kw)
    left = max(left, 0.2)
    return level, Surplus(kw - after_kw, left, min(1.0, deviation / left))
