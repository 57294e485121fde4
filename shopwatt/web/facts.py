"""The bookings, corrections and pins that stand, as the actions that made them.

The controller keeps them, so they can be taken back after a restart too.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from connectors.storage.state.action_log import Booking, Deed
from shopwatt.views.models import FactView, OperationView, PlantView
from twin.control.inputs import Correction, Pin, Undo

ONE_BATCH_SECONDS = 30
"""The same booking for several orders within this time, on a batch machine, is one action."""
_PINS = ("pinned", "unpinned")
_WORDS = {
    "started": "the start of",
    "finished": "the finish of",
    "waiting": "“Not started” for",
    "pinned": "the pin of",
    "unpinned": "the freeing of",
    "down": "the breakdown of",
    "up": "the repair of",
}


class StandingAction(NamedTuple):
    """The first of an action's facts, the deed that it stands for, and what takes all back."""

    fact: FactView
    deed: Deed
    undoing: list[Undo]


def name_of(operation: OperationView) -> str:
    return f"{operation.job}, operation {operation.operation_id or operation.operation}"


def standing_actions(view: PlantView, batch_machines: Collection[str]) -> list[StandingAction]:
    """Newest first. Only the last word on an order, a pin or a machine can be taken back."""
    operations = {(each.job, each.operation): each for each in view.operations}
    latest: dict[object, tuple[FactView, OperationView | None]] = {}
    for fact in sorted(view.facts, key=lambda fact: fact.ts):
        operation = operations.get((fact.job or "", fact.operation or 0))
        if fact.type in ("down", "up"):
            latest["machine", fact.machine] = fact, None
        elif operation and fact.type not in _PINS and fact.type in _WORDS:
            latest["order", fact.job] = fact, operation
        elif operation and fact.type in _PINS and operation.state == "waiting":
            latest["pin", fact.job, fact.operation] = fact, operation
    actions: list[StandingAction] = []
    batches: dict[object, StandingAction] = {}
    for fact, operation in sorted(latest.values(), key=lambda each: each[0].ts):
        what = f"{_WORDS[fact.type]} {name_of(operation) if operation else fact.machine}"
        undo, alike = Undo(id=fact.id, what=what), (fact.machine, fact.type, fact.start_ts)
        if (batch := batches.get(alike)) and fact.ts - batch.fact.ts <= ONE_BATCH_SECONDS:
            batch.undoing.append(undo)
            continue
        actions.append(StandingAction(fact, _deed_of(fact, operation), [undo]))
        if fact.machine in batch_machines:
            batches[alike] = actions[-1]
    return actions[::-1]


def _deed_of(fact: FactView, operation: OperationView | None) -> Deed:
    named = operation.model_dump(include={"job", "operation", "operation_id"}) if operation else {}
    if fact.type == "waiting":
        return Correction(**named, state="waiting")
    if fact.type in _PINS:
        pinned = fact.type == "pinned"
        return Pin(**named, pinned=pinned, start_ts=fact.start_ts, machine=fact.machine)
    return Booking.model_validate(named | {"machine": fact.machine, "type": fact.type})
