"""Applies notices from outside, and operators' actions."""

from __future__ import annotations

from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot
from twin.control.inputs import (
    Acknowledge,
    Curtailment,
    JobChange,
    Notice,
    Pin,
    Replan,
    SetMode,
    Withdrawal,
)
from twin.control.watch import Watch
from twin.errors import InputError
from twin.model.calendar import longest_open_minutes
from twin.model.scenario import MOST_OPERATIONS, Job, check_jobs


def apply_notice(floor: Floor, watch: Watch, notice: Notice, now_ts: float) -> None:
    """Change the state, or raise InputError and leave it as it was."""
    state = floor.state
    match notice:
        case Curtailment():
            replaced = state.supply.curtailments.get(notice.id or "")
            if kept := state.supply.curtail(notice, now_ts):
                watch.look_closely(kept.from_ts, kept.to_ts)
                if replaced:
                    _restore(floor, "A curtailment was changed")
        case Withdrawal():
            for gone in state.supply.withdraw(notice, now_ts):
                watch.look_closely(gone.from_ts, gone.to_ts)
                until = floor.clock(gone.to_ts, now_ts)
                _restore(floor, f"The curtailment until {until} was withdrawn")
        case JobChange():
            change_jobs(floor, watch, notice, now_ts)
        case Pin():
            _pin(floor, notice, now_ts)
        case Replan():
            state.tell("An operator asked for a new plan")
        case SetMode():
            state.mode = notice.mode
            watch.plan_changed()
        case Acknowledge():
            state.alerts.acknowledge(notice.alert, now_ts)


def _restore(floor: Floor, news: str) -> None:
    state = floor.state
    if any(task.before_curtailment for _, task in state.book.tasks("waiting")):
        state.restoring = True
        state.tell(news)
    elif state.revision and state.revision.violations:
        state.edit(news)


def change_jobs(floor: Floor, watch: Watch, change: JobChange, now_ts: float) -> None:
    """Jobs that bring their own start times join the plan as they are; others call for a search."""
    book, state = floor.state.book, floor.state
    check_jobs(change.add, list(floor.machines))
    for job in change.add:
        _require_plannable(floor, job, now_ts)
    replaced = {job.id for job in change.add} | set(change.cancel)
    count = sum(len(order.tasks) for name, order in book.orders.items() if name not in replaced)
    if count + sum(len(job.operations) for job in change.add) > MOST_OPERATIONS:
        raise InputError(f"more than {MOST_OPERATIONS:,} operations would be open", place="add")

    cancelled = [name for name in change.cancel if book.cancel(name)]
    known = set(book.orders)
    added = [job.id for job in change.add if book.add(job, floor.timebase)]
    if cancelled:
        state.edit(f"Cancelled {_names(cancelled)}")
    if added:
        words = f"{'Changed' if known.issuperset(added) else 'Added'} {_names(added)}"
        tasks = (task for name in added if name in book.orders for task in book.orders[name].tasks)
        unplanned = any(task.state == "waiting" and task.slot.ts is None for task in tasks)
        if unplanned or known.intersection(added):
            state.tell(words)
        else:
            state.edit(words)
            watch.look_closely(now_ts, now_ts)
    if added or cancelled:
        watch.plan_changed()


def _require_plannable(floor: Floor, job: Job, now_ts: float) -> None:
    """One order that could never be placed must not stop the planning of all the others."""
    place = f"jobs[{job.id!r}]"
    ahead_seconds = floor.reach_seconds
    starts = [job.release, *(op.planned_start for op in job.operations)]
    if any(at is not None and floor.timebase.ts(at) > now_ts + ahead_seconds for at in starts):
        raise InputError(f"starts more than {ahead_seconds / 86_400:.0f} days ahead", place=place)
    times = [*starts, job.due, job.deadline]
    if any(at is not None and not 0 < floor.timebase.ts(at) < 3e10 for at in times):
        raise InputError("has a time before 1970 or after 2900", place=place)
    for number, operation in enumerate(job.operations, 1):
        for mode in operation.modes:
            machine = floor.machines[mode.machine]
            if mode.run_minutes > longest_open_minutes(floor.scenario.shifts_of(machine)):
                raise InputError(
                    f"takes {mode.run_minutes:g} minutes, longer than any shift of {machine.id}",
                    place=f"{place}.operations[{number}]",
                )
        require_room(floor, job, number)
    if sum(max(m.run_minutes for m in op.modes) for op in job.operations) * 60 > ahead_seconds:
        raise InputError(f"takes more than {ahead_seconds / 86_400:.0f} days", place=place)


def require_room(floor: Floor, job: Job, number: int) -> None:
    """Refuse an operation of which not even the first step could be planned."""
    for mode in job.operations[number - 1].modes:
        if floor.room_minutes(mode.machine, job.product) <= 0:
            raise InputError(
                f"no shift of {mode.machine} has room for a changeover and a step of work",
                place=f"jobs[{job.id!r}].operations[{number}]",
            )


def _names(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _pin(floor: Floor, pin: Pin, now_ts: float) -> None:
    task, name = floor.state.book.task((pin.job, pin.operation)), f"{pin.job}/{pin.operation}"
    if task is None:
        raise InputError(f"there is no open operation {name}")
    if not pin.pinned:
        task.pin_ts = None
        return
    start_ts = task.slot.ts if pin.start_ts is None else pin.start_ts
    if task.state != "waiting":
        raise InputError(f"{name} has already started")
    if start_ts is None:
        raise InputError(f"{name} has no planned start yet; give one")
    if pin.start_ts is not None and not now_ts - 3600 < start_ts < now_ts + 31 * 86_400:
        raise InputError(f"{name} can only be pinned within the next 31 days")
    task.pin_ts = start_ts
    if Slot(start_ts, task.slot.mode) != task.slot:
        floor.state.tell(f"{name} was pinned at {floor.clock(start_ts, now_ts)}")
