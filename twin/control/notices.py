"""Applies notices from outside, and operators' actions."""

from __future__ import annotations

from twin.control.floor.corrections import correct
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot
from twin.control.inputs import (
    Acknowledge,
    Capacity,
    Correction,
    Curtailment,
    JobChange,
    Notice,
    Pin,
    Replan,
    SetMode,
    Strike,
    Withdrawal,
)
from twin.control.watch import Watch
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.job_writer import check_predecessors
from twin.model.scenario import MOST_OPERATIONS, Job, check_jobs
from twin.model.shift_fit import why_it_fits_no_shift


def apply_notice(floor: Floor, watch: Watch, notice: Notice, now_ts: float) -> None:
    """Change the state, or raise InputError and leave it as it was."""
    state = floor.state
    match notice:
        case Curtailment():
            feeders = [feeder.id for feeder in floor.scenario.feeders]
            if notice.feeder and notice.feeder not in feeders:
                raise InputError(unknown("feeder", notice.feeder, feeders))
            replaced = state.supply.curtailments.get(notice.id or "")
            if kept := state.supply.curtail(notice, now_ts):
                watch.supply_changed(kept.from_ts, kept.to_ts, lowered=True)
                if replaced:
                    _restore(floor, "A curtailment was changed")
        case Withdrawal():
            for gone in state.supply.withdraw(notice, now_ts):
                watch.supply_changed(gone.from_ts, gone.to_ts, lowered=False)
                until = floor.clock(gone.to_ts, now_ts)
                _restore(floor, f"The curtailment until {until} was withdrawn")
        case JobChange():
            change_jobs(floor, watch, notice, now_ts)
        case Capacity():
            _change_capacity(floor, notice, now_ts)
        case Correction():
            correct(floor, notice, now_ts)
            watch.plan_changed()
        case Pin():
            _pin(floor, notice, now_ts)
        case Replan():
            state.tell("An operator asked for a new plan")
        case SetMode():
            state.mode = notice.mode
            watch.plan_changed()
        case Strike():
            floor.account.strike(notice.ts, notice.struck)
        case Acknowledge():
            state.alerts.acknowledge(notice.alert, now_ts)


def _restore(floor: Floor, news: str) -> None:
    state = floor.state
    if any(task.before_curtailment for _, task in state.book.waiting()):
        state.restoring = True
        state.tell(news)
    elif state.revision and state.revision.violations:
        state.edit(news)


def change_jobs(floor: Floor, watch: Watch, change: JobChange, now_ts: float) -> None:
    """Jobs that bring their own start times join the plan as they are; others call for a search."""
    book, state = floor.state.book, floor.state
    scenario = floor.scenario
    if change.routings is not None:
        scenario = scenario.model_copy(update={"routings": change.routings})
    # Recipes are checked against the work that is open, and not against the scenario's.
    writer = scenario.model_copy(update={"jobs": []})
    change = change.model_copy(update={"add": [writer.write_out(job) for job in change.add]})
    check_jobs(change.add, list(floor.machines))
    for job in change.add:
        _require_plannable(floor, job, now_ts)
    if any(job.after for job in change.add):
        _require_predecessors(floor, change)
    replaced = {job.id for job in change.add} | set(change.cancel)
    count = sum(len(order.tasks) for name, order in book.orders.items() if name not in replaced)
    if count + sum(len(job.operations) for job in change.add) > MOST_OPERATIONS:
        raise InputError(f"more than {MOST_OPERATIONS:,} operations would be open", place="add")

    floor.scenario = scenario
    cancelled = [name for name in change.cancel if book.cancel(name)]
    known = set(book.orders)
    added = [job.id for job in change.add if book.add(job, floor.timebase)]
    for order in filter(None, map(book.orders.get, added)):
        floor.note_work(order)
    if cancelled:
        watch.work_changed(less=True)
        state.edit(f"Cancelled {_names(cancelled)}")
    if added:
        words = f"{'Changed' if known.issuperset(added) else 'Added'} {_names(added)}"
        tasks = (task for name in added if name in book.orders for task in book.orders[name].tasks)
        unplanned = any(task.state == "waiting" and task.slot.ts is None for task in tasks)
        if unplanned or known.intersection(added):
            state.tell(words)
        else:
            state.edit(words)
            watch.work_changed()
    if added or cancelled:
        watch.plan_changed()


def _require_predecessors(floor: Floor, change: JobChange) -> None:
    """`after` names jobs that are open, finished or come with it, and makes no circle."""
    book = floor.state.book
    jobs = {name: order.job for name, order in book.orders.items()}
    new = {job.id: job for job in change.add}
    known = jobs.keys() | new.keys()

    def open_ones(job: Job) -> Job:
        strict = job.id in new and job.id not in jobs
        after = [
            name for name in job.after if name in known or (strict and name not in book.finished_ts)
        ]
        return job.model_copy(update={"after": after})

    check_predecessors([open_ones(job) if job.after else job for job in (jobs | new).values()])


def _change_capacity(floor: Floor, change: Capacity, now_ts: float) -> None:
    names = [resource.id for resource in floor.scenario.resources]
    if change.resource not in names:
        raise InputError(unknown("resource", change.resource, names))
    if floor.state.supply.change_capacity(change, now_ts):
        level = "its usual number" if change.capacity is None else f"{change.capacity:g}"
        since = floor.clock(change.from_ts or now_ts, now_ts)
        floor.state.tell(f"The capacity of {change.resource} was set to {level} from {since}")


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
        causes = [
            why_it_fits_no_shift(floor.scenario, floor.machines[mode.machine], mode)
            if mode.run_minutes > floor.room_minutes(mode.machine, None)
            else None
            for mode in operation.modes
        ]
        if all(causes):
            raise InputError(str(causes[0]), place=f"{place}.operations[{number}]")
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
    machines = [mode.machine for mode in floor.state.book.orders[pin.job].operation(task).modes]
    if pin.machine and pin.machine not in machines:
        raise InputError(f"{name} can run on {', '.join(dict.fromkeys(machines))} only")
    moved = pin.machine not in (None, machines[task.slot.mode])
    task.pin_ts = start_ts
    if moved or start_ts != task.slot.ts:
        task.slot = Slot(
            task.slot.ts, machines.index(str(pin.machine)) if moved else task.slot.mode
        )
        where = f" on {pin.machine}" if moved else ""
        operation_id = floor.state.book.orders[pin.job].operation(task).id
        name = f"Operation {operation_id} of {pin.job}" if operation_id else name
        floor.state.tell(f"{name} was pinned at {floor.clock(start_ts, now_ts)}{where}")
