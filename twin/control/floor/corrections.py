"""A person's word on an operation whose state was only presumed."""

from __future__ import annotations

from twin.control.floor import bookings, progress
from twin.control.floor.floor import Floor
from twin.control.inputs import Correction
from twin.errors import InputError
from twin.telemetry import Event


def correct(floor: Floor, correction: Correction, now_ts: float) -> None:
    """Confirm what was presumed, or put it right. Raises InputError."""
    name, work = (
        f"{correction.job}/{correction.operation}",
        floor.work((correction.job, correction.operation)),
    )
    if work is None or work[1].confirmed_done:
        raise InputError(f"there is no open operation {name}")
    order, task = work
    machine, run = order.machine_of(task), progress.run_of(floor, task)
    record = floor.state.machines[machine]
    if correction.state == "done":
        progress.confirm_done(floor, order, task, task.finished_ts or now_ts)
    else:
        later = order.tasks[task.number : order.begun]
        if booked := [each for each in later if each.state != "waiting" and not each.presumed]:
            raise InputError(f"operation {booked[0].number} of {task.job} has been booked since")
        for each in reversed(later if correction.state == "running" else [task, *later]):
            progress.deny(floor, order, each)
        if correction.state == "running" and run and run.ended_ts is not None:
            if record.run is not None and not record.run.booked:
                progress.take_back(floor, machine)
            if record.run is None and record.earlier[-1] is run:
                progress.reopen(floor, machine)
                run.resumed_ts = run.judged_ts = now_ts
            else:
                progress.deny(floor, order, task)
        if correction.state == "running":
            event = Event(machine, now_ts, "started", task.job)
            bookings.started(floor, event, work, now_ts)
    words = {"waiting": "has not started", "running": "is running", "done": "is finished"}
    floor.state.edit(f"An operator said that {name} {words[correction.state]}")
