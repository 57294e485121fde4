"""Turns a new plan into published starts, changing as few of them as it can."""

from __future__ import annotations

from twin.accounting.layout import lay_out
from twin.control.floor.orders import Slot, Task
from twin.control.planning.residual import Residual


def slots_of(new: Residual, keep_until_ts: float) -> dict[Task, Slot]:
    """The slot of each waiting operation.

    A published start is an earliest start, and people wait for a part or a machine by themselves.
    So one before `keep_until_ts` stays where the new plan is later only because of such a wait.
    """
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
                told, slot = task.told, slots[task]
                if (
                    told is not None
                    and told.ts is not None
                    and told.mode == slot.mode
                    and last_ts < told.ts <= min(slot.ts or 0.0, keep_until_ts)
                    and (waits_for_part or waits_for_machine)
                    and (machine, begin) not in wakes
                    and not problem.batches.recipe[new.schedule.mode[operation]]
                    and task.pin_ts is None
                ):
                    slots[task] = told
                last_ts = slots[task].ts or 0.0
            keeps_busy = begin <= free
            free = end[operation]
    return slots
