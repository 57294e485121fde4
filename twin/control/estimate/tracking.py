"""Writes down one machine's stretches of work, as its meter shows them."""

from __future__ import annotations

import math
from collections.abc import Callable

from twin.control.estimate.activity import FLICKER_SECONDS, Activity, Burst
from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.guessing import Guesser
from twin.control.estimate.lengths import RunLength
from twin.control.estimate.runs import Run
from twin.control.estimate.sightings import Course, Guess, Sighting
from twin.control.parameters import (
    EARLY_END_DEVIATIONS,
    LIKELY_WEIGHT,
    LULL_SECONDS,
    NEXT_WEIGHT,
    OPENING_SECONDS,
    RHYTHM_FADING,
    RUN_DOWN_SECONDS,
    SHORTEST_END_SECONDS,
)

_MOST_CHANGES, _HINTS_KEPT = 8, 3


class Tracker:
    """Where power alone cannot part two runs, the length that is expected of the first decides."""

    def __init__(
        self, beliefs: Beliefs, machine: str, activity: Activity, guesser: Callable[[], Guesser]
    ) -> None:
        self._beliefs, self._name, self._activity = beliefs, machine, activity
        self._log, self._guesser = beliefs.machines[machine], guesser

    def follow_meter(self) -> None:
        self._activity.find_pulses()
        for _ in range(_MOST_CHANGES):
            sighting = self._log.open
            if not (self._ends(sighting) if sighting else self._begins()):
                return

    def begin(self, ts: float, guesses: list[Guess], metered: bool, cut: bool = False) -> None:
        sighting = Sighting(ts, None, guesses, metered, cut=cut, course=Course(judged_ts=ts))
        self._log.sightings.append(sighting)
        self._changed()

    def end(self, sighting: Sighting, ts: float, seen: bool) -> None:
        run, course, rhythm = self._run_of(sighting), sighting.course, self._log.rhythm
        sighting.end_ts, sighting.end_seen = max(ts, sighting.start_ts), seen
        sighting.course = None
        if run:
            self._guess_again(RunLength(self._beliefs, run), ts, ended=True)
        if run and run.keys and course:  # What one run does not show again is slowly forgotten.
            faded = RHYTHM_FADING * rhythm.pause_seconds * (rhythm.pause_seconds > FLICKER_SECONDS)
            rhythm.pause_seconds = max(course.pause_seconds * (course.pauses > 1), faded)
            rhythm.echo_seconds = max(course.echo_seconds, RHYTHM_FADING * rhythm.echo_seconds)
        self._changed()

    def take_back(self, sighting: Sighting) -> None:
        self._log.sightings.remove(sighting)
        self._changed()

    def _changed(self) -> None:
        self._beliefs.touch(self._name)
        self._beliefs.update()

    def _run_of(self, sighting: Sighting) -> Run | None:
        runs = self._beliefs.runs[self._name][-3:]
        return next((run for run in runs if sighting in run.sightings), None)

    def _begins(self) -> bool:
        log, activity = self._log, self._activity
        warm_ts = log.level.came_on_ts + self._beliefs.model.restart_seconds(self._name)
        if log.level.dark_ts is not None:
            return False
        explained_ts = max(warm_ts, (log.sightings[-1].end_ts or 0.0) if log.sightings else 0.0)
        for burst in activity.work_since(explained_ts):
            ts = max(burst.since_ts, explained_ts)
            if ts == burst.since_ts or (burst.until_ts or activity.ts) - ts >= RUN_DOWN_SECONDS:
                self.begin(ts, self._guesser().guesses(ts), metered=True)
                return True
        return False

    def _ends(self, sighting: Sighting) -> bool:
        """Read the meter's record since the last look. Returns whether the stretch is over."""
        activity, run, course = self._activity, self._run_of(sighting), sighting.course
        work = activity.work_since(sighting.start_ts)
        watched = activity.first_ts is not None and activity.first_ts <= sighting.start_ts
        if run is None or course is None or (not work and (watched or not sighting.metered)):
            self.take_back(sighting)  # It was a thermostat's pulse, or the meter is back.
            return bool(work)
        if not sighting.metered:
            sighting.metered = True
            self._changed()
            return True
        length = RunLength(self._beliefs, run)
        if self._guess_again(length, activity.ts, ended=False):
            self._changed()
            return True
        dips = _dips(activity, sighting.start_ts, course, work)
        last = next((dip for dip in dips if self._is_the_end(length, course, *dip)), None)
        until_ts = last[0] if last else activity.ts
        next_ts, cut = self._next_opening_ts(length, sighting, course, until_ts), False
        if next_ts is None and run.end_ts is not None:
            working_ts = work[-1].until_ts or activity.ts if work else 0.0
            if min(working_ts, until_ts) - run.end_ts >= RUN_DOWN_SECONDS:
                next_ts, cut = _edge_before(course, run.end_ts), True
        elif next_ts is None and not run.named:
            next_ts = self._missed_start_ts(length, course, until_ts)
        if next_ts is not None:
            self.end(sighting, next_ts, seen=cut or course.echo_ts is not None)
            self.begin(next_ts, self._guesser().guesses(next_ts), metered=True, cut=cut)
        elif last:
            ts = min(last[0] + course.pause_seconds / 3, last[1])
            quiet_ts = length.quiet_end_ts(ts, activity.busy_above_kw)
            self.end(sighting, min(quiet_ts or ts, last[1]), seen=quiet_ts is None)
        return sighting.end_ts is not None

    def _guess_again(self, length: RunLength, ts: float, ended: bool) -> bool:
        """A run's length says which of its guesses is right. Returns whether another now leads."""
        old = length.run.guesses
        if len(old) < 2 or not (new := [guess for guess, _ in length.weighed(ts, ended)]):
            return False
        weighed = {guess.keys for guess in new}
        leader = next(guess.keys for guess in old if guess.keys in weighed)
        if ended or leader != new[0].keys:
            old[:] = [*new, *(guess for guess in old if guess.keys not in weighed)]
        return leader != new[0].keys

    def _is_the_end(
        self, length: RunLength, course: Course, since_ts: float, until_ts: float, lasting: bool
    ) -> bool:
        """Whether a dip ends the stretch. One that did not teaches how long it may pause."""
        activity, run = self._activity, length.run
        seconds = self._beliefs.model.calendars[self._name].worked_seconds(since_ts, until_ts)
        in_a_break = seconds < until_ts - since_ts - 1
        pause_seconds = max(course.pause_seconds, self._log.rhythm.pause_seconds)
        enough = max(SHORTEST_END_SECONDS, 1.25 * pause_seconds + 15)
        if run.end_ts is not None or run.halted_ts is not None:
            seconds = until_ts - since_ts  # A booking has said that it is over or down.
        elif length.is_quiet(until_ts, activity.busy_above_kw):
            enough = math.inf
        elif not length.may_be_over(since_ts + pause_seconds, EARLY_END_DEVIATIONS):
            enough = max(LULL_SECONDS, 2 * pause_seconds)
        elif in_a_break or self._may_be_a_thermostat(course, since_ts):
            enough = LULL_SECONDS
        elif not (pause_seconds or lasting) and length.may_be_over(until_ts, 1.5):
            enough = 0 if self._next_weight(until_ts) >= NEXT_WEIGHT else enough
        if seconds < enough and not lasting:
            course.paused_until_ts = until_ts
            if not in_a_break and seconds < LULL_SECONDS:
                course.pause_seconds = max(course.pause_seconds, seconds)
                course.pauses += 1
                _note_hint(course, until_ts)
        return seconds >= enough

    def _next_weight(self, ts: float) -> float:
        return max((g.weight for g in self._guesser().guesses(ts) if g.keys), default=0.0)

    def _may_be_a_thermostat(self, course: Course, since_ts: float) -> bool:
        """Less than an idle machine draws is a heater that has switched off, until we know more."""
        activity = self._activity
        undershoots = 0 < activity.mean_kw(since_ts, since_ts + 30) < 0.6 * activity.idle_kw
        return undershoots and not self._knows_its_rhythm(course)

    def _knows_its_rhythm(self, course: Course) -> bool:
        """Whether whole cycles have been seen, or a whole run without any."""
        log = self._log
        steady = not course.pauses and any(each.end_seen for each in log.sightings)
        steady &= log.rhythm.pulse[0] < self._activity.busy_above_kw
        return course.pauses >= 3 or log.rhythm.pause_seconds > 0 or steady

    def _next_opening_ts(
        self, length: RunLength, sighting: Sighting, course: Course, until_ts: float
    ) -> float | None:
        """When the stretch's opening came again, for longer than it ever has within a run."""
        activity, rhythm = self._activity, self._log.rhythm
        since_ts, opened_ts = (sighting.start_ts + seconds for seconds in OPENING_SECONDS)
        if course.opening_kw is None and opened_ts <= until_ts < opened_ts + 900:
            course.opening_kw = activity.mean_kw(since_ts, opened_ts)
        opening_kw = course.opening_kw or 0.0
        stretches = activity.stretches(max(course.judged_ts, opened_ts)) if opening_kw else []
        for since_ts, ts, kw in (each for each in stretches if each[1] <= until_ts):
            off_by = abs(kw - opening_kw) / opening_kw
            if off_by > 0.15:
                if course.echo_ts is not None:
                    course.echo_seconds = max(course.echo_seconds, since_ts - course.echo_ts)
                    _note_hint(course, course.echo_ts)
                course.left_opening, course.echo_ts = course.left_opening or off_by > 0.3, None
            elif course.left_opening:
                course.echo_ts = course.echo_ts or since_ts
                enough = 1.3 * max(course.echo_seconds, rhythm.echo_seconds) + 40
                if course.pauses:
                    known = self._knows_its_rhythm(course)
                    enough = max(enough, course.pause_seconds if known else LULL_SECONDS)
                if ts - course.echo_ts >= enough and self._may_have_turned(length, course):
                    return course.echo_ts
        course.judged_ts = max(course.judged_ts, until_ts)
        return None

    def _may_have_turned(self, length: RunLength, course: Course) -> bool:
        ts, opening_kw = course.echo_ts or 0.0, course.opening_kw or 0.0
        if not length.may_be_over(ts, EARLY_END_DEVIATIONS):
            return False
        if length.expected:
            profile, minute = length.expected.kw, int(length.worked(ts))
            near_kw = profile[max(0, minute - 3) : minute + 4]
            comes_again = abs(near_kw - opening_kw) < 0.15 * opening_kw
            if comes_again.any() and not comes_again.all() and minute + 4 < len(profile):
                return False
        weight = self._next_weight(ts)
        return weight >= LIKELY_WEIGHT or (weight > 0 and length.may_be_over(ts, 0.5))

    def _missed_start_ts(self, length: RunLength, course: Course, until_ts: float) -> float | None:
        """When the next run most likely began, if this one has lasted too long to be one."""
        if length.expected is None or not length.is_overrun(
            until_ts, 2.5 + 1.5 * course.left_opening
        ):
            return None
        due_ts = length.end_ts(length.expected.minutes)
        hints_ts = [
            ts for ts in course.hints_ts if course.pauses < 3 and length.share_done(ts) > 0.6
        ]
        later_ts = range(round(due_ts), round(until_ts), max(120, round((until_ts - due_ts) / 8)))
        for ts in (*sorted(hints_ts, key=lambda ts: abs(ts - due_ts)), *later_ts):
            if self._next_weight(ts) >= NEXT_WEIGHT:
                if ts in hints_ts:  # What it showed was no habit of its own.
                    course.pause_seconds, course.pauses, course.echo_seconds = 0.0, 0, 0.0
                course.echo_ts = ts if ts in hints_ts else None
                return ts
        return None


