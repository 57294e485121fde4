"""How far a run has come against its expected length, and what that says about it."""

from __future__ import annotations

import math
from statistics import NormalDist, fmean, pstdev

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.runs import Run
from twin.control.estimate.sightings import Guess
from twin.control.parameters import (
    LONGEST_OVERRUN_MINUTES,
    PLAUSIBLE_SHARE,
    UNKNOWN_WORK_MINUTES,
    UNKNOWN_WORK_SPREAD,
)
from twin.control.plant_model import ExpectedRun

_NORMAL = NormalDist()
_WILD_LENGTH, _ANY_LENGTH = 0.01, 0.1
"""The likelihood of a length far from the expected one, and of any length for unlisted work."""


def minutes_left(length: float, deviation: float, worked: float) -> tuple[float, float]:
    """The mean and deviation of the time still needed, given that the run has not ended."""
    deviation = max(deviation, 1e-3)
    z = (worked - length) / deviation
    if z > 3:
        left = min(max(1.0, (worked - length) / 2), LONGEST_OVERRUN_MINUTES)
        return left, left / 2
    hazard = _NORMAL.pdf(z) / _NORMAL.cdf(-z)
    return deviation * (hazard - z), deviation * math.sqrt(1 + z * hazard - hazard**2)


class RunLength:
    """Answers for one run, over all that it may be."""

    def __init__(self, beliefs: Beliefs, run: Run) -> None:
        self._beliefs, self.run = beliefs, run
        self._calendar = beliefs.model.calendars[run.machine]
        self.expected = beliefs.expected(run.keys[0], run.machine) if run.keys else None
        self._guesses: list[tuple[Guess, ExpectedRun | None]] = []
        for guess in () if run.job else run.guesses:
            if not guess.keys:
                self._guesses.append((guess, None))
            elif guess.keys[0] in run.keys or self._is_waiting(guess):
                self._guesses.append((guess, beliefs.expected(guess.keys[0], run.machine)))

    def _is_waiting(self, guess: Guess) -> bool:
        key, run = guess.keys[0], self.run
        free = key not in self._beliefs.run_of
        return free and self._beliefs.may_be_guessed(key, run.machine, run.start_ts)

    def worked(self, ts: float) -> float:
        return self.run.worked_minutes(self._calendar, ts)

    def share_done(self, ts: float) -> float:
        return self.worked(ts) / self.expected.minutes if self.expected else 1.0

    def end_ts(self, minutes: float) -> float:
        """When it would have ended, had it taken so long."""
        return self.run.worked_by_ts(self._calendar, minutes)

    def weighed(self, ts: float, ended: bool) -> list[tuple[Guess, ExpectedRun | None]]:
        """Its guesses, the likeliest first, given that it ended or still ran at `ts`."""
        minutes, chances = max(0.1, self.worked(ts)), []
        for guess, run in self._guesses:
            likelihood = _ANY_LENGTH
            if run is not None:
                z = math.log(minutes / run.minutes) / math.hypot(run.minutes_spread, 0.05)
                fit = math.exp(-z * z / 2) if ended else math.erfc(z / math.sqrt(2)) / 2
                likelihood = fit + _WILD_LENGTH
            chances.append(guess.weight * likelihood)
        total = sum(chances) or 1.0
        found = [
            (guess._replace(share=round(chance / total, 4)), run)
            for (guess, run), chance in zip(self._guesses, chances, strict=True)
        ]
        return sorted(found, key=lambda each: -each[0].share)

    def plausible(self, ts: float) -> list[tuple[float, ExpectedRun]]:
        """What it may well be if it is still going, each with its share."""
        if self.expected is None or len(self._guesses) < 3:
            return [(1.0, self.expected)] if self.expected else []
        return [
            (guess.share, run)
            for guess, run in self.weighed(ts, ended=False)
            if run and (guess.share >= PLAUSIBLE_SHARE or run is self.expected)
        ] or [(1.0, self.expected)]

    def may_be_over(self, ts: float, deviations: float) -> bool:
        """Whether it has lasted long enough to end at `ts`, so many deviations early at most."""
        minutes, runs = self.worked(ts), self.plausible(ts)
        return not runs or any(
            minutes >= run.minutes * max(0.6, 1 - deviations * max(0.08, run.minutes_spread))
            for _, run in runs
        )

    def is_overrun(self, ts: float, deviations: float) -> bool:
        """Whether it has lasted too long to be one run."""
        minutes, runs = self.worked(ts), self.plausible(ts)
        return bool(runs) and all(
            minutes > run.minutes * (1 + deviations * max(0.06, run.minutes_spread)) + 1
            for _, run in runs
        )

    def is_quiet(self, ts: float, busy_above_kw: float) -> bool:
        """Whether its own profile is at resting power about then."""
        profile = self.expected.mode.profile_kw if self.expected else None
        minute = int(self.worked(ts))
        if not profile or minute >= len(profile):
            return False
        reach = 1 + len(profile) // 10
        return min(profile[max(0, minute - reach) : minute + reach]) <= busy_above_kw

    def quiet_end_ts(self, ts: float, busy_above_kw: float) -> float | None:
        """When it ends, if only a long stretch at resting power is left after `ts`."""
        profile = self.expected.mode.profile_kw if self.expected else None
        rest_kw = profile[math.ceil(1.2 * self.worked(ts)) + 1 :] if profile else []
        if self.expected is None or not rest_kw or max(rest_kw) > busy_above_kw:
            return None
        return self.end_ts(self.expected.minutes)

    def time_left(self, ts: float, worked: float) -> tuple[float, float]:
        """The mean and deviation of the minutes that it still needs."""
        lengths = [(share, run.minutes, run.minutes_spread) for share, run in self.plausible(ts)]
        earlier = self.run.earlier_minutes  # What an export has confirmed can no longer stray.
        rests = [
            (share, *minutes_left(minutes, spread * max(minutes - earlier, minutes / 4), worked))
            for share, minutes, spread in lengths or [(1.0, *self._usual())]
        ]
        total = sum(share for share, _, _ in rests) or 1.0
        left = sum(share * mean for share, mean, _ in rests) / total
        variance = sum(share * (sd**2 + (mean - left) ** 2) for share, mean, sd in rests) / total
        return max(left, 0.2), math.sqrt(variance)

    def _usual(self) -> tuple[float, float]:
        """The mean length of the machine's work as learnt or else as typed, and its spread."""
        name, profiles = self.run.machine, self._beliefs.model.learnt.profiles
        minutes = [p.minutes for p in profiles if p.machine == name for _ in range(min(p.runs, 20))]
        minutes = minutes or self._beliefs.machines[name].work_minutes or [UNKNOWN_WORK_MINUTES]
        mean = fmean(minutes)
        return mean, max(UNKNOWN_WORK_SPREAD, pstdev(minutes) / mean)
