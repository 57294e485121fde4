"""What a booking or a correction would do beyond what it says."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from shopwatt.views.models import OperationView, PlantView
from shopwatt.web.facts import name_of
from twin.control.words import clock, some, span_words


def implied_by(
    view: PlantView, run: Sequence[OperationView], state: str, machine: str
) -> Iterator[str]:
    """`run` is said to be in `state` on `machine`: one operation, or the members of a batch."""
    first, members = run[0], {each.job for each in run}
    for member in run:
        yield from _in_its_order(view, member, state)
    if state == "running":
        others = [
            name_of(each)
            for each in view.operations
            if (each.machine, each.state) == (machine, "running") and each.job not in members
        ]
        if others and first.state != "done":
            yield f"{some(others)} will no longer count as running on {machine}."
        elif others:
            yield f"{some(others)} will count as not started."
    if state != "waiting" and first.pinned and first.start_ts > view.now_ts + 60:
        when = clock(first.start_ts, view.now_ts, ZoneInfo(view.timezone))
        yield f"It is pinned at {when}, and that pin will be dropped."
    if state == "done" and first.state == "waiting":
        yield "It has not been seen to start."
    if state == "done" and first.state == "running":
        left_seconds = first.end_ts - view.now_ts
        if left_seconds > view.now_ts - first.start_ts:
            yield f"It was expected to run for another {span_words(left_seconds / 60)}."


def _in_its_order(view: PlantView, operation: OperationView, state: str) -> Iterator[str]:
    route = [each for each in view.operations if each.job == operation.job]
    if state != "waiting":
        passed = [op for op in route if op.operation < operation.operation and op.state != "done"]
        if operation.transfer_quantity and state == "running":  # It may overlap those before it.
            passed = [op for op in passed if op.state == "waiting"]
        if passed:
            yield f"{_listed(passed)} of {operation.job} will count as finished."
    if state != "done":
        begun = [op for op in route if op.operation > operation.operation and op.state != "waiting"]
        if begun:
            yield f"{_listed(begun)} of {operation.job} will count as not started."


def _listed(operations: Sequence[OperationView]) -> str:
    names = [f"{each.operation_id or each.operation} on {each.machine}" for each in operations]
    return f"Operation{'s' * (len(names) > 1)} {some(names, 8)}"