def _dips(
    activity: Activity, start_ts: float, course: Course, work: list[Burst]
) -> list[tuple[float, float, bool]]:
    """Each dip that has not been judged: its start, its end, and whether it still lasts."""
    opens = [burst.until_ts for burst in work] or [max(start_ts, activity.first_ts or 0.0)]
    rising_ts = activity.rising_ts or activity.ts
    undecided = activity.ts - rising_ts <= 2 * FLICKER_SECONDS
    closes = [*(burst.since_ts for burst in work[1:]), rising_ts if undecided else activity.ts]
    return [
        (since_ts, until_ts, place == len(opens))
        for place, (since_ts, until_ts) in enumerate(zip(opens, closes, strict=True), 1)
        if since_ts is not None and until_ts > course.paused_until_ts
    ]


def _edge_before(course: Course, booked_ts: float) -> float:
    """Where the power changed shortly before a booking that ended a run, or else then."""
    edges = [course.echo_ts or 0.0, *(course.hints_ts if course.pauses < 3 else ())]
    near = [ts for ts in edges if booked_ts - LULL_SECONDS < ts <= booked_ts + RUN_DOWN_SECONDS]
    return max(near, default=booked_ts)


def _note_hint(course: Course, ts: float) -> None:
    course.hints_ts = [*course.hints_ts[1 - _HINTS_KEPT :], ts]
