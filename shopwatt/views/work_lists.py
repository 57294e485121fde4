"""Each machine's work, for the people at it. It is cut from the view of the plant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict

from shopwatt.views.models import MachineState, MachineView, OperationView, PlantView
from twin.control.messages import Permit
from twin.control.orders import Key
from twin.control.words import clock

Signal = Literal["go", "wait", "running", "down", "none"]


class WorkList(BaseModel):
    """What one machine is doing, and what it is to do next."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    machine: str
    state: MachineState
    signal: Signal
    """`go` only while the next run has a permit, its parts are there, and the machine is free."""
    reason: str
    running: list[OperationView]
    """Several when they share a load. Empty when it works on something that is in no order."""
    waiting: list[OperationView]
    more_waiting: int
    presumed_done: list[OperationView]
    """Those that are taken to be finished, though nobody has said so, the latest first."""


def work_lists(view: PlantView, most: int) -> list[WorkList]:
    """A list for each machine, with at most `most` waiting operations."""
    queues: dict[tuple[str, str], list[OperationView]] = defaultdict(list)
    for operation in sorted(view.operations, key=lambda each: each.start_ts):
        if operation.state != "done" or operation.presumed:
            queues[operation.machine, operation.state].append(operation)
    unsure = {(op.job, op.operation): op for queue in queues.values() for op in queue}
    at, lists = partial(clock, now_ts=view.now_ts, zone=ZoneInfo(view.timezone)), []
    for machine in view.machines:
        waiting, permit = queues[machine.id, "waiting"], machine.permit
        if permit and permit.expires_ts <= view.now_ts:
            permit = None
        if permit and permit.permit:
            for named in [op for op in waiting if _names(permit, op) and op.part_is_there]:
                first = _run_of(named, waiting)
                waiting = first + [op for op in waiting if all(op is not each for each in first)]
        run = _run_of(waiting[0], waiting) if waiting else []
        if permit and not any(_names(permit, op) for op in run):
            permit = None
        signal, reason = _signal(machine, run, permit, unsure, at)
        lists.append(
            WorkList(
                machine=machine.id,
                state=machine.state,
                signal=signal,
                reason=reason,
                running=queues[machine.id, "running"],
                waiting=waiting[:most],
                more_waiting=max(0, len(waiting) - most),
                presumed_done=queues[machine.id, "done"][::-1],
            )
        )
    return lists


def _names(permit: Permit, operation: OperationView) -> bool:
    return (permit.job, permit.operation) == (operation.job, operation.operation)


def _run_of(first: OperationView, waiting: list[OperationView]) -> list[OperationView]:
    return [first] if first.load is None else [op for op in waiting if op.load == first.load]


def _signal(
    machine: MachineView,
    run: list[OperationView],
    permit: Permit | None,
    unsure: dict[Key, OperationView],
    at: Callable[[float], str],
) -> tuple[Signal, str]:
    """`permit` is that of `run`, the next one. A time is given only as the list gives it."""
    if machine.state == "down":
        return "down", f"{machine.id} is down, and gets no work until it is reported repaired."
    missing = next((op for op in run if not op.part_is_there), None)
    subject = missing or next(iter(run), None)
    before = subject and unsure.get((subject.job, subject.operation - 1))
    if not run:
        reason = "No further work is planned."
    elif missing and before and before.state != "done" and before.machine != machine.id:
        reason = f"{before.job} has not come from {before.machine} yet."
    elif machine.state == "working":
        reason = f"{run[0].job} is expected to start at {at(run[0].start_ts)}."
    elif missing and (permit is None or permit.permit):
        reason = (
            f"{missing.job} is not ready for it yet, and is expected at {at(missing.start_ts)}."
        )
    elif permit:
        reason = permit.reason
        if permit.permit and before and before.state == "done":
            reason += f" Its part is presumed to have come from {before.machine}."
    else:
        reason = (
            f"{run[0].job} has no permit yet, and is expected to start at {at(run[0].start_ts)}."
        )
    if machine.state == "working":
        pause = "The run is paused for a break. " if machine.paused else ""
        return "running", pause + (f"Next: {reason}" if run else reason)
    if not run:
        return "none", reason
    return ("go" if permit and permit.permit and not missing else "wait"), reason
