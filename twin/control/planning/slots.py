"""Turns a new plan into published starts, changing as few of them as it can."""

from __future__ import annotations

import math

from twin.accounting.layout import lay_out
from twin.control.floor.orders import Slot, Task
from twin.control.planning.residual import Residual

LEAD_SECONDS = 480
"""How much earlier than planned a start that only waits for other work may be published."""


def slots_of(new: Residual, now_ts: float, loosely: bool) -> dict[Task, Slot]:
    """The slot of each waiting operation.

    A published start is an earliest start, and people wait for a part or a machine by themselves.
    So one that is due stays where the new plan is later only because of such a wait. `loosely`,
    all of those stay, and others of the kind are set early, in case the wait is shorter.
    """
    keep_until_ts = math.inf if loosely else now_ts
    problem, start, end = new.problem, new.schedule.start.tolist(), new.end.tolist()
    layout, job = lay_out(problem, new.schedule), problem.operations.job.tolist()
    wakes = {(off.machine, off.ready) for off in new.schedule.turn_offs}
    slots = {
        task: Slot(new.ts(step), choice)
        for task, step, choice in zip(new.tasks, start, new.choices, strict=True)
        if task and task.state == "waiting"
    }
    for machine, queue in enumerate(layout.queues):
        free, last_ts, keeps_busy = 0, 0.0, True
        for operation in queue.tolist():
            task, begin = new.tasks[operation], start[operation] - int(layout.setup[operation])
            follows = operation > 0 and job[operation - 1] == job[operation]
            waits_for_part = follows and end[operation - 1] == start[operation]
            waits_for_machine = begin == free and keeps_busy
            if task in slots and task is not None:
                slot = slots[task]
                if (
                    slot.ts is not None
                    and (waits_for_part or waits_for_machine)
                    and (machine, begin) not in wakes
                    and not problem.batches.recipe[new.schedule.mode[operation]]
                    and task.pin_ts is None
                ):
                    latest_ts = min(slot.ts, keep_until_ts)
                    kept = (
                        each
                        for each in (task.told, task.slot)
                        if each and each.mode == slot.mode and last_ts < (each.ts or 0) <= latest_ts
                    )
                    early_ts = max(
                        slot.ts - LEAD_SECONDS, last_ts + new.ts(1) - new.ts(0), new.ts(0)
                    )
                    early = Slot(min(early_ts, slot.ts), slot.mode)
                    slots[task] = next(kept, early if loosely else slot)
                last_ts = slots[task].ts or 0.0
            keeps_busy = begin <= free
            free = end[operation]
    return slots
