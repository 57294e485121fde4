"""How far a run has come against its expected length, and what that says about it."""

from __future__ import annotations

import math

from twin.control.floor.floor import Floor
from twin.control.floor.machines import Run
from twin.control.floor.orders import Key
from twin.forecast import DEFAULT_MINUTES_SPREAD
from twin.model.scenario import Mode

PLAUSIBLE_SHARE = 0.1
"""A guess with less of the weight is not acted on."""
_WILD_LENGTH = 0.01
"""The likelihood that is left for a length far from the expected one."""


def spread_of(mode: Mode) -> float:
    return DEFAULT_MINUTES_SPREAD if mode.minutes_spread is None else mode.minutes_spread


def worked_minutes(floor: Floor, machine: str, run: Run, ts: float) -> float:
    """How long a run has really been worked on by `ts`, less breaks and breakdowns."""
    down_ts = floor.state.machines[machine].down_ts
    until_ts = ts if down_ts is None or run.ended_ts is not None else min(ts, down_ts)
    since_ts = max(run.started_ts, until_ts - 100 * 86_400)
    seconds = floor.calendars[machine].worked_seconds(since_ts, until_ts)
    return max(0.0, seconds - run.paused_seconds) / 60


def end_ts(floor: Floor, machine: str, run: Run, minutes: float) -> float:
    """When a run of this length would have ended."""
    seconds = minutes * 60 + run.paused_seconds
    return floor.calendars[machine].working_spans(run.started_ts, seconds)[-1][1]


def share_done(floor: Floor, machine: str, ts: float) -> float:
    """How much of its expected length the machine's run has worked; 1 if that is not known."""
    run, current = floor.state.machines[machine].run, floor.running(machine)
    if run is None or current is None:
        return 1.0
    return worked_minutes(floor, machine, run, ts) / floor.mode_in_use(*current).run_minutes


def _guessed_modes(
    floor: Floor, machine: str, run: Run
) -> list[tuple[Key | None, float, Mode | None]]:
    found: list[tuple[Key | None, float, Mode | None]] = []
    for key, weight in run.guesses or [(run.task, 1.0)]:
        if key is None:
            found.append((None, weight, None))
        elif (work := floor.work(key)) and (key == run.task or work[1].state == "waiting"):
            found.append((key, weight, floor.mode_on(*work, machine)))
    return found


def weighed_guesses(
    floor: Floor, machine: str, run: Run, ts: float, ended: bool = True
) -> list[tuple[Key | None, float]]:
    """A run's guesses as shares, likeliest first, given that it ended or still ran at `ts`."""
    minutes, weighed = max(0.1, worked_minutes(floor, machine, run, ts)), []
    for key, weight, mode in _guessed_modes(floor, machine, run):
        likelihood = 0.1
        if mode is not None:
            z = math.log(minutes / mode.run_minutes) / math.hypot(spread_of(mode), 0.05)
            fit = math.exp(-z * z / 2) if ended else math.erfc(z / math.sqrt(2)) / 2
            likelihood = fit + _WILD_LENGTH
        weighed.append((key, weight * likelihood))
    total = sum(weight for _, weight in weighed) or 1.0
    return sorted(((key, weight / total) for key, weight in weighed), key=lambda row: -row[1])


def plausible_modes(floor: Floor, machine: str, run: Run, ts: float) -> list[tuple[float, Mode]]:
    """The modes of the operations that a run which is still going may well be, with shares."""
    modes = {key: mode for key, _, mode in _guessed_modes(floor, machine, run) if mode}
    if len(modes) < 2:
        return [(1.0, mode) for key, mode in modes.items() if key == run.task]
    return [
        (share, modes[key])
        for key, share in weighed_guesses(floor, machine, run, ts, ended=False)
        if key in modes and (share >= PLAUSIBLE_SHARE or key == run.task)
    ]


def may_be_over(floor: Floor, machine: str, run: Run, ts: float, deviations: float = 2.8) -> bool:
    """Whether a run has lasted long enough to end at `ts`, so many deviations early at most."""
    minutes, modes = (
        worked_minutes(floor, machine, run, ts),
        plausible_modes(floor, machine, run, ts),
    )
    if not modes:
        return not run.booked
    return any(
        minutes >= mode.run_minutes * max(0.6, 1 - deviations * max(0.08, spread_of(mode)))
        for _, mode in modes
    )


def is_overrun(floor: Floor, machine: str, run: Run, ts: float) -> bool:
    """Whether a run has lasted too long to be one run."""
    minutes, deviations = worked_minutes(floor, machine, run, ts), 4 if run.left_opening else 2.5
    return all(
        minutes > mode.run_minutes * (1 + deviations * max(0.06, spread_of(mode))) + 1
        for _, mode in plausible_modes(floor, machine, run, ts)
    )


def is_quiet_phase(floor: Floor, machine: str, run: Run, ts: float) -> bool:
    """Whether the run's own profile is at resting power about now."""
    current = floor.running(machine)
    profile = floor.mode_in_use(*current).profile_kw if current else None
    if not profile:
        return False
    minute = int(worked_minutes(floor, machine, run, ts))
    reach = 1 + len(profile) // 10
    near_kw = profile[max(0, minute - reach) : minute + reach] if minute < len(profile) else []
    return any(kw <= floor.activity[machine].busy_above_kw for kw in near_kw)


def quiet_end_ts(floor: Floor, machine: str, run: Run, ts: float) -> float | None:
    """When a run ends whose profile has only a long stretch at resting power left after `ts`."""
    current = floor.running(machine)
    mode = floor.mode_in_use(*current) if current else None
    minute = math.ceil(1.2 * worked_minutes(floor, machine, run, ts)) + 1
    rest_kw = mode.profile_kw[minute:] if mode and mode.profile_kw else []
    if mode is None or not rest_kw or max(rest_kw) > floor.activity[machine].busy_above_kw:
        return None
    return end_ts(floor, machine, run, mode.run_minutes)
