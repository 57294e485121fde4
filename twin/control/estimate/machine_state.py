"""One machine now, from its runs, its meter, its facts and any turn-off of ours."""

from __future__ import annotations

import math

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.lengths import RunLength
from twin.control.estimate.meters import Meters
from twin.control.estimate.plant_state import Cycling, MachineActivity, MachineState, Outage
from twin.control.estimate.remainder import Remainder, remainder
from twin.control.estimate.runs import Run
from twin.control.parameters import (
    LONGEST_REPAIR_SECONDS,
    LULL_SECONDS,
    STAMP_SECONDS,
    SWITCHING_SECONDS,
)
from twin.control.switching.turn_off import TurnOffUnderWay
from twin.model.calendar import Calendar
from twin.model.changeovers import Setup

_SHIFTS_AHEAD_SECONDS = 4 * 86_400


def off_since_ts(beliefs: Beliefs, meters: Meters, name: str) -> float | None:
    """Since when a machine is off: by its meter, or by its own word until the meter says no."""
    level, said = beliefs.machines[name].level, beliefs.log.latest(name, "off", "on", "started")
    if said and said.type == "off":
        contradicted = level.came_on_ts > said.ts or (
            meters.tells_off_from_on(name) and level.before_dark_ts > said.ts + SWITCHING_SECONDS
        )
        sightings = beliefs.machines[name].sightings[-1:]
        if not (contradicted or any(each.start_ts > said.ts for each in sightings if each.metered)):
            return min(said.ts, level.dark_ts or said.ts)
    reading_ts = meters.ledger.meter(name).reading_ts or 0.0
    outdated = said and said.type != "off" and said.ts > reading_ts
    return None if outdated else level.dark_ts


def idle_kw_of(beliefs: Beliefs, name: str) -> float:
    """What a machine should draw when it idles after its last run."""
    ended = (run for run in reversed(beliefs.runs[name]) if run.keys and run.end_ts)
    run, after_kw = next(ended, None), beliefs.machines[name].idle_after_kw
    if run:
        after_kw = beliefs.expected(run.keys[0], name).mode.idle_after_kw
    return beliefs.model.machines[name].idle_kw if after_kw is None else after_kw


