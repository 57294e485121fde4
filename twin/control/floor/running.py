"""What is left of the work that is running."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.machines import MachineRecord
from twin.forecast import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.model.arrays import Floats
from twin.model.scenario import Mode

UNKNOWN_WORK_MINUTES = 15.0
"""How much longer work that belongs to no known job is expected to last."""
LONGEST_OVERRUN_MINUTES = 720.0
"""The most that is still expected of a run, however long ago it should have ended."""
_CLEARLY_MORE, _ALIKE, _SLOWEST = 1.2, 0.85, 2.0
"""A reading that only a slower run than this would explain is taken for noise."""
_NORMAL = NormalDist()


def minute_profile(mode: Mode) -> Floats:
    """A mode's power in each minute that it touches."""
    if mode.profile_kw is not None:
        return np.array(mode.profile_kw)
    return np.full(math.ceil(mode.run_minutes), mode.kw)


def worked_minutes(record: MachineRecord, ts: float) -> float:
    """How long the machine's run has really been worked on by `ts`."""
    assert record.run is not None
    until_ts = ts if record.down_ts is None else min(ts, record.down_ts)
    return max(0.0, until_ts - record.run.started_ts - record.run.paused_seconds) / 60


def minutes_left(mode: Mode, length: float, worked: float) -> tuple[float, float]:
    """The mean and deviation of the time still needed to pass minute `length` of the profile."""
    spread = DEFAULT_MINUTES_SPREAD if mode.minutes_spread is None else mode.minutes_spread
    deviation = max(spread * length, 1e-3)
    z = (worked - length) / deviation
    if z > 3:
        left = min(max(1.0, (worked - length) / 2), LONGEST_OVERRUN_MINUTES)
        return left, left / 2
    hazard = _NORMAL.pdf(z) / _NORMAL.cdf(-z)
    return deviation * (hazard - z), deviation * math.sqrt(1 + z * hazard - hazard**2)


def _outlook(mode: Mode, worked: float, measured_kw: float | None) -> tuple[float, float]:
    """`minutes_left` of the whole run. One that is still in a heavier phase is slow throughout."""
    left, deviation = minutes_left(mode, mode.run_minutes, worked)
    profile, position = minute_profile(mode), worked / (worked + left) * mode.run_minutes
    if measured_kw is None or measured_kw <= _CLEARLY_MORE * profile[int(position)]:
        return left, deviation
    heavy = np.flatnonzero(profile >= _ALIKE * measured_kw) + 0.5
    if len(heavy) == 0:
        return left, deviation
    phase_end = float(heavy[np.abs(heavy - position).argmin()]) + 0.5
    if not worked / _SLOWEST < phase_end <= position:
        return left, deviation
    phase_left, phase_deviation = minutes_left(mode, phase_end, worked)
    stretch = max((worked + phase_left) / phase_end, (worked + left) / mode.run_minutes)
    return stretch * mode.run_minutes - worked, phase_deviation * mode.run_minutes / phase_end


def remainder(floor: Floor, machine: str, origin_ts: float, now_ts: float) -> Mode:
    """The rest of a machine's run from `origin_ts`, corrected by what it has drawn so far."""
    record, current = floor.state.machines[machine], floor.running(machine)
    assert record.run is not None
    measured_kw = floor.reading_kw(machine, now_ts)
    if current is None:
        level_kw = max(measured_kw or 0.0, floor.idle_kw(machine))
        return Mode(machine=machine, minutes=UNKNOWN_WORK_MINUTES, kw=level_kw, minutes_spread=0.5)
    mode = floor.mode_in_use(*current)
    worked, since = worked_minutes(record, now_ts), worked_minutes(record, origin_ts)
    left, deviation = _outlook(mode, worked, measured_kw)
    profile, total = minute_profile(mode), worked + left
    edges = np.minimum(np.arange(len(profile) + 1), mode.run_minutes) * (total / mode.run_minutes)
    energy = np.concatenate(([0], np.cumsum(profile * np.diff(edges))))
    minutes = max(1, round(total - since))
    kw = np.diff(np.interp(np.linspace(since, total, minutes + 1), edges, energy))
    kw *= minutes / (total - since)

    trust, expected = 0.0, float(np.interp(worked, edges, energy))
    if measured_kw is not None and expected > 0 and not record.run.interrupted:
        drawn = (floor.state.ledger.meter(machine).kwh - record.run.kwh_at_start) * 60
        trust = 0.8 * min(1.0, 2 * expected / energy[-1]) * worked / (worked + 2)
        if 0.6 < drawn / expected < 2.5:
            kw *= 1 + trust * (drawn / expected - 1)
        else:
            trust = 0.0
    if measured_kw is not None and measured_kw > 1.25 * kw.max() and worked > mode.run_minutes:
        kw[:] = measured_kw
    kw_spread = DEFAULT_KW_SPREAD if mode.kw_spread is None else mode.kw_spread
    return mode.model_copy(
        update={
            "minutes": None,
            "kw": None,
            "profile_kw": kw.clip(0).round(4).tolist(),
            "minutes_spread": min(1.0, deviation / minutes),
            "kw_spread": kw_spread * (1 - trust / 2),
        }
    )
