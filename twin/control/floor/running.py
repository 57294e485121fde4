"""What is left of the work that is running, corrected by its meter."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.lengths import plausible_modes, spread_of, worked_minutes
from twin.control.floor.machines import Run
from twin.forecast import DEFAULT_KW_SPREAD
from twin.model.arrays import Floats
from twin.model.scenario import Mode

UNKNOWN_WORK_MINUTES = 15.0
"""How much longer work that belongs to no known job is expected to last, at the least."""
LONGEST_OVERRUN_MINUTES = 720.0
"""The most that is still expected of a run, however long ago it should have ended."""
METERED_KW_SPREAD = 0.04
"""What is left of the doubt about a run's power once its meter has shown its level."""
_CLEARLY_MORE = 1.12
_NORMAL = NormalDist()


class Remainder(NamedTuple):
    """The rest of a run. The spreads are shares of that rest."""

    kw: Floats
    """Equal parts of about a minute."""
    minutes: float
    minutes_spread: float
    kw_spread: float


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
        left = min(max(UNKNOWN_WORK_MINUTES, worked / 2), 60.0)
        return left, left / 2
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
    profile, count = minute_profile(mode), math.ceil(left)
    position = max(
        0.0, min(worked, mode.run_minutes) * min(1.0, mode.run_minutes / (worked + left))
    )
    if worked > mode.run_minutes:
        position = max(0.0, mode.run_minutes - max(2.0, 0.1 * mode.run_minutes))
    if left >= mode.run_minutes - 0.1:
        position = 0.0
    edges = np.minimum(np.arange(len(profile) + 1), mode.run_minutes)
    energy = np.concatenate(([0], np.cumsum(profile * np.diff(edges))))
    kw = np.diff(np.interp(np.linspace(position, mode.run_minutes, count + 1), edges, energy))
    kw *= count / (mode.run_minutes - position)
    if measured_kw is not None:
        ratio = measured_kw / max(kw[0], 1e-9)
        drawn_kw = (floor.state.ledger.meter(machine).kwh - run.kwh_at_start) * 60 / max(worked, 1)
        if ratio > _CLEARLY_MORE:
            # Beyond all that its profile has, it is hungrier. Within it, a heavy phase goes on.
            hungrier = measured_kw > _CLEARLY_MORE * profile.max()
            lasting = count if hungrier else math.ceil(max(3.0, 0.3 * worked))
            if hungrier or (floor.reading_kw(machine, now_ts) or 0.0) >= 0.8 * measured_kw:
                # It may end at any time, so ever less of it is expected.
                fading = 1.0 if hungrier else np.linspace(1, 0.4, len(kw[:lasting]))
                kw[:lasting] += fading * (measured_kw - kw[:lasting]).clip(0)
        elif ratio > 1 / _CLEARLY_MORE:
            kw *= 1 + (ratio - 1) * np.where(abs(kw - kw[0]) < 0.15 * kw[0], 0.8, 0.3)
        if worked >= 1 and max(measured_kw, drawn_kw) >= 0.8 * profile.mean():
            settled = min(1.0, worked / 4)
            kw_spread = min(kw_spread, kw_spread + settled * (METERED_KW_SPREAD - kw_spread))
    return Remainder(kw.clip(0), left, spread, kw_spread)