class MachineReader:
    """Makes a `MachineState`."""

    def __init__(
        self,
        beliefs: Beliefs,
        meters: Meters,
        name: str,
        ours: TurnOffUnderWay | None,
        now_ts: float,
    ) -> None:
        self._beliefs, self._meters, self._name, self._now_ts = beliefs, meters, name, now_ts
        self._model, self._log, self._ours = beliefs.model, beliefs.machines[name], ours
        self._activity, self._kw = meters.activity[name], meters.kw(name, now_ts)
        self._run, self._idle_kw = beliefs.current(name), idle_kw_of(beliefs, name)

    def state(self, patience_seconds: float) -> MachineState:
        beliefs, name, run, now_ts = self._beliefs, self._name, self._run, self._now_ts
        last = next((each for each in reversed(beliefs.runs[name]) if each.end_ts), None)
        off_ts = off_since_ts(beliefs, self._meters, name)
        if self._ours and self._ours.stage != "sent":
            off_ts = off_ts or self._ours.sent_ts
        hours = self._model.powered_hours[name]
        is_shut_down = bool(hours and not hours.is_open(now_ts) and not self._ours and off_ts)
        off_ts = None if is_shut_down else off_ts  # People will have it on for its next shift.
        warm_ts, soonest_ts = self._warm(off_ts)
        outage, course = self._outage(), self._log.open.course if self._log.open else None
        resting_kw, changes = self._resting(off_ts, warm_ts, last)
        rest = self._remainder(run, patience_seconds) if run else None
        if hours and off_ts is None:
            busy_ts = now_ts + 60 * rest.minutes if rest and self._runs_on else now_ts
            resting_kw, changes = self._in_shifts(hours, resting_kw, changes, busy_ts)
        unseen_seconds = LULL_SECONDS / 2.0
        if self._meters.sees(name, now_ts):
            unseen_seconds = (
                now_ts - min(self._activity.rising_ts or now_ts, self._activity.ts) + 20
            )
        return MachineState(
            id=name,
            activity="off"
            if is_shut_down and not (run or outage)
            else self._word(off_ts, warm_ts, outage),
            kw=self._kw,
            run=run,
            remainder=rest,
            last_run=last,
            outage=outage,
            off_ts=off_ts,
            warm_ts=warm_ts,
            soonest_ts=soonest_ts,
            idle_kw=self._idle_kw,
            resting_kw=resting_kw,
            resting_changes=changes,
            pulse=self._log.rhythm.pulse if run is None and off_ts is None else (0.0, 0.0),
            cycling=self._cycling(),
            opening_kw=course.opening_kw if course else None,
            unseen_seconds=min(max(unseen_seconds, 0.0), 900.0),
            setup=self._setup(),
        )

    def _warm(self, off_ts: float | None) -> tuple[float, float]:
        """When it is to be warm, and when it could be at the soonest."""
        ours, came_on_ts = self._ours, self._log.level.came_on_ts
        restart_seconds = self._model.restart_seconds(self._name)
        if ours and off_ts is not None:
            if ours.stage != "confirmed" or ours.wakes:
                return ours.ready_ts, ours.ready_ts
            soonest_ts = max(ours.earliest_ready_ts, self._now_ts + restart_seconds)
            return ours.ready_ts, min(soonest_ts, ours.ready_ts)
        if off_ts is not None:
            return math.inf, 0.0  # A person may turn it on at any time.
        lag_seconds = min(*self._meters.ledger.meter(self._name).gaps_seconds, STAMP_SECONDS)
        warm_ts = came_on_ts and came_on_ts - lag_seconds + restart_seconds
        if said := self._beliefs.log.latest(self._name, "on", "started"):
            if said.type == "started" and came_on_ts <= said.ts:
                warm_ts = min(warm_ts, said.ts)
            elif said.type == "on":
                warm_ts = max(warm_ts, said.ts)
        return warm_ts, warm_ts

    def _word(self, off_ts: float | None, warm_ts: float, outage: Outage | None) -> MachineActivity:
        if outage and outage.booked:
            return "down"
        if self._run:
            return "working"
        if off_ts is not None:
            waking = self._now_ts >= warm_ts - self._model.restart_seconds(self._name)
            return "warming" if waking and self._now_ts < warm_ts else "off"
        if self._kw is None:
            return "unknown"
        if self._now_ts < warm_ts:
            return "warming"
        busy_above_kw = max(self._activity.busy_above_kw, 1.15 * self._log.rhythm.pulse[0])
        return "working" if self._kw > busy_above_kw else "idle"

    def _outage(self) -> Outage | None:
        """The longer a repair has taken, the longer it is expected to take."""
        now_ts, repair_seconds = self._now_ts, 60 * self._model.settings.repair_minutes
        down, run = self._beliefs.down[self._name][-1:], self._run
        if self._beliefs.is_down(self._name):
            since_ts = down[0][0]
            left_seconds = min(
                max(repair_seconds / 4, (now_ts - since_ts) / 2), LONGEST_REPAIR_SECONDS
            )
            return Outage(since_ts, True, max(since_ts + repair_seconds, now_ts + left_seconds))
        if run is None or run.halted_ts is None or self._activity.rising_ts is not None:
            return None
        repaired = down and down[0][1] > max(run.halted_ts, now_ts - LULL_SECONDS)
        return None if repaired else Outage(run.halted_ts, False, now_ts + repair_seconds / 4)

    def _resting(
        self, off_ts: float | None, warm_ts: float, last: Run | None
    ) -> tuple[float, tuple[tuple[float, float], ...]]:
        machine, idle_kw, kw = self._model.machines[self._name], self._idle_kw, self._kw
        now_ts, activity = self._now_ts, self._activity
        if self._run:
            return idle_kw, ()
        if off_ts is not None or now_ts < warm_ts:
            if warm_ts == math.inf or machine.turn_off is None:
                return machine.off_kw, ()
            seconds = max(60.0, self._model.restart_seconds(self._name))
            restart_kw = machine.turn_off.kwh * 3600 / seconds
            warming = (warm_ts - seconds, restart_kw - machine.off_kw)
            return machine.off_kw, (warming, (warm_ts, idle_kw - restart_kw))
        if kw is None or self._log.rhythm.pulses:
            return idle_kw, ()
        if kw > activity.busy_above_kw:  # A run that has only just begun.
            return kw, ((now_ts + 120, idle_kw - kw),)
        since_ts = max(last.end_ts or 0.0 if last else 0.0, warm_ts, now_ts - 120)
        return min(max(activity.mean_kw(since_ts, activity.ts), kw), activity.busy_above_kw), ()

    @property
    def _runs_on(self) -> bool:
        return self._model.calendars[self._name].rule != "pause"

    def _in_shifts(
        self, hours: Calendar, kw: float, changes: tuple[tuple[float, float], ...], busy_ts: float
    ) -> tuple[float, tuple[tuple[float, float], ...]]:
        """Adds the nights in which people have it off. The present one is as the meter shows."""
        now_ts, off_kw = self._now_ts, self._model.machines[self._name].off_kw
        found = list(changes)
        for since_ts, until_ts in hours.closed(now_ts, now_ts + _SHIFTS_AHEAD_SECONDS):
            if max(since_ts, busy_ts) >= until_ts:
                continue
            if max(since_ts, busy_ts) > now_ts:
                found.append((max(since_ts, busy_ts), off_kw - self._idle_kw))
                found.append((until_ts, self._idle_kw - off_kw))
            elif not changes:
                kw = off_kw if self._kw is None else min(self._kw, self._idle_kw)
                found.append((until_ts, self._idle_kw - kw))
        return kw, tuple(found)

    def _remainder(self, run: Run, patience_seconds: float) -> Remainder:
        length, sighting, now_ts = RunLength(self._beliefs, run), self._log.open, self._now_ts
        worked, kw, course = length.worked(now_ts), None, None
        calendar, activity = self._model.calendars[self._name], self._activity
        sees = self._meters.sees(self._name, now_ts)
        working = calendar.rule != "pause" or calendar.is_open(now_ts)
        if sighting and sighting in run.sightings and sighting.metered and sighting.course:
            course = sighting.course
            if self._kw is not None and working and (run.halted_ts is None or activity.rising_ts):
                cycle_seconds = 60 * cycling.minutes if (cycling := self._cycling()) else 0.0
                cycle_seconds = max(cycle_seconds, 2 * course.echo_seconds)
                since_ts = max(sighting.start_ts, activity.ts - max(cycle_seconds, 20))
                kw = activity.mean_kw(since_ts, activity.ts)
                kw = kw if cycle_seconds else max(kw, self._kw)
        elif sees and not run.sightings and activity.rising_ts is None:
            worked *= worked * 60 > patience_seconds  # It is booked, and has yet to begin.
        if length.expected is None:
            usual_kw = self._log.work_kw[1] if self._kw is None or not working else self._kw
            kw = max(usual_kw if kw is None else kw, self._idle_kw)
        return remainder(length, worked, course, kw, now_ts)

    def _cycling(self) -> Cycling | None:
        learnt, sighting = self._model.learnt.machines.get(self._name), self._log.open
        if learnt and learnt.work_cycle:
            return Cycling(learnt.work_cycle.swing_kw, learnt.work_cycle.seconds / 60)
        own = sighting.course.pause_seconds if sighting and sighting.course else 0.0
        pause_seconds = max(self._log.rhythm.pause_seconds, own)
        swing_kw = 0.8 * self._log.work_kw[0]
        return Cycling(swing_kw, 1.6 * pause_seconds / 60) if pause_seconds else None

    def _setup(self) -> Setup | None:
        for run in reversed(self._beliefs.runs[self._name]):
            if run.keys:
                job = self._beliefs.book.orders[run.keys[0][0]].job
                return Setup.of(job, job.operations[run.keys[0][1] - 1])
        return self._log.setup
