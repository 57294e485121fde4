"""Says why a start moved."""

from __future__ import annotations

import numpy as np

from twin.accounting import Verdict, check
from twin.accounting.check import excess_kw
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Task
from twin.control.messages import Move
from twin.control.planning.residual import Residual
from twin.control.planning.risk import kilowatts


class MoveReasons:
    """Finds the plainest true reason for each move."""

    def __init__(self, floor: Floor, new: Residual, old: Residual | None) -> None:
        self.floor, self.new, self.old, self.now_ts = floor, new, old, new.origin_ts
        self.before: Verdict | None = check(old.problem, old.schedule) if old else None
        self.old_index = {task: index for index, task in enumerate(old.tasks)} if old else {}
        machine = new.problem.modes.machine.tolist()
        self.end = new.end.tolist()
        self.ending = {pair: n for n, pair in enumerate(zip(machine, self.end, strict=True))}

    def move(self, index: int, task: Task, now_ts: float) -> Move | None:
        told, to_ts, new, self.now_ts = task.told or task.own, task.slot.ts, self.new, now_ts
        if told.ts is None or to_ts is None:
            return None
        from_ts, same_mode = told.ts, told.mode == task.slot.mode
        if same_mode and abs(to_ts - from_ts) < new.ts(1) - new.ts(0):
            return None
        modes = self.floor.state.book.orders[task.job].operation(task).modes
        was_on, machine = modes[told.mode].machine, modes[task.slot.mode].machine
        minutes = round((to_ts - from_ts) / 60)
        what = f"Starts at {self._clock(to_ts)}"
        if minutes:
            what += f", {abs(minutes)} min {'later' if minutes > 0 else 'earlier'}"
        if not same_mode:
            what += f", on {machine}" if machine != was_on else ", at another speed"
        why = task.hold_reason or self._why(index, task, was_on, later=minutes > 0)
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
        if breach := self._old_breach(task):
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

    def _old_breach(self, task: Task) -> str | None:
        """The limit that the old plan broke while this operation ran, if any."""
        old, verdict, index = self.old, self.before, self.old_index.get(task)
        if old is None or verdict is None or index is None:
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
