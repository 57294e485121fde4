"""Each machine's work, for the people at it. It is cut from the view of the plant."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Literal

from pydantic import BaseModel, ConfigDict

from shopwatt.views.models import MachineState, MachineView, OperationView, PlantView

Signal = Literal["go", "wait", "running", "down", "none"]
MOST_DOUBTS = 3


class WorkList(BaseModel):
    """What one machine is doing, and what it is to do next."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    machine: str
    state: MachineState
    signal: Signal
    """`go` only while a permit for the first waiting operation holds, and the machine is free."""
    reason: str
    running: list[OperationView]
    """Several when they share a load. Empty when it works on something that is in no order."""
    waiting: list[OperationView]
    more_waiting: int
    presumed_done: list[OperationView]
    """The latest that are taken to be finished, though nobody has said so."""


def work_lists(view: PlantView, most: int) -> list[WorkList]:
    """A list for each machine, with at most `most` waiting operations."""
    queues: dict[tuple[str, str], list[OperationView]] = defaultdict(list)
    for operation in sorted(view.operations, key=lambda each: each.start_ts):
        if operation.state != "done" or operation.presumed:
            queues[operation.machine, operation.state].append(operation)
    unfinished = {(op.job, op.operation): op for op in view.operations if op.state != "done"}
    lists = []
    for machine in view.machines:
        waiting, permit = queues[machine.id, "waiting"], machine.permit
        named = permit and (permit.job, permit.operation)
        waiting.sort(key=lambda each: (each.job, each.operation) != named)
        first, feeding = waiting[0] if waiting else None, _last_feeding(waiting, unfinished)
        signal, reason = _signal(machine, first, feeding, view.now_ts)
        lists.append(
            WorkList(
                machine=machine.id,
                state=machine.state,
                signal=signal,
                reason=reason,
                running=queues[machine.id, "running"],
                waiting=waiting[:most],
                more_waiting=max(0, len(waiting) - most),
                presumed_done=queues[machine.id, "done"][: -MOST_DOUBTS - 1 : -1],
            )
        )
    return lists


def _last_feeding(
    waiting: list[OperationView], unfinished: dict[tuple[str, int], OperationView]
) -> OperationView | None:
    """The operation that will deliver the last part of the next run, if one is still missing."""
    run = waiting[:1] + [op for op in waiting if op.load is not None and op.load == waiting[0].load]
    before = (unfinished.get((op.job, op.operation - 1)) for op in run if not op.transfer_quantity)
    return max(filter(None, before), key=lambda op: op.end_ts, default=None)


def _signal(
    machine: MachineView, first: OperationView | None, feeding: OperationView | None, now_ts: float
) -> tuple[Signal, str]:
    permit = machine.permit
    if machine.state == "down":
        return "down", f"{machine.id} is down, and gets no work until it is booked as up."
    if first is None:
        reason = "No further work is planned."
    elif (
        permit is None
        or permit.expires_ts <= now_ts
        or (permit.job, permit.operation) != (first.job, first.operation)
    ):
        permit, reason = None, f"shopwatt has not yet decided when {first.job} may start."
    else:
        reason = permit.reason
        if machine.state == "working" and first.start_ts > (first.earliest_ts or math.inf) + 60:
            reason = f"{first.job} waits until this run has finished."
        if feeding and feeding.machine != machine.id:
            missing = f"{feeding.job} has not come from {feeding.machine} yet."
            if permit.permit:
                reason += f" {missing}"
            elif feeding.end_ts > (first.earliest_ts or math.inf):
                reason = missing
    if machine.state == "working":
        pause = "The run is paused for a break. " if machine.paused else ""
        return "running", pause + (f"Next: {reason}" if first else reason)
    if first is None:
        return "none", reason
    return ("go" if permit and permit.permit else "wait"), reason
