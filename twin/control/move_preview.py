"""What moving an operation by hand would do, with all other work kept in its order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from twin.accounting import Verdict, check
from twin.accounting.check import excess_kw
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task, Work
from twin.control.inputs import Pin
from twin.control.planning.residual import Residual, Timetable, published, residual
from twin.control.planning.risk import kilowatts
from twin.control.waits import span_words
from twin.errors import InputError

FURTHEST_PIN_SECONDS = 31 * 86_400
MOST_DRAWN_STEPS = 600
JOBS_NAMED = 4


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Consequences(_Part):
    """What a timetable comes to. The load is that before any start is held, and the rest after."""

    peak_kw: float
    """The highest load and interval mean in the stretch that the move changes."""
    peak_demand_kw: float
    load_kw: list[float]
    late_jobs: int
    late_minutes: float
    finish_ts: float
    """When the moved operation's job ends."""
    cost: float


class MovePreview(_Part):
    """The plan as it is, beside the plan with one run moved."""

    pins: list[Pin]
    """What applying it takes: one for the operation, and one for each other member of its load."""
    start_ts: float
    """When the run would really start."""
    end_ts: float
    before: Consequences
    after: Consequences
    currency: str | None
    from_ts: float
    """Where `load_kw` and the limits begin. Each value is the worst of its `step_seconds`."""
    step_seconds: float
    limit_kw: list[float | None]
    demand_limit_kw: list[float | None]
    shifted_operations: int
    """How many others would start at another time."""
    warnings: list[str]


def preview_move(floor: Floor, pin: Pin, now_ts: float) -> MovePreview:
    """Changes nothing. Raises InputError for a move that cannot be made."""
    order, task = _waiting(floor, pin)
    start_ts = task.slot.ts if pin.start_ts is None else pin.start_ts
    if start_ts is None:
        raise InputError(f"{pin.job}/{pin.operation} has no planned start yet; give one")
    if start_ts > now_ts + FURTHEST_PIN_SECONDS:
        raise InputError("must lie within the next 31 days", place="start")
    start_ts, machine = max(start_ts, now_ts), pin.machine or order.machine_of(task)
    mates = floor.load_members(order, task)
    slots = {work[1]: Slot(start_ts, _mode_on(work, machine)) for work in mates or [(order, task)]}
    pins = [
        Pin(job=each.job, operation=each.number, start_ts=start_ts, machine=machine)
        for each in slots
    ]

    plan = published(floor)
    old = residual(floor, plan, now_ts, floor.settings.forecast_minutes)
    index = old.tasks.index(task)
    minutes = floor.mode(order, task, slots[task].mode).run_minutes
    slots = _making_way(old, machine, start_ts, start_ts + minutes * 60) | slots
    moved = Timetable(lambda each: slots.get(each, each.slot), plan.offs)
    new = residual(floor, moved, now_ts, floor.settings.forecast_minutes)

    # Both are judged over one span, since idling costs money for as long as it is counted.
    steps = max(old.steps, int(old.end.max()), int(new.end.max()))
    steps += old.problem.grid.up(2 * floor.scenario.supply.demand_minutes + minutes)
    old, new = (
        replace(each, steps=steps, problem=replace(each.problem, cover_steps=steps))
        for each in (old, new)
    )
    changed = old.schedule.start != new.schedule.start
    changed[index] = True
    margin = old.problem.grid.up(30)
    since = int(min(old.schedule.start[changed].min(), new.schedule.start[changed].min()))
    until = int(max(old.end[changed].max(), new.end[changed].max()))
    span = slice(max(0, since - margin), min(steps, until + margin))
    before, after = _Judged(old, span), _Judged(new, span)
    held = new.guarded
    shifted = old.guarded.schedule.start != held.schedule.start
    return MovePreview(
        pins=pins,
        start_ts=held.ts(held.schedule.start[index]),
        end_ts=held.ts(held.end[index]),
        before=before.consequences(index),
        after=after.consequences(index),
        currency=new.problem.rates.currency,
        from_ts=new.ts(span.start),
        step_seconds=after.stride * new.problem.scenario.step_seconds,
        limit_kw=after.drawn_limit(after.free.limit_kw),
        demand_limit_kw=after.drawn_limit(after.free.demand_limit_kw[after.intervals]),
        shifted_operations=int(shifted.sum() - shifted[[new.tasks.index(task)]].sum()),
        warnings=_warnings(floor, before, after, index, start_ts, now_ts),
    )


def _waiting(floor: Floor, pin: Pin) -> Work:
    work, name = floor.work((pin.job, pin.operation)), f"{pin.job}/{pin.operation}"
    if work is None:
        raise InputError(f"there is no open operation {name}")
    if work[1] not in work[0].ahead:
        raise InputError(f"{name} has already started")
    return work


def _mode_on(work: Work, machine: str) -> int:
    order, task = work
    machines = [mode.machine for mode in order.operation(task).modes]
    if machine not in machines:
        only = ", ".join(dict.fromkeys(machines))
        raise InputError(f"{task.job}/{task.number} can run on {only} only")
    return task.slot.mode if machines[task.slot.mode] == machine else machines.index(machine)


