"""Sorts the rows of one order or routing into operations, and puts those in their order."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from connectors.tables.orders.plant_names import loosely, split_names
from connectors.tables.orders.roles import LENGTH_ROLES, stage_of
from connectors.tables.orders.sheet import Row, RowGroup

_NUMBERED = re.compile(r"(\D*)(\d{1,9}(?:[.,]\d{1,9})?)")
_OF_A_STEP = (*LENGTH_ROLES, "operation", "machine", "group", "away_days")
_CHOICES = ("machine", "group", "kw", "kwh", "profile_kw", "speed", "mode", "idle_after_kw")


def steps_of(
    rows: RowGroup, is_order: Callable[[str], bool]
) -> tuple[list[RowGroup], list[tuple[Row, str]]]:
    """The operations, each with a row for every alternative, and what else they wait for."""
    own = [row for row in rows if not row.keys().isdisjoint(_OF_A_STEP)]
    own = [row for row in own if row.sheet is own[0].sheet]
    codes = [_NUMBERED.fullmatch(label) for label in RowGroup("", own).all("operation")]
    is_numbered = all(codes) and len({code[1].casefold() for code in codes if code}) == 1
    numbers = {c[0]: float(c[2].replace(",", ".")) for c in codes if c and is_numbered}
    steps = _in_sequence(_gathered(own, numbers), numbers)
    by_name = {loosely(n): s for s in steps for n in (s.first("operation_name"), s.name) if n}
    earlier: dict[int, set[int]] = {id(step): set() for step in steps}
    step_of, others = {id(row): step for step in steps for row in step}, []
    for row in (row for row in rows if "after" in row):
        cell, step = row["after"], step_of.get(id(row))
        is_one = is_order(cell) or loosely(cell) in by_name or not step
        for name in [cell] if is_one else split_names(cell):
            # Odoo shows a work order as "WH/MO/00012 - Cutting".
            awaited = by_name.get(loosely(name)) or by_name.get(loosely(name.split(" - ")[-1]))
            if step and awaited and awaited is not step and not is_order(name):
                earlier[id(step)].add(id(awaited))
            else:
                others.append((row, name))
    ordered = [] if any(earlier.values()) else steps
    while len(ordered) < len(steps):
        waiting = [step for step in steps if id(step) in earlier]
        if not (ready := [step for step in waiting if not earlier[id(step)] & earlier.keys()]):
            raise waiting[0][0].fault("after", "these operations wait for each other")
        ordered.append(ready[0])
        del earlier[id(ready[0])]
    _hold_against_starts(ordered, is_stated=ordered is not steps or bool(numbers))
    return ordered, others


def _gathered(rows: list[Row], numbers: dict[str, float]) -> list[RowGroup]:
    """Rows with one number are alternatives. A name may come again, so only neighbours are."""
    steps, by_number, step = list[RowGroup](), dict[float, RowGroup](), None
    for row in rows:
        label, mode = row.get("operation"), row.get("mode", "1")
        if not row.sheet.has("operation"):
            if not mode.isdecimal():
                raise row.fault("mode", "names alternatives, so a column 'operation' is needed too")
            step = step if mode.lstrip("0") not in ("", "1") else None
        elif label is None and step is None:
            raise row.fault("operation", "is empty")
        elif label in numbers:
            step = by_number.get(numbers[label])
        elif label and step and not (label == step.name and _is_alternative(row, step)):
            step = None
        if step is None:
            steps.append(step := RowGroup(label or ""))
            by_number[numbers.get(step.name, -1)] = step
        elif "mode" not in row and row != step[0]:
            _require_alternative(row, step)
        step.append(row)
    return steps


def _is_alternative(row: Row, step: RowGroup) -> bool:
    """Of neighbours with one name. On one machine at one power, the step is done twice."""
    is_in_place = row.get("sequence", step.first("sequence")) == step.first("sequence")
    return is_in_place and all(_differs(row, other, *_CHOICES) for other in step)


def _require_alternative(row: Row, step: RowGroup) -> None:
    """Work must not vanish because two different steps share a number."""
    shared = f"operation {step.name} is on line {step[0].line} too"
    for role in ("operation_name", "sequence"):
        if row.get(role, step.first(role)) != step.first(role):
            cause = "Give each operation its own number or, if they are alternatives, ignore it"
            raise row.fault(role, f"{shared}, where this column differs. {cause}", "ignore")
    for other in step:
        if _differs(row, other, *LENGTH_ROLES) and not _differs(row, other, *_CHOICES):
            cause = f"{shared}, on the same machine; give each operation its own number"
            raise row.fault("operation", cause)


def _differs(row: Row, other: Row, *roles: str) -> bool:
    return row.needs != other.needs or any(row.get(role) != other.get(role) for role in roles)


def _in_sequence(steps: list[RowGroup], numbers: dict[str, float]) -> list[RowGroup]:
    """By sequence, then by number, or else by how far each has come and when it starts."""
    sequence = [step.first("sequence") for step in steps]
    by_sequence = None not in sequence and len(set(sequence)) > 1
    starts, stages = _starts(steps), [stage_of(step.first("status", "")) for step in steps]
    # An operation that waits is known to come later only beside one that is said to be ready.
    ranks = {"finished": 0, "started": 1, "waiting": 3 if "ready" in stages else 2}

    def place(at: int) -> tuple[Any, ...]:
        stage = ranks.get(stages[at] or "", 2)
        within = (numbers[steps[at].name],) if numbers else (stage, starts[at] if starts else 0)
        return (sequence[at] if by_sequence else 0, *within)

    order = sorted(range(len(steps)), key=place)
    if numbers and by_sequence and min(sequence) == 0 and len(set(sequence)) < len(sequence):
        cause = (
            "begins a parallel or alternative sequence, but an order has one route. Make it an "
            "order of its own, or ignore the column to run all operations by their numbers"
        )
        raise next(steps[at] for at in order if sequence[at])[0].fault("sequence", cause, "ignore")
    for one, other in () if numbers else pairwise(order):
        row, is_apart = steps[other][0], steps[other][0].line - steps[one][-1].line > 1
        if by_sequence and sequence[one] == sequence[other]:
            row.note("operations that share a sequence number run one after the other")
        elif not by_sequence and other < one:
            row.note("operations are put in the order of their statuses and starts")
        elif is_apart and place(one) == place(other) and not row.sheet.has("after"):
            row.note("operations with no number are taken in the order of their scattered rows")
    return [steps[at] for at in order]


def _starts(steps: list[RowGroup]) -> list[Any]:
    """When each is to start, if the sheet tells that of all."""
    for role in ("planned_start", "start_date", "started"):
        starts = [step.first(role) for step in steps]
        if None not in starts and len(set(map(type, starts))) == 1:
            return starts
    return []


def _hold_against_starts(steps: list[RowGroup], is_stated: bool) -> None:
    steps = [s for s in steps if stage_of(s.first("status", "")) not in ("finished", "started")]
    starts = _starts(steps)
    for step, (before, start) in zip(steps[1:], pairwise(starts), strict=False):
        if start < before and (is_stated or step.first("sequence") is not None):
            step[0].note("operations start before the one that precedes them in the route")
        elif start < before:
            cause = "waits for an operation that starts later; add a column 'sequence'"
            raise step[0].fault("status", cause)
