"""Publishes the slots as a revision, and says why each start moved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from twin.accounting import to_plan
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Offer, Order, Slot, Task
from twin.control.messages import MachineSchedule, Message, Move, Revision, ScheduledOperation
from twin.control.planning.move_reasons import MoveReasons
from twin.control.planning.request import off_views
from twin.control.planning.residual import Residual
from twin.model.plan import Plan, TurnOff
from twin.model.timebase import local_iso

Part = TypeVar("Part", bound=BaseModel)


def publish(
    floor: Floor,
    new: Residual,
    reason: str,
    now_ts: float,
    old: Residual | None = None,
    notes: Sequence[str] = (),
    with_outcome: bool = False,
) -> list[Message]:
    """Tell the line its slots. `new` is what they will come to, and `old` the plan before."""
    state = floor.state
    plan, origin_ts = to_plan(new.problem, new.schedule), floor.timebase.ts(0.0)
    offset = (new.origin_ts - origin_ts) / 60

    def shifted(part: Part, *keys: str) -> Part:
        minutes = {key: getattr(part, key) for key in keys}
        moved = {key: round(at + offset, 6) for key, at in minutes.items() if at is not None}
        return part.model_copy(update=moved)

    explainer = MoveReasons(floor, new, old)
    rows: dict[Task, ScheduledOperation] = {}
    moves = []
    for index, (row, task) in enumerate(zip(plan.operations, new.tasks, strict=True)):
        if task is None:
            continue
        order, expected_ts = state.book.orders[task.job], new.ts(new.schedule.start[index])
        length = (row.end_minute - row.start_minute) * 60
        more: dict[str, Any] = {
            "load": row.load,
            "pauses": [shifted(pause, "from_minute", "to_minute") for pause in row.pauses],
        }
        if task.state == "running":
            rows[task] = _row(floor, order, task, _listed_ts(task), expected_ts + length, **more)
            continue
        start_ts = max(task.slot.ts or expected_ts, floor.timebase.ts(order.job.release))
        task.slot = Slot(start_ts, task.slot.mode)
        if move := explainer.move(index, task, now_ts):
            moves.append(move)
        _note_told(floor, task, now_ts)
        more["expected_start_minute"] = round(row.start_minute + offset, 6)
        more["expected_start"] = row.start
        rows[task] = _row(floor, order, task, start_ts, start_ts + length, **more)
    operations = [
        rows.get(task) or _presumed_row(floor, order, task)
        for order in state.book.orders.values()
        for task in order.tasks
        if not task.confirmed_done
    ]
    state.planned_offs = off_views(new, new.schedule)
    if with_outcome:
        reason = f"{reason} {_outcome(new, plan, moves)}"
    state.revision = Revision(
        status=plan.status,
        operations=operations,
        turn_offs=[shifted(off, "off_minute", "ready_minute") for off in plan.turn_offs],
        figures=shifted(plan.figures, *(["makespan_minutes"] if rows else [])),
        violations=[shifted(each, "from_minute", "to_minute") for each in plan.violations],
        notes=list(notes),
        revision=state.revision.revision + 1 if state.revision else 1,
        reason=reason,
        ts=now_ts,
        origin_ts=origin_ts,
        moves=moves,
    )
    return plan_messages(floor)


def _outcome(new: Residual, plan: Plan, moves: list[Move]) -> str:
    """What a new plan changes, and how things then stand."""
    moved = {0: "No start was moved", 1: "One start was moved"}.get(len(moves))
    offs = len(plan.turn_offs)
    changed = (moved or f"{len(moves)} starts were moved") + (
        f", and {offs} turn-off{' is' if offs == 1 else 's are'} planned" if offs else ""
    )
    jobs = new.problem.jobs
    finish = new.end[jobs.first_operation[1:] - 1] * new.problem.step_minutes
    late = int((finish > jobs.due_minute).sum())
    lateness = {0: "no job will be late", 1: "one job will be late"}.get(late)
    limits = "The plan keeps every limit"
    if plan.violations:
        limits = f"Even so, {plan.violations[0].message}"
    return f"{changed}. {limits}, and {lateness or f'{late} jobs will be late'}."


def _note_told(floor: Floor, task: Task, now_ts: float) -> None:
    """A start that is changed at short notice may still be acted on, so it keeps its room."""
    told, until_ts = task.told, now_ts + floor.notice_seconds
    if told == task.slot:
        return
    if told and told.ts is not None and told.ts <= until_ts:
        earlier = task.offer if task.offer and task.offer.mode == told.mode else None
        from_ts = min(max(told.ts, task.told_ts), earlier.from_ts if earlier else until_ts)
        task.offer = Offer(told.mode, from_ts, until_ts, now_ts)
    task.told, task.told_ts = task.slot, now_ts


def _listed_ts(task: Task) -> float:
    """A guess must not make work due that the guard has not let through."""
    return max(task.started_ts, task.slot.ts or 0.0) if task.presumed else task.started_ts


def _presumed_row(floor: Floor, order: Order, task: Task) -> ScheduledOperation:
    """Work that is only presumed done stays where the line can see it."""
    start_ts = max(_listed_ts(task), task.slot.ts or 0.0) or order.tasks[order.begun - 1].started_ts
    length = floor.mode_in_use(order, task).run_minutes * 60
    end_ts = task.finished_ts if task.finished_ts > start_ts else start_ts + length
    row = _row(floor, order, task, start_ts, end_ts)
    return row.model_copy(update={"state": "done", "presumed": True})


def _row(
    floor: Floor, order: Order, task: Task, start_ts: float, end_ts: float, **more: Any
) -> ScheduledOperation:
    zone, origin_ts = floor.timebase.zone, floor.timebase.ts(0.0)
    return ScheduledOperation(
        job=task.job,
        operation=task.number,
        operation_id=order.operation(task).id,
        mode=task.slot.mode + 1,
        machine=order.machine_of(task),
        start_minute=round((start_ts - origin_ts) / 60, 6),
        end_minute=round((end_ts - origin_ts) / 60, 6),
        start=local_iso(start_ts, zone),
        end=local_iso(end_ts, zone),
        state=task.state,
        presumed=task.presumed,
        **more,
    )


def plan_messages(floor: Floor) -> list[Message]:
    """The current revision, and each machine's part of it."""
    revision = floor.state.revision
    if revision is None:
        return []
    operations: dict[str, list[ScheduledOperation]] = {name: [] for name in floor.machines}
    offs: dict[str, list[TurnOff]] = {name: [] for name in floor.machines}
    for operation in sorted(revision.operations, key=lambda each: each.start_minute):
        operations.get(operation.machine, []).append(operation)
    for off in revision.turn_offs:
        offs.get(off.machine, []).append(off)
    schedules = (
        MachineSchedule(
            machine=name,
            revision=revision.revision,
            reason=revision.reason,
            origin_ts=revision.origin_ts,
            operations=operations[name],
            turn_offs=offs[name],
        )
        for name in floor.machines
    )
    return [revision, *schedules]


def changes_anything(new: Residual, old: Residual) -> bool:
    """Whether `new` differs from what the line would do anyway."""
    return (
        any(task and task.state == "waiting" and task.slot.ts is None for task in new.tasks)
        or new.choices != old.choices
        or not np.array_equal(new.schedule.start, old.schedule.start)
        or set(new.schedule.turn_offs) != set(old.schedule.turn_offs)
    )
