"""The rows of one order or routing as a route: its operations in order, with their waits."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from connectors.tables.cells.words import words
from connectors.tables.orders import roles
from connectors.tables.orders.headers import take_apart
from connectors.tables.orders.modes import modes_of
from connectors.tables.orders.plant_names import PlantNames, loosely, split_names
from connectors.tables.orders.sheet import Row, Sheet
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Mode, Operation

_NUMBERED = re.compile(r"(\D*)(\d{1,9}(?:[.,]\d{1,9})?)")
_OF_A_STEP = (*roles.LENGTH_ROLES, "operation", "machine", "group")
_POWER = ("kw", "kwh", "profile_kw", "speed", "mode", "idle_after_kw")


@dataclass(eq=False)
class _Step:
    """One operation. Each of its rows is an alternative."""

    label: str | None
    number: float | None
    rows: list[Row] = field(default_factory=list)

    def value(self, role: str) -> Any:
        return next((row.values[role] for row in self.rows if role in row.values), None)


class Route:
    """The operations that some rows describe. Raises InputError."""

    def __init__(self, sheet: Sheet, rows: Sequence[Row], plant: PlantNames) -> None:
        self._sheet, self._plant = sheet, plant
        rows = [row for row in rows if not row.values.keys().isdisjoint(_OF_A_STEP)]
        self._steps = self._in_sequence(self._gather(rows))

    def __bool__(self) -> bool:
        return bool(self._steps)

    def follow_links(self, is_order: Callable[[str], bool]) -> list[tuple[Row, str]]:
        """Put each operation after those that it waits for, and give back the other names."""
        by_name = {
            loosely(name): step
            for step in self._steps
            for name in (step.value("operation_name"), step.label)
            if name
        }
        others: list[tuple[Row, str]] = []
        earlier: dict[_Step, set[_Step]] = {step: set() for step in self._steps}
        for step in self._steps:
            for row in step.rows:
                cell = row.values.get("after", "")
                is_one = is_order(cell) or loosely(cell) in by_name
                for name in [cell] if is_one else split_names(cell):
                    # Odoo shows a work order as "WH/MO/00012 - Cutting".
                    own = by_name.get(loosely(name)) or by_name.get(loosely(name.split(" - ")[-1]))
                    if own and own is not step and not is_order(name):
                        earlier[step].add(own)
                    else:
                        others.append((row, name))
        if any(earlier.values()):
            self._steps = []
            while earlier:
                ready = next(
                    (s for s, waits in earlier.items() if not waits & earlier.keys()), None
                )
                if ready is None:
                    row = next(iter(earlier)).rows[0]
                    raise self._sheet.fault(row, "after", "these operations wait for each other")
                self._steps.append(ready)
                del earlier[ready]
        return others

    def operations(self, quantity: float | None = None, done: float = 0) -> list[Operation]:
        """Those that are still to do. The waits of a step that is left out pass to the next."""
        kept: list[tuple[_Step, dict[str, Any]]] = []
        least, most = 0.0, None
        for step, name in zip(self._steps, self._ids(), strict=True):
            before = max(self._one(step, "min_wait_minutes") or 0, step.value("queue_minutes") or 0)
            limits = [self._one(step, "max_wait_minutes"), most]
            least, most = least + before, min((m for m in limits if m is not None), default=None)
            if self._is_finished(step, quantity):
                least, most = 0.0, None
                continue
            if keys := self._keys(step, quantity, done):
                waits = {"min_wait_minutes": least, "max_wait_minutes": most if kept else None}
                kept.append((step, keys | waits | {"id": name}))
                least, most = 0.0, None
            else:
                self._sheet.notes.count(
                    "steps that take no time are left out", 1, step.rows[0].line
                )
            least += sum(step.value(role) or 0 for role in ("wait_after_minutes", "move_minutes"))
            most = step.value("max_wait_after_minutes") or most
        if least and kept:
            cause = "a wait after an order's last operation is not planned"
            self._sheet.notes.count(cause, 1, self._steps[-1].rows[0].line)
        if all(keys["id"] == str(number) for number, (_, keys) in enumerate(kept, 1)):
            kept = [(step, keys | {"id": None}) for step, keys in kept]
        return [self._operation(step, keys) for step, keys in kept]

    def _gather(self, rows: Sequence[Row]) -> list[_Step]:
        """Rows with one number are alternatives. A name may come again, so only neighbours are."""
        labels = {row.values["operation"] for row in rows if "operation" in row.values}
        coded = [_NUMBERED.fullmatch(label) for label in labels]
        is_numbered = all(coded) and len({code[1].casefold() for code in coded if code}) == 1
        numbers = {code[0]: float(code[2].replace(",", ".")) for code in coded if code}
        steps: list[_Step] = []
        by_number: dict[float, _Step] = {}
        step = None
        for row in rows:
            label = row.values.get("operation")
            if not self._sheet.has("operation"):
                step = step if self._is_further_mode(row) else None
            elif label is None and step is None:
                raise self._sheet.fault(row, "operation", "is empty")
            elif label is not None and is_numbered:
                step = by_number.get(numbers[label])
            elif label is not None and not (step and _is_alternative(row, step)):
                step = None
            if step is None:
                steps.append(
                    step := _Step(label, numbers[label] if is_numbered and label else None)
                )
                if step.number is not None:
                    by_number[step.number] = step
            else:
                self._require_alternative(row, step)
            step.rows.append(row)
        return steps

    def _is_further_mode(self, row: Row) -> bool:
        mode = row.values.get("mode", "1")
        if not mode.isdecimal():
            cause = "names alternatives, so the sheet needs a column 'operation' too"
            raise self._sheet.fault(row, "mode", cause)
        return mode.lstrip("0") not in ("", "1")

    def _require_alternative(self, row: Row, step: _Step) -> None:
        """Work must not vanish because two different steps share a number."""
        first, sheet = step.rows[0], self._sheet
        if "mode" in row.values or row.values == first.values:
            return
        shared = f"operation {step.label} is on line {first.line} too"
        for role in ("operation_name", "sequence"):
            if row.values.get(role, step.value(role)) != step.value(role):
                cause = (
                    f"{shared}, where this column differs. Give each operation its own number; if "
                    f"they are alternatives, write {sheet.line_for(role)}"
                )
                raise sheet.fault(row, role, cause)
        for other in step.rows:
            if _differs(row, other, *roles.LENGTH_ROLES) and not _has_choice(row, other):
                cause = f"{shared}, on the same machine; give each operation its own number"
                raise sheet.fault(row, "operation", cause)

    def _in_sequence(self, steps: list[_Step]) -> list[_Step]:
        """By sequence if that tells, then by number, then as the rows stand."""
        sequence = [step.value("sequence") for step in steps]
        is_numbered = all(step.number is not None for step in steps)
        steps_by_number = sorted(steps, key=lambda step: step.number or 0) if is_numbered else steps
        if None in sequence or len(set(sequence)) < 2:
            return steps_by_number
        ordered = sorted(steps_by_number, key=lambda step: step.value("sequence"))
        for one, other in pairwise(ordered):
            if one.value("sequence") == other.value("sequence") and not is_numbered:
                cause = "operations that share a sequence number run one after the other"
                self._sheet.notes.count(cause, 1, other.rows[0].line)
        if is_numbered and min(sequence) == 0 and len(set(sequence)) < len(sequence):
            cause = (
                "begins a parallel or alternative sequence, but an order has one route. Make it "
                "an order of its own, or to run all operations by their numbers write "
                + self._sheet.line_for("sequence")
            )
            row = next(step for step in ordered if step.value("sequence")).rows[0]
            raise self._sheet.fault(row, "sequence", cause)
        return ordered

    def _ids(self) -> list[str | None]:
        """A name that comes again in a route is counted: Wash, Wash (2)."""
        seen: Counter[str] = Counter()
        ids: list[str | None] = []
        for step in self._steps:
            seen[key := loosely(step.label or "")] += 1
            ids.append(step.label and (step.label + f" ({seen[key]})" * (seen[key] > 1)))
        return ids

    def _is_finished(self, step: _Step, quantity: float | None) -> bool:
        row, made = step.rows[0], step.value("operation_done")
        wanted = step.value("operation_quantity") or quantity
        if made and not wanted:
            cause = (
                f"needs a quantity to count from; or write {self._sheet.line_for('operation_done')}"
            )
            raise self._sheet.fault(row, "operation_done", cause)
        finished = is_finished(self._sheet, step.value("status")) or (made and made >= wanted)
        if finished:
            self._sheet.notes.count("finished or stopped operations are left out", 1, row.line)
        return bool(finished)

    def _keys(self, step: _Step, quantity: float | None, done: float) -> dict[str, Any]:
        def rank(row: Row) -> int:
            mode = row.values.get("mode", "")
            return int(mode[:9]) if mode.isdecimal() else step.rows.index(row) + 1

        modes: list[Mode] = []
        planned_mode = None
        for row in sorted(step.rows, key=rank):
            if "planned_start" in row.values and planned_mode is None:
                centres = self._plant.work_centres
                planned_mode = 1 + sum(len(centres.get(mode.machine, "1")) for mode in modes)
            found = modes_of(self._sheet, row, self._plant, quantity, done)
            modes += [mode for mode in found if mode not in modes]
        keys = {role: self._one(step, role) for role in ("planned_start", "pinned")}
        return keys | {"modes": modes, "planned_mode": planned_mode} if modes else {}

    def _one(self, step: _Step, role: str) -> Any:
        value = step.value(role)
        for row in step.rows[1:]:
            if row.values.get(role, value) != value:
                cause = f"differs from line {step.rows[0].line}, which is the same operation"
                raise self._sheet.fault(row, role, cause)
        return value

    def _operation(self, step: _Step, keys: dict[str, Any]) -> Operation:
        try:
            return validate(Operation, {k: value for k, value in keys.items() if value is not None})
        except InputError as error:
            raise self._sheet.fault(step.rows[0], None, str(error)) from None


def is_finished(sheet: Sheet, status: str | None) -> bool:
    """Whether a status says that the work is done, cancelled or stopped."""
    if status is None:
        return False
    if take_apart(status).gist in roles.FINISHED_STATES:
        return True
    if not roles.SAP_FINISHED_STATES.isdisjoint(status.split()):
        return True
    if roles.OPEN_STATE_WORDS.isdisjoint(words(status)):
        sheet.notes.assumed(f"the status {status[:40]!r} is not known, and is read as still to do")
    return False


def _is_alternative(row: Row, step: _Step) -> bool:
    """Of neighbours with one name. On one machine at one power, the step is done twice."""
    if row.values["operation"] != step.label:
        return False
    if row.values.get("sequence", step.value("sequence")) != step.value("sequence"):
        return False
    return all(_has_choice(row, other) for other in step.rows)


def _has_choice(row: Row, other: Row) -> bool:
    return _differs(row, other, "machine", "group", *_POWER) or row.needs != other.needs


def _differs(row: Row, other: Row, *of_roles: str) -> bool:
    return any(row.values.get(role) != other.values.get(role) for role in of_roles)