def _making_way(old: Residual, machine: str, from_ts: float, to_ts: float) -> dict[Task, Slot]:
    """A pinned run has its machine first, so the waiting work that is in its way follows it."""
    names, on = [each.id for each in old.problem.scenario.machines], old.problem.modes.machine
    slots = {}
    for index in np.flatnonzero(on[old.schedule.mode] == names.index(machine)).tolist():
        task = old.tasks[index]
        free = task is not None and task.state == "waiting" and task.pin_ts is None
        if task and free and old.ts(old.end[index]) > from_ts:
            behind_ts = old.ts(old.problem.grid.up((from_ts - old.origin_ts) / 60) + 1)
            if (task.slot.ts or 0.0) < min(to_ts, behind_ts):
                slots[task] = Slot(behind_ts, task.slot.mode)
    return slots


class _Judged:
    """A timetable's figures, both as it stands and once the guard has held what it must."""

    def __init__(self, base: Residual, span: slice) -> None:
        self.base, self.span, problem = base, span, base.problem
        self.free: Verdict = check(problem, base.schedule)
        self.held: Verdict = check(problem, base.guarded.schedule)
        self.intervals = problem.interval_of_steps(self.free.layout.steps)
        self.stride = -(-(span.stop - span.start) // MOST_DRAWN_STEPS)
        self.finish = base.guarded.end[problem.jobs.first_operation[1:] - 1]
        self.late_minutes = (self.finish * problem.step_minutes - problem.jobs.due_minute).clip(0)

    def _drawn(self, values: np.ndarray, worst: np.ufunc) -> list[float]:
        part = values[self.span]
        return list(worst.reduceat(part, np.arange(0, len(part), self.stride)).round(3).tolist())

    def drawn_limit(self, limit_kw: np.ndarray) -> list[float | None]:
        return [kw if np.isfinite(kw) else None for kw in self._drawn(limit_kw, np.minimum)]

    def consequences(self, index: int) -> Consequences:
        return Consequences(
            peak_kw=float(self.free.load_kw[self.span].max()),
            peak_demand_kw=float(self.free.demand_kw[self.intervals[self.span]].max()),
            load_kw=self._drawn(self.free.load_kw, np.maximum),
            late_jobs=int(np.count_nonzero(self.late_minutes)),
            late_minutes=float(self.late_minutes.sum()),
            finish_ts=self.base.ts(self.finish[self.base.problem.operations.job[index]]),
            cost=self.held.figures.cost,
        )

    def limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Per limit, the power and what it may be, in each step."""
        free, feeders = self.free, self.base.problem.scenario.feeders
        return {
            "load": (free.load_kw, free.limit_kw),
            "demand": (free.demand_kw[self.intervals], free.demand_limit_kw[self.intervals]),
            **{
                f"load on feeder {feeder.id}": (free.feeder_kw[row], free.feeder_limit_kw[row])
                for row, feeder in enumerate(feeders)
            },
        }


def _warnings(
    floor: Floor, before: _Judged, after: _Judged, index: int, wanted_ts: float, now_ts: float
) -> list[str]:
    new, said, span = after.base, [], after.span
    jobs, start = new.problem.scenario.jobs, int(new.schedule.start[index])
    if new.ts(start - 1) >= wanted_ts:
        said.append(
            f"It cannot start before {floor.clock(new.ts(start), now_ts)}, "
            f"because {_obstacle(new, index, wanted_ts)}."
        )
    old_limits = before.limits()
    for what, (kw, limit_kw) in after.limits().items():
        worse_kw = excess_kw(kw, limit_kw)[span] - excess_kw(*old_limits[what])[span]
        if worse_kw.max() > 0.01:
            at = span.start + int(worse_kw.argmax())
            said.append(
                f"At {floor.clock(new.ts(at), now_ts)} the {what} would be {kilowatts(kw[at])} "
                f"against a limit of {kilowatts(limit_kw[at])}, so other work would have to "
                "make way or starts would be held."
            )
    later = np.flatnonzero(after.late_minutes > before.late_minutes + 1e-6).tolist()
    for job in later[:JOBS_NAMED]:
        said.append(f"{jobs[job].id} would be {span_words(after.late_minutes[job])} late.")
    if len(later) > JOBS_NAMED:
        said.append(f"{len(later) - JOBS_NAMED} more would be late, or later than they are now.")
    for job in np.flatnonzero(after.held.overdue_steps > before.held.overdue_steps)[:JOBS_NAMED]:
        said.append(f"{jobs[job].id} would miss its deadline.")
    overwaiting = np.flatnonzero(after.held.overwait_steps > before.held.overwait_steps)
    for job in np.unique(new.problem.operations.job[overwaiting])[:JOBS_NAMED]:
        said.append(f"{jobs[job].id} would wait longer between two operations than it may.")
    return said


def _obstacle(new: Residual, index: int, wanted_ts: float) -> str:
    problem, job = new.problem, new.problem.operations.job[index]
    first, waits = problem.jobs.first_operation, problem.waits
    others = waits.after[slice(*waits.first_after[job : job + 2])]
    ends = new.end[[index - 1] if index > first[job] else first[others + 1] - 1]
    if len(ends) and new.ts(ends.max() + waits.min_steps[index]) > wanted_ts:
        return "the work before it is not done by then"
    if new.ts(problem.jobs.release[job]) > wanted_ts:
        return "its order is not released by then"
    crew = " or its crew" if len(problem.needs.resource) else ""
    return f"its machine{crew} is not free for it, or not in working hours"
