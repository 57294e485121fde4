"""Publishes the slots as a revision, and says why each start moved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from twin.accounting import to_plan
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Offer, Order, Slot, Task
from twin.control.messages import MachineSchedule, Message, Move, Revision, ScheduledOperation
from twin.control.planning.move_reasons import MoveReasons
from twin.control.planning.residual import Residual
from twin.model.plan import Pause, Plan, TurnOff
from twin.model.timebase import local_iso

Part = TypeVar("Part", bound=BaseModel)
EXPECTATION_SECONDS = 900


class Expectation:
    """What the slots come to: the checked plan, and where each operation is expected in it."""

    def __init__(self, floor: Floor, new: Residual) -> None:
        plan, origin_ts = to_plan(new.problem, new.schedule), floor.timebase.ts(0.0)
        offset = (new.origin_ts - origin_ts) / 60

        def shifted(part: Part, *keys: str) -> Part:
            minutes = {key: getattr(part, key) for key in keys}
            moved = {key: round(at + offset, 6) for key, at in minutes.items() if at is not None}
            return part.model_copy(update=moved)

        self.residual = new
        self.places = {
            task: _Place(
                index,
                new.ts(new.schedule.start[index]),
                (row.end_minute - row.start_minute) * 60,
                row.load,
                tuple(shifted(pause, "from_minute", "to_minute") for pause in row.pauses),
            )
            for index, (row, task) in enumerate(zip(plan.operations, new.tasks, strict=True))
            if task
        }
        self.plan = Plan(
            status=plan.status,
            operations=[],
            turn_offs=[shifted(off, "off_minute", "ready_minute") for off in plan.turn_offs],
            figures=shifted(plan.figures, *(["makespan_minutes"] if self.places else [])),
            violations=[shifted(each, "from_minute", "to_minute") for each in plan.violations],
        )
        self.rows: dict[Task, tuple[object, ScheduledOperation]] = {}
        """Each row that was published from it, with the state of its task then."""

    def still_serves(self, floor: Floor, now_ts: float) -> bool:
        """A hold changes a start or two, and the rest need not be worked out again for that."""
        fresh = 0 <= now_ts - self.residual.origin_ts < EXPECTATION_SECONDS
        return fresh and all(task in self.places for _, task in floor.state.book.waiting())


class _Place(NamedTuple):
    index_: int
    start_ts: float
    seconds: float
    load: int | None
    pauses: tuple[Pause, ...]


def publish(
    floor: Floor,
    expectation: Expectation,
    reason: str,
    now_ts: float,
    old: Residual | None = None,
    notes: Sequence[str] = (),
    until_ts: float = math.inf,
) -> list[Message]:
    """Tell the line its slots. `old` is the plan before a search, if there was one.

    A published start after `until_ts` stays as it is, since it may well change again before then.
    That is not so for a pin, or for work that runs in loads, whose members must agree.
    """
    state, plan = floor.state, expectation.plan
    reasons = MoveReasons(floor, expectation.residual, old)
    operations: list[ScheduledOperation] = []
    moves: list[Move] = []
    for order in state.book.orders.values():
        begun = order.begun
        for task in (task for task in order.tasks if not task.confirmed_done):
            place = expectation.places.get(task)
            if place and task.number > begun:
                start_ts = task.slot.ts or place.start_ts
                task.slot = Slot(
                    max(start_ts, floor.timebase.ts(order.job.release)), task.slot.mode
                )
                at_once = task.pin_ts or any(mode.recipe for mode in order.operation(task).modes)
                if differs_before(task, math.inf if at_once else until_ts):
                    moves += filter(None, [reasons.move(place.index_, task, now_ts)])
                    _note_told(floor, task, now_ts)
            standing = task.state, task.presumed, task.slot, task.told, task.started_ts, begun
            if task not in expectation.rows or expectation.rows[task][0] != standing:
                expectation.rows[task] = standing, _row_of(floor, order, task, place)
            operations.append(expectation.rows[task][1])
    if old is not None:
        reason = f"{reason} {_outcome(expectation.residual, plan, moves)}"
    state.revision = Revision(
        **dict(plan) | {"operations": operations, "notes": list(notes)},
        revision=state.revision.revision + 1 if state.revision else 1,
        reason=reason,
        ts=now_ts,
        origin_ts=floor.timebase.ts(0.0),
        moves=moves,
    )
    return plan_messages(floor)


def differs_before(task: Task, until_ts: float) -> bool:
    """Whether the line has not heard a task's slot, and that matters before `until_ts`."""
    if task.told is None or task.told.ts is None or task.slot.ts is None:
        return task.told != task.slot
    return task.told != task.slot and min(task.told.ts, task.slot.ts) <= until_ts


def _row_of(floor: Floor, order: Order, task: Task, place: _Place | None) -> ScheduledOperation:
    if place is None or task.state == "done" or task.number < order.begun:
        return _presumed_row(floor, order, task)
    more: dict[str, Any] = {"load": place.load, "pauses": list(place.pauses)}
    if task.state == "running":
        start_ts = _listed_ts(task)
        end_ts = max(start_ts, max(place.start_ts, task.started_ts) + place.seconds)
        return _row(floor, order, task, start_ts, end_ts, **more)
    told = task.told or task.slot
    start_ts, expected_ts = told.ts or place.start_ts, max(task.slot.ts or 0.0, place.start_ts)
    more["expected_machine"] = order.machine_of(task)
    more["expected_start_minute"] = round((expected_ts - floor.timebase.ts(0.0)) / 60, 6)
    more["expected_start"] = local_iso(expected_ts, floor.timebase.zone)
    return _row(floor, order, task, start_ts, start_ts + place.seconds, told.mode, **more)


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
    lateness = lateness or f"{late} jobs will be late"
    if plan.violations:
        return f"{changed}. Even so, {plan.violations[0].message}. {lateness.capitalize()}."
    return f"{changed}. The plan keeps every limit, and {lateness}."


def _note_told(floor: Floor, task: Task, now_ts: float) -> None:
    """A start that is changed at short notice may still be acted on, so it keeps its room."""
    told, until_ts = task.told, now_ts + floor.notice_seconds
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
    return (
        row
        if task.state == "running"
        else row.model_copy(update={"state": "done", "presumed": True})
    )


def _row(
    floor: Floor,
    order: Order,
    task: Task,
    start_ts: float,
    end_ts: float,
    mode: int | None = None,
    **more: Any,
) -> ScheduledOperation:
    zone, origin_ts = floor.timebase.zone, floor.timebase.ts(0.0)
    operation = order.operation(task)
    machine = order.machine_of(task) if mode is None else operation.modes[mode].machine
    return ScheduledOperation(
        job=task.job,
        operation=task.number,
        operation_id=operation.id,
        mode=(task.slot.mode if mode is None else mode) + 1,
        machine=machine,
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
