"""Makes a checked timetable the plan, and says why each start moved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from twin.accounting import Verdict, check, to_plan
from twin.accounting.check import excess_kw
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task
from twin.control.messages import MachineSchedule, Message, Move, Revision
from twin.control.planning.request import off_views
from twin.control.planning.residual import Residual
from twin.control.planning.risk import kilowatts
from twin.model.plan import PlannedOperation, TurnOff
from twin.model.timebase import local_iso

Part = TypeVar("Part", bound=BaseModel)


def publish(
    floor: Floor,
    new: Residual,
    reason: str,
    now_ts: float,
    old: Residual | None = None,
    reasons: Mapping[Task, str] | None = None,
) -> list[Message]:
    """Adopt `new`. `old` is the plan before it, rolled forward; `reasons` are known already."""
    state, zone = floor.state, floor.timebase.zone
    plan, origin_ts = to_plan(new.problem, new.schedule), floor.timebase.ts(0.0)
    offset = (new.origin_ts - origin_ts) / 60

    def shifted(part: Part, *keys: str, **more: Any) -> Part:
        minutes = {key: getattr(part, key) for key in keys}
        moved = {key: round(at + offset, 6) for key, at in minutes.items() if at is not None}
        return part.model_copy(update=moved | more)

    explainer = _Explainer(floor, new, old, now_ts)
    operations, moves = [], []
    for index, (row, task) in enumerate(zip(plan.operations, new.tasks, strict=True)):
        if task is None:
            continue
        more: dict[str, Any] = {"operation": task.number, "mode": new.choices[index] + 1}
        if task.state == "running":
            more["start"] = local_iso(task.started_ts, zone)
            more["start_minute"] = round((task.started_ts - origin_ts) / 60, 3)
        elif move := explainer.move(index, task, (reasons or {}).get(task)):
            moves.append(move)
        operations.append(shifted(row, "start_minute", "end_minute", **more))
    for task, start, choice in zip(new.tasks, new.schedule.start, new.choices, strict=True):
        if task and task.state == "waiting":
            task.slot = Slot(new.ts(start), choice)
    state.planned_offs = off_views(new, new.schedule)
    state.revision = Revision(
        status=plan.status,
        operations=operations,
        turn_offs=[shifted(off, "off_minute", "ready_minute") for off in plan.turn_offs],
        figures=shifted(plan.figures, *(["makespan_minutes"] if operations else [])),
        violations=[shifted(each, "from_minute", "to_minute") for each in plan.violations],
        revision=state.revision.revision + 1 if state.revision else 1,
        reason=reason,
        ts=now_ts,
        origin_ts=origin_ts,
        moves=moves,
    )
    return plan_messages(floor)


def plan_messages(floor: Floor) -> list[Message]:
    """The current revision, and each machine's part of it."""
    revision = floor.state.revision
    if revision is None:
        return []
    operations: dict[str, list[PlannedOperation]] = {name: [] for name in floor.machines}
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


class _Explainer:
    """Finds the plainest true reason for each move."""

    def __init__(self, floor: Floor, new: Residual, old: Residual | None, now_ts: float) -> None:
        self.floor, self.new, self.old, self.now_ts = floor, new, old, now_ts
        self.before: Verdict | None = check(old.problem, old.schedule) if old else None
        machine = new.problem.modes.machine.tolist()
        self.end = new.end.tolist()
        self.ending = {pair: n for n, pair in enumerate(zip(machine, self.end, strict=True))}

    def move(self, index: int, task: Task, reason: str | None) -> Move | None:
        floor, new, from_ts = self.floor, self.new, task.slot.ts
        to_ts, order = new.ts(new.schedule.start[index]), floor.state.book.orders[task.job]
        same_mode = new.choices[index] == task.slot.mode
        if from_ts is None or (same_mode and abs(to_ts - from_ts) < new.ts(1) - new.ts(0)):
            return None
        was_on, minutes = order.machine_of(task), round((to_ts - from_ts) / 60)
        machine = order.operation(task).modes[new.choices[index]].machine
        what = f"Starts at {self._clock(to_ts)}"
        if minutes:
            what += f", {abs(minutes)} min {'later' if minutes > 0 else 'earlier'}"
        if not same_mode:
            what += f", on {machine}" if machine != was_on else ", at another speed"
        why = reason or self._why(index, task, was_on, later=minutes > 0)
        return Move(
            job=task.job,
            operation=task.number,
            machine=machine,
            from_machine=was_on,
            from_ts=from_ts,
            to_ts=to_ts,
            reason=f"{what}: {why}.",
        )

    def _clock(self, ts: float) -> str:
        return self.floor.clock(ts, self.now_ts)

    def _why(self, index: int, task: Task, was_on: str, later: bool) -> str:
        new, start = self.new, int(self.new.schedule.start[index])
        if task.pin_ts is not None:
            return f"it is pinned at {self._clock(task.pin_ts)}"
        if (down_ts := self.floor.state.machines[was_on].down_ts) is not None:
            return f"{was_on} has been down since {self._clock(down_ts)}"
        if breach := self._old_breach(index):
            return breach
        job_of, machine = new.problem.operations.job, int(new.problem.modes.machine[index])
        if later and index and job_of[index - 1] == job_of[index] and self.end[index - 1] == start:
            return f"operation {task.number - 1} of its job now ends then"
        if later and (before := self.ending.get((machine, start))) is not None:
            other = new.tasks[before]
            return f"the machine is busy {f'with {other.job} ' if other else ''}until then"
        if later and start == 0:
            return "it has not started yet"
        job = job_of[index]
        finish_ts = new.ts(self.end[new.problem.jobs.first_operation[job + 1] - 1])
        ends = f"the job now ends at {self._clock(finish_ts)}"
        if np.isfinite(due_minute := new.problem.jobs.due_minute[job]):
            ends += f" and is due at {self._clock(new.origin_ts + due_minute * 60)}"
        return f"{'it makes room for other work' if later else 'there is room'}; {ends}"

    def _old_breach(self, index: int) -> str | None:
        """The limit that the old plan broke while this operation ran, if any."""
        old, verdict = self.old, self.before
        if (
            old is None
            or verdict is None
            or old.schedule.start[index] == self.new.schedule.start[index]
        ):
            return None
        start, end = int(old.schedule.start[index]), int(verdict.layout.end[index])
        edges = verdict.interval_edges / old.problem.step_minutes
        first = int(np.searchsorted(edges, start, side="right")) - 1
        intervals = slice(first, int(np.searchsorted(edges, end)))
        for what, kw, limit_kw, steps in (
            ("load", verdict.load_kw[start:end], verdict.limit_kw[start:end], range(start, end)),
            (
                "demand",
                verdict.demand_kw[intervals],
                verdict.demand_limit_kw[intervals],
                edges[first:],
            ),
        ):
            excess = excess_kw(kw, limit_kw)
            if excess.any():
                worst = int(excess.argmax())
                return (
                    f"at {self._clock(old.ts(steps[worst]))} the {what} would have been "
                    f"{kilowatts(kw[worst])} against a limit of {kilowatts(limit_kw[worst])}"
                )
        return None
