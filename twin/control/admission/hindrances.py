"""The rules of a works that keep a start waiting, whatever the supply, once the day has drifted."""

from __future__ import annotations

from typing import NamedTuple

from twin.control.floor.floor import Floor
from twin.control.floor.lengths import worked_minutes
from twin.control.floor.orders import Order, Task
from twin.control.floor.running import time_left
from twin.control.floor.supply import capacity_key
from twin.control.planning.conditions import expected_up_ts

OVERHANG_SHARE, OVERHANG_SECONDS = 0.1, 300
"""A run may reach the lesser of these into a break, so that a minute's delay costs no shift."""
_LOOK_AHEAD_SECONDS = 14 * 86_400
_MOST_TRIES = 12


class Hindrance(NamedTuple):
    """A run should not begin before `until_ts`."""

    until_ts: float
    reason: str


def is_fixed(floor: Floor, order: Order, task: Task) -> bool:
    """Whether a start is never held: it is pinned, its part cannot wait, or nobody listens."""
    cannot_wait = task.number > 1 and order.operation(task).max_wait_minutes is not None
    must_start = task.number == 1 and order.job.start_by is not None
    ignored = floor.state.line_ignores_plans and task.held_from_ts is not None
    return task.pin_ts is not None or cannot_wait or must_start or ignored


def hindrance(
    floor: Floor, order: Order, task: Task, begin_ts: float, now_ts: float
) -> Hindrance | None:
    """Why a run should begin later than `begin_ts`. Nothing, if no later time is any better."""
    if is_fixed(floor, order, task):
        return None
    found = None
    for _ in range(_MOST_TRIES):
        later = _first_hindrance(floor, order, task, found.until_ts if found else begin_ts, now_ts)
        if later is None:
            return found
        found = Hindrance(later.until_ts, (found or later).reason)
    return None


def _first_hindrance(
    floor: Floor, order: Order, task: Task, begin_ts: float, now_ts: float
) -> Hindrance | None:
    if blocked := _blocked(floor, order, task, begin_ts):
        return blocked
    end_ts = _end_ts(floor, order, task, begin_ts)
    for later in order.tasks[task.number :]:
        operation, machine = order.operation(later), order.machine_of(later)
        if operation.max_wait_minutes is None:
            break
        up_ts = expected_up_ts(floor, machine, now_ts)
        if up_ts is not None and up_ts > begin_ts:
            return Hindrance(up_ts, f"{machine} is down, and the part could not wait for it")
        there_ts = free_ts = end_ts + 60 * operation.min_wait_minutes
        if floor.state.machines[machine].run and machine != order.machine_of(task):
            free_ts = max(free_ts, now_ts + 60 * time_left(floor, machine, now_ts)[0])
        if not floor.calendars[machine].is_open(free_ts):
            free_ts = floor.calendars[machine].closed(free_ts, free_ts + _LOOK_AHEAD_SECONDS)[0][1]
        elif blocked := _blocked(floor, order, later, free_ts):
            free_ts = blocked.until_ts
        if free_ts > end_ts + 60 * operation.max_wait_minutes + 60:
            reason = f"{machine} would not be free in time for a part that cannot wait"
            return Hindrance(begin_ts + free_ts - there_ts, reason)
        end_ts = _end_ts(floor, order, later, free_ts)
    return None


def _end_ts(floor: Floor, order: Order, task: Task, begin_ts: float) -> float:
    seconds = 60 * floor.mode(order, task, task.slot.mode).run_minutes
    return floor.calendars[order.machine_of(task)].working_spans(begin_ts, seconds)[-1][1]


def _blocked(floor: Floor, order: Order, task: Task, begin_ts: float) -> Hindrance | None:
    """The first break that the run must avoid, or span without its machine, that it would meet."""
    name = order.machine_of(task)
    calendar, ts = floor.calendars[name], floor.timebase.ts
    avoids = calendar.shifts and calendar.rule == "avoid"
    if not (avoids or floor.machines[name].unavailable):
        return None
    end_ts = _end_ts(floor, order, task, begin_ts)
    end_ts -= min(OVERHANG_SHARE * (end_ts - begin_ts), OVERHANG_SECONDS)
    spans = [
        (ts(since), ts(until), f"it would not be over before {name} is unavailable")
        for since, until in floor.machines[name].unavailable
    ]
    if avoids and calendar.closed(begin_ts, end_ts):
        first = calendar.closed(begin_ts, end_ts + _LOOK_AHEAD_SECONDS)[0]
        spans.append((*first, "it would not be over before the break or the end of the shift"))
    met = [span for span in spans if span[0] < end_ts and span[1] > begin_ts]
    return Hindrance(*min(met)[1:]) if met else None


class Crews:
    """What is free of each resource, as running work and then each permit takes its share."""

    def __init__(self, floor: Floor, now_ts: float) -> None:
        self._floor, self._now_ts = floor, now_ts
        self._taken: dict[str, dict[str, float]] = {}
        for name, record in floor.state.machines.items() if floor.scenario.resources else ():
            current, run = floor.running(name), record.run
            if current and run and record.down_ts is None and floor.is_working_time(name, now_ts):
                worked = worked_minutes(floor, name, run, now_ts)
                needs = floor.mode_in_use(*current).needs_after(worked)
                self._taken[name] = {need.resource: need.amount for need in needs}

    def take(self, order: Order, task: Task) -> str | None:
        """Take what a start needs, or else name the resource that it has to wait for."""
        machine, needs = order.machine_of(task), order.operation(task).modes[task.slot.mode].needs
        for need in needs:
            others = (own for name, own in self._taken.items() if name != machine)
            taken = sum(own.get(need.resource, 0.0) for own in others)
            capacity = self._floor.supply.now(capacity_key(need.resource), self._now_ts)
            if taken + need.amount > capacity + 1e-6:
                return need.resource
        if needs and not self._floor.state.machines[machine].run:
            self._taken[machine] = {need.resource: need.amount for need in needs}
        return None
