"""One go or wait for each machine, so that a lamp or an interlock needs no schedule."""

from __future__ import annotations

import math

from twin.control.admission.hindrances import Crews, hindrance
from twin.control.floor.doubts import doubtful_work
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Work
from twin.control.messages import Message, Permit
from twin.model.timebase import local_iso


class Permits:
    """Says a permit again when it changes, and when half of its life is over."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self.latest: dict[str, Permit] = {}
        self.next_due_ts = math.inf
        """When an admitted start comes due."""

    def renew(self, now_ts: float) -> list[Message]:
        floor, zone = self.floor, self.floor.timebase.zone
        life_seconds = max(floor.settings.permit_seconds, 3 * floor.settings.every_seconds)
        upcoming, self.next_due_ts = self._upcoming(now_ts), math.inf
        said: list[Message] = []
        crews = Crews(floor, now_ts)
        for name in sorted(floor.machines, key=lambda name: _told_ts(upcoming.get(name))):
            work, known = upcoming.get(name), self.latest.get(name)
            go, reason = self._verdict(name, work, crews, now_ts)
            job, number = work[1].key if work else (None, None)
            if (
                known
                and (known.permit, known.job, known.operation, known.reason)
                == (go, job, number, reason)
                and life_seconds / 2 < known.expires_ts - now_ts <= life_seconds
            ):
                continue
            start_ts = _told_ts(work) if work else None
            self.latest[name] = Permit(
                machine=name,
                permit=go,
                job=job,
                operation=number,
                operation_id=work[0].operation(work[1]).id if work else None,
                start=None if start_ts is None else local_iso(start_ts, zone),
                expires=local_iso(now_ts + life_seconds, zone),
                expires_ts=now_ts + life_seconds,
                reason=reason,
            )
            said.append(self.latest[name])
        return said

    def _upcoming(self, now_ts: float) -> dict[str, Work]:
        """Each machine's next run: one that may go and whose part is there, or else the first."""
        best: dict[str, tuple[tuple[bool, bool, float], Work]] = {}
        for order, task in self.floor.state.book.waiting():
            if task.told is not None and task.told.ts is not None:
                go = task.admitted and task.told.ts <= now_ts
                no_part = go and self.floor.job_free_ts(order, task) is None
                rank = not go, no_part, task.told.ts
                machine = order.operation(task).modes[task.told.mode].machine
                if machine not in best or rank < best[machine][0]:
                    best[machine] = rank, (order, task)
        return {machine: work for machine, (_, work) in best.items()}

    def _verdict(
        self, name: str, work: Work | None, crews: Crews, now_ts: float
    ) -> tuple[bool, str]:
        floor, record = self.floor, self.floor.state.machines[name]
        if record.down_ts is not None:
            return False, f"{name} is down."
        if work is None:
            doubted = [task.job for _, task in doubtful_work(floor) if task.machine == name]
            if doubted:
                return False, f"{doubted[0]} is presumed done. If it has not run, correct that."
            return False, "No work is planned."
        (order, task), start_ts = work, _told_ts(work)
        if start_ts > now_ts:
            if task.admitted:
                self.next_due_ts = min(self.next_due_ts, start_ts)
            why = f": {task.hold_reason}" if task.hold_reason else ""
            return False, f"{task.job} may start at {floor.clock(start_ts, now_ts)}{why}."
        if not floor.calendars[name].is_open(now_ts):
            return False, f"{task.job} waits for the end of the break, or for the next shift."
        if record.switch.state != "on" and record.switch.seen_off:
            return False, f"{task.job} waits until {name} is on and warm."
        free_ts = floor.job_free_ts(order, task)
        if free_ts is not None and free_ts > now_ts:
            self.next_due_ts = min(self.next_due_ts, free_ts)
            return False, f"{task.job} must wait until {floor.clock(free_ts, now_ts)}."
        if record.run is None and free_ts is not None:
            if absent := _absent_members(floor, work, now_ts):
                return False, f"{task.job} waits for the rest of its load: {', '.join(absent)}."
            if hindered := hindrance(floor, order, task, now_ts, now_ts):
                return False, f"{task.job} waits, as {hindered.reason}."
            if task.admitted and (resource := crews.take(order, task)):
                return False, f"{task.job} waits for {resource}."
        awaited = None
        if record.run:
            awaited = f"{record.run.job or 'the present run'} has finished"
        elif free_ts is None:
            awaited = "its part is there"
        if task.admitted:
            return True, f"{task.job} may start {f'as soon as {awaited}' if awaited else 'now'}."
        return False, f"{task.job} waits until {awaited or 'the work before it is done'}."


def _told_ts(work: Work | None) -> float:
    told = work[1].told if work else None
    return math.inf if told is None or told.ts is None else told.ts


def _absent_members(floor: Floor, work: Work, now_ts: float) -> list[str]:
    """The jobs that are planned in one load with this work, and whose parts are not there yet."""
    members = floor.load_members(*work)
    return [each[1].job for each in members if (floor.job_free_ts(*each) or math.inf) > now_ts]
