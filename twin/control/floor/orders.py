"""The open jobs, and where each operation stands. Finished jobs leave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from twin.model.scenario import Job, Operation
from twin.model.timebase import Timebase

FINISHED_IDS_KEPT = 50_000

Key = tuple[str, int]


class Slot(NamedTuple):
    """When an operation is to start (None: as soon as it can), and its mode from 0."""

    ts: float | None
    mode: int


@dataclass(slots=True, eq=False)
class Task:
    """One operation of an open job."""

    job: str
    number: int
    own: Slot
    """Where the plant's own schedule has it."""
    slot: Slot
    """Where the published plan has it."""
    state: Literal["waiting", "running", "done"] = "waiting"
    machine: str | None = None
    """Where it really runs, once started."""
    started_ts: float = 0.0
    finished_ts: float = 0.0
    guessed: bool = False
    """Its start was inferred from power, and gives way to an event that says otherwise."""
    pin_ts: float | None = None
    before_curtailment: Slot | None = None

    @property
    def key(self) -> Key:
        return self.job, self.number


@dataclass(slots=True, eq=False)
class Order:
    """An open job. A cancelled one lasts only until its running operation ends."""

    job: Job
    tasks: list[Task]
    cancelled: bool = False

    @property
    def begun(self) -> int:
        """The number of the last operation that has started, or 0."""
        return next((task.number for task in reversed(self.tasks) if task.state != "waiting"), 0)

    def operation(self, task: Task) -> Operation:
        return self.job.operations[task.number - 1]

    def machine_of(self, task: Task) -> str:
        return task.machine or self.operation(task).modes[task.slot.mode].machine


Work = tuple[Order, Task]


@dataclass(eq=False)
class OrderBook:
    """The orders by job id."""

    orders: dict[str, Order] = field(default_factory=dict)
    finished_ts: dict[str, float] = field(default_factory=dict)
    """Recently finished jobs, so that a repeated order is not run twice."""

    def tasks(self, state: str) -> Iterator[tuple[Order, Task]]:
        for order in self.orders.values():
            for task in order.tasks:
                if task.state == state:
                    yield order, task

    def next_on_machines(self) -> dict[str, Work]:
        """For each machine with work waiting, the task that the plan has first on it."""
        first: dict[str, Work] = {}
        for order, task in self.tasks("waiting"):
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
        if known and known.job == job and not known.cancelled:
            return False
        if job.id in self.finished_ts:
            if timebase.ts(job.release) < self.finished_ts[job.id]:
                return False
            del self.finished_ts[job.id]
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
        if all(task.state == "done" for task in order.tasks):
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
            for task in (task for task in order.tasks if task.state != "done"):
                operation = order.operation(task)
                modes = [mode for mode in operation.modes if mode.machine in known]
                if not modes or (task.machine and task.machine not in known):
                    dropped.append(self.orders.pop(job_id).job.id)
                    break
                if len(modes) < len(operation.modes):
                    operations[task.number - 1] = Operation(modes=modes)
                    task.own = task.slot = Slot(None, 0)
                    task.before_curtailment = None
            order.job = order.job.model_copy(update={"operations": operations})
        return dropped
