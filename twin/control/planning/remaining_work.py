"""The open orders as the jobs of a scenario that begins now."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.lengths import worked_minutes
from twin.control.floor.orders import Order, Slot, Task
from twin.control.floor.running import remainder
from twin.control.planning.conditions import expected_up_ts, warm_up
from twin.model.base import Moment
from twin.model.scenario import Job, Mode, Operation

# Copying a model is ten times as fast as constructing one.
_BLANK_MODE = Mode.model_construct(machine="")
_PINNED = Operation.model_construct(modes=[], pinned=True)


class RemainingWork:
    """Running work is pinned, waiting work stands at its slot, and what is presumed done is out."""

    def __init__(
        self, floor: Floor, slot: Callable[[Task], Slot], origin_ts: float, now_ts: float
    ) -> None:
        self._floor, self._slot, self._origin_ts, self._now_ts = floor, slot, origin_ts, now_ts
        self.jobs: list[Job] = []
        self.tasks: list[Task | None] = []
        """Per operation. None stands for a warm-up, or for work that belongs to no known job."""
        self.choices: list[int] = []
        self._runs: dict[str, Operation] = {}
        for order in floor.state.book.orders.values():
            if not order.is_finished:
                self._add_order(order)
        for number, (name, record) in enumerate(floor.state.machines.items(), 1):
            if record.run and name not in self._runs:
                self._add_other(f"other work #{number}", None, self._running(name))
            elif mode := warm_up(floor, name, origin_ts, now_ts):
                pinned = Operation(modes=[mode], planned_start=0.0, pinned=True)
                self._add_other(f"warm-up #{number}", record.last_product, pinned)

    def _minute(self, moment: Moment | None) -> float | None:
        return None if moment is None else (self._floor.timebase.ts(moment) - self._origin_ts) / 60

    def _running(self, machine: str) -> Operation:
        """The members of a load share it."""
        if machine in self._runs:
            return self._runs[machine]
        floor, now_ts, current = self._floor, self._now_ts, self._floor.running(machine)
        rest, run = remainder(floor, machine, now_ts), floor.state.machines[machine].run
        minutes = max(1, round(rest.minutes + (now_ts - self._origin_ts) / 60))
        places = ((np.arange(minutes) + 0.5) * len(rest.kw) / minutes).astype(int)
        keys: dict[str, object] = {
            "machine": machine,
            "profile_kw": rest.likely_kw[places].round(4).tolist(),
            "minutes_spread": rest.minutes_spread,
            "kw_spread": rest.kw_spread,
        }
        if current and run:
            whole = floor.mode_in_use(*current)
            needs = whole.needs_after(worked_minutes(floor, machine, run, now_ts))
            recipe = whole.recipe or ("running" if run.mates else None)
            keys |= {"idle_after_kw": whole.idle_after_kw, "recipe": recipe, "needs": needs}
        up_ts = expected_up_ts(floor, machine, now_ts)
        start = 0.0 if up_ts is None else float(math.ceil((up_ts - self._origin_ts) / 60))
        placed = {"modes": [_BLANK_MODE.model_copy(update=keys)], "planned_start": start}
        self._runs[machine] = _PINNED.model_copy(update=placed)
        return self._runs[machine]

    def _add_order(self, order: Order) -> None:
        floor, job, begun = self._floor, order.job, order.begun
        operations, release_ts = [], floor.timebase.ts(job.release)
        last = order.tasks[begun - 1] if begun else None
        if last and last.state == "running":
            running = self._running(str(last.machine))
            operations.append(running.model_copy(update={"id": order.operation(last).id}))
            self.tasks.append(last)
            self.choices.append(last.slot.mode)
        for task in order.ahead:
            slot = self._slot(task)
            start = None if slot.ts is None else (max(slot.ts, release_ts) - self._origin_ts) / 60
            waiting = {
                "modes": [floor.mode(order, task, slot.mode)],
                "planned_start": start,
                "planned_mode": 1,
                "pinned": False,
            }
            operations.append(order.operation(task).model_copy(update=waiting))
            self.tasks.append(task)
            self.choices.append(slot.mode)

        start_by = None if last else self._minute(job.start_by)
        if last is None:
            ends = [floor.finish_ts(name) or 0.0 for name in job.after]
            release_ts = max([release_ts, *ends])
        elif last.state == "done":
            release_ts = last.finished_ts
            if (longest := operations[0].max_wait_minutes) is not None:
                start_by = max(0.0, (release_ts - self._origin_ts) / 60 + longest)
        binding = not order.cancelled
        update = {
            "operations": operations,
            "release": (release_ts - self._origin_ts) / 60,
            "start_by": start_by,
            "after": [] if last else [name for name in job.after if floor.finish_ts(name) is None],
            "due": self._minute(job.due) if binding else None,
            "deadline": self._minute(job.deadline) if binding else None,
        }
        self.jobs.append(job.model_copy(update=update))

    def _add_other(self, name: str, product: str | None, operation: Operation) -> None:
        while name in self._floor.state.book.orders:
            name += "'"
        self.jobs.append(Job(id=name, product=product, size=0, operations=[operation]))
        self.tasks.append(None)
        self.choices.append(0)
