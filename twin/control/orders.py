"""The orders as they were given, and the progress on them that is too old to change."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from twin.model.jobs import operation_key
from twin.model.scenario import Job, Operation

_MOST_CLOSED_IDS = 50_000

Key = tuple[str, int]
"""A job's id, and the position of one of its operations from 1."""


class Stage(NamedTuple):
    """Where an operation stands that has begun. An outside step has no machine."""

    state: Literal["running", "done"]
    machine: str
    mode: int
    start_ts: float
    end_ts: float | None
    presumed: bool
    """No booking has confirmed that state, so the operation stays in the plan."""
    doubtful: bool = False
    """It is presumed done on so little evidence that a person is asked."""
    handover_ts: float | None = None
    """When its first transfer batch is made, or is expected to be."""

    @property
    def passed_ts(self) -> float | None:
        """From when the next operation has something to work on."""
        return self.end_ts if self.handover_ts is None else self.handover_ts

    @property
    def confirmed_done(self) -> bool:
        return self.state == "done" and not self.presumed


@dataclass(frozen=True, slots=True)
class Order:
    job: Job
    cancelled_ts: float | None = None
    settled: tuple[Stage, ...] = ()
    """Its first operations, whose bookings and runs have left the log."""
    added_ts: float = 0.0


def operation_name(job: Job, number: int) -> str:
    """An operation as people know it."""
    return f"{job.id}, operation {job.operations[number - 1].id or number}"


@dataclass(eq=False)
class OrderBook:
    """An order stays until its end can no longer be undone."""

    orders: dict[str, Order] = field(default_factory=dict)
    finished_ts: dict[str, float] = field(default_factory=dict)
    """The orders that have left, so that one which is sent again is not run twice."""
    cancelled_ts: dict[str, float] = field(default_factory=dict)

    def add(self, job: Job, begun: int, now_ts: float) -> bool:
        """Add or update `job`, and say whether anything changed. Its `begun` operations stand."""
        known = self.orders.get(job.id)
        if known:
            operations = [*known.job.operations[:begun], *_still_to_begin(job, known, begun)]
            progress = job.progress if "progress" in job.model_fields_set else known.job.progress
            job = job.model_copy(update={"operations": operations, "progress": progress})
            if known.job == job and known.cancelled_ts is None:
                return False
        self.orders[job.id] = (
            replace(known, job=job, cancelled_ts=None) if known else Order(job, added_ts=now_ts)
        )
        self.finished_ts.pop(job.id, None)
        self.cancelled_ts.pop(job.id, None)
        return True

    def cancel(self, name: str, now_ts: float) -> bool:
        order = self.orders.get(name)
        if order is None or order.cancelled_ts is not None:
            return False
        self.orders[name] = replace(order, cancelled_ts=now_ts)
        return True

    def settle(self, name: str, stages: tuple[Stage, ...]) -> None:
        self.orders[name] = replace(self.orders[name], settled=stages)

    def close(self, name: str, ts: float) -> None:
        """Let a finished or cancelled order leave."""
        order = self.orders.pop(name)
        closed = self.finished_ts if order.cancelled_ts is None else self.cancelled_ts
        closed[name] = ts
        while len(closed) > _MOST_CLOSED_IDS:
            del closed[next(iter(closed))]

    def keep_to(self, machines: Collection[str]) -> list[str]:
        """Forget modes on machines that are gone. Returns the jobs that are left with none."""
        dropped = []
        for name, order in list(self.orders.items()):
            operations = list(order.job.operations)
            for index in range(len(order.settled), len(operations)):
                typed = operations[index].modes
                modes = [mode for mode in typed if mode.machine in machines]
                if typed and not modes:
                    dropped.append(self.orders.pop(name).job.id)
                    break
                if len(modes) < len(typed):
                    fresh = {"planned_start": None, "planned_mode": 1, "pinned": False}
                    operations[index] = operations[index].model_copy(
                        update={"modes": modes, **fresh}
                    )
                    job = order.job.model_copy(update={"operations": operations})
                    self.orders[name] = replace(order, job=job)
        return dropped


def _still_to_begin(job: Job, known: Order, begun: int) -> list[Operation]:
    """An ERP export may list the operations that are done, or not. Positions must not shift."""
    if not all(operation.id for operation in job.operations):
        return job.operations[begun:]
    before = enumerate(known.job.operations[:begun], 1)
    gone = {operation_key(each.id or str(number)) for number, each in before}
    listed = [operation_key(operation.id or "") in gone for operation in job.operations]
    return job.operations[max((n for n, is_gone in enumerate(listed, 1) if is_gone), default=0) :]
