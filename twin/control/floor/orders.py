"""The open jobs, and where each operation stands. Jobs leave once surely finished."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from twin.model.jobs import operation_key
from twin.model.scenario import Job, Operation
from twin.model.timebase import Timebase

FINISHED_IDS_KEPT = 50_000

Key = tuple[str, int]


class Slot(NamedTuple):
    """When an operation is to start (None: as soon as it can), and its mode from 0."""

    ts: float | None
    mode: int


class Offer(NamedTuple):
    """A start that was taken back so late that the line may still act on it."""

    mode: int
    from_ts: float
    until_ts: float
    """The line may pick the work up between these times."""
    withdrawn_ts: float


@dataclass(slots=True, eq=False)
class Task:
    """One operation of an open job."""

    job: str
    number: int
    own: Slot
    """Where the plant's own schedule has it."""
    slot: Slot
    """Its earliest start in the plan. It stays as it is when the work before it runs late."""
    state: Literal["waiting", "running", "done"] = "waiting"
    machine: str | None = None
    """Where it really runs, once started."""
    started_ts: float = 0.0
    finished_ts: float = 0.0
    presumed: bool = False
    """No event has confirmed its state, so it stays in the plan and can be taken back."""
    doubtful: bool = False
    """It is presumed done though its meter was silent, or from a run that ended before its time."""
    pin_ts: float | None = None
    before_curtailment: Slot | None = None
    told: Slot | None = None
    told_ts: float = 0.0
    """The slot that the line has heard, and when it first heard it."""
    offer: Offer | None = None
    admitted: bool = False
    """The guard has let it through, and keeps room for it until it is seen."""
    held_from_ts: float | None = None
    """Its slot before the guard put it off."""
    hold_reason: str | None = None

    @property
    def key(self) -> Key:
        return self.job, self.number

    @property
    def confirmed_done(self) -> bool:
        return self.state == "done" and not self.presumed


@dataclass(slots=True, eq=False)
class Order:
    """An open job. A cancelled one lasts only until its running operation ends."""

    job: Job
    tasks: list[Task]
    cancelled: bool = False

    @property
    def begun(self) -> int:
        """The number of the last operation that has started, or 0."""
        for task in reversed(self.tasks):
            if task.state != "waiting":
                return task.number
        return 0

    @property
    def ahead(self) -> list[Task]:
        """The operations still to start. One that a later start has passed is presumed done."""
        return self.tasks[self.begun :]

    @property
    def is_finished(self) -> bool:
        """Whether all of it is done, or presumed to be."""
        return not self.tasks or self.tasks[-1].state == "done"

    def operation(self, task: Task) -> Operation:
        return self.job.operations[task.number - 1]

    def machine_of(self, task: Task) -> str:
        return task.machine or self.operation(task).modes[task.slot.mode].machine


Work = tuple[Order, Task]


def _with_route_so_far(job: Job, known: Order) -> Job:
    """An ERP export leaves out the operations that are done. Positions must not shift for that."""
    if not all(operation.id for operation in job.operations):
        return job
    listed = {operation_key(operation.id or "") for operation in job.operations}
    begun = enumerate(known.job.operations[: known.begun], 1)
    gone = [each for number, each in begun if operation_key(each.id or str(number)) not in listed]
    return job.model_copy(update={"operations": [*gone, *job.operations]})


@dataclass(eq=False)
class OrderBook:
    """The orders by job id."""

    orders: dict[str, Order] = field(default_factory=dict)
    finished_ts: dict[str, float] = field(default_factory=dict)
    """Recently finished jobs, so that a repeated order is not run twice."""

    def waiting(self) -> Iterator[Work]:
        """The operations that are still to start."""
        for order in self.orders.values():
            for task in order.ahead:
                yield order, task

    def next_on_machines(self, doubted_from_ts: float = math.inf) -> dict[str, Work]:
        """For each machine with work waiting, the task that the plan has first on it.

        A task that is only presumed to have run ahead of its time counts too, if its start is
        `doubted_from_ts` or later: the line may yet come for it.
        """
        doubted = (
            (order, task)
            for order in self.orders.values()
            for task in order.tasks[: order.begun]
            if task.presumed and (task.slot.ts or 0.0) >= max(doubted_from_ts, task.finished_ts)
        )
        first: dict[str, Work] = {}
        for order, task in (*self.waiting(), *doubted):
            known = first.get(machine := order.machine_of(task))
            if known is None or (task.slot.ts or 0.0) < (known[1].slot.ts or 0.0):
                first[machine] = order, task
        return first

    def task(self, key: Key) -> Task | None:
        order = self.orders.get(key[0])
        return order.tasks[key[1] - 1] if order and 1 <= key[1] <= len(order.tasks) else None

    def add(self, job: Job, timebase: Timebase) -> bool:
        """Add or update `job`, and say whether anything changed. Work already begun stands."""
        known = self.orders.get(job.id)
        if job.id in self.finished_ts:
            if timebase.ts(job.release) < self.finished_ts[job.id]:
                return False
            del self.finished_ts[job.id]
        job = _with_route_so_far(job, known) if known else job
        if known and known.job == job and not known.cancelled:
            return False
        tasks, operations = [], list(job.operations)
        for number, operation in enumerate(job.operations, 1):
            start = operation.planned_start
            own = Slot(None if start is None else timebase.ts(start), operation.planned_mode - 1)
            pin_ts = own.ts if operation.pinned else None
            tasks.append(Task(job.id, number, own, own, pin_ts=pin_ts))
        for old in known.tasks if known else ():
            assert known is not None
            index, operation = old.number - 1, known.operation(old)
            if old.number <= known.begun or operations[index : index + 1] == [operation]:
                tasks[index : index + 1], operations[index : index + 1] = [old], [operation]
        self.orders[job.id] = Order(job.model_copy(update={"operations": operations}), tasks)
        self.close_if_done(job.id)
        return True

    def cancel(self, job_id: str) -> bool:
        """Drop what has not started, and say whether anything changed."""
        order = self.orders.get(job_id)
        if order is None or order.cancelled:
            return False
        order.cancelled = True
        del order.tasks[order.begun :]
        self.close_if_done(job_id)
        return True

    def close_if_done(self, job_id: str) -> None:
        order = self.orders[job_id]
        if all(task.confirmed_done for task in order.tasks):
            del self.orders[job_id]
            if not order.cancelled:
                self.finished_ts[job_id] = order.tasks[-1].finished_ts
            while len(self.finished_ts) > FINISHED_IDS_KEPT:
                del self.finished_ts[next(iter(self.finished_ts))]

    def keep_to(self, machine_ids: Sequence[str]) -> list[str]:
        """Forget modes on machines that are gone. Returns the jobs that had to be dropped."""
        known, dropped = set(machine_ids), []
        for job_id, order in list(self.orders.items()):
            operations = list(order.job.operations)
            for task in (task for task in order.tasks if not task.confirmed_done):
                operation = order.operation(task)
                modes = [mode for mode in operation.modes if mode.machine in known]
                if not modes or (task.machine and task.machine not in known):
                    dropped.append(self.orders.pop(job_id).job.id)
                    break
                if len(modes) < len(operation.modes):
                    fresh = {"planned_start": None, "planned_mode": 1, "pinned": False}
                    operations[task.number - 1] = operation.model_copy(
                        update={"modes": modes, **fresh}
                    )
                    task.own = task.slot = Slot(None, 0)
                    task.before_curtailment = task.told = task.offer = None
            order.job = order.job.model_copy(update={"operations": operations})
        return dropped
