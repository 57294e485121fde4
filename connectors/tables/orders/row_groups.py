"""Gathers the rows of each order or routing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.routes import Route
from connectors.tables.orders.sheet import Row, Sheet


@dataclass
class RowGroup:
    """The rows of one order or routing."""

    sheet: Sheet
    name: str
    rows: list[Row] = field(default_factory=list)

    def values(self, role: str) -> list[Any]:
        """The different values that its rows have."""
        return list(dict.fromkeys(row.values[role] for row in self.rows if role in row.values))

    def value(self, role: str) -> Any:
        """The one value that its rows have, or None. Raises InputError if they disagree."""
        values = self.values(role)
        if len(values) > 1:
            row = next(row for row in self.rows if row.values.get(role) == values[1])
            cause = (
                f"differs from an earlier row of {self.name!r}, which begins on line "
                f"{self.rows[0].line}"
            )
            if role not in ("product", "weight"):
                instead = "operation_quantity" if role == "quantity" else "ignore"
                is_of_steps = self.sheet.has_operations
                line = self.sheet.line_for(role, instead)
                cause += f"\n  If it is given for each operation, write: {line}" * is_of_steps
            raise self.sheet.fault(row, role, cause)
        return values[0] if values else None

    def route(self, plant: PlantNames) -> Route:
        """Its operations."""
        return Route(self.sheet, self.rows, plant)


def row_groups(sheet: Sheet, by: Sequence[str]) -> list[RowGroup]:
    """A group for each value of these roles. ERP systems name it only in its first row."""
    by = [role for role in by if sheet.has(role)]
    found: dict[tuple[str | None, ...], RowGroup] = {}
    key: tuple[str | None, ...] = (None,) * len(by)
    # A bill of materials has one quantity, which its operations' times are for.
    is_nested = any(column.header.of_steps for column in sheet.columns)
    for row in sheet.rows:
        own = tuple(row.values.get(role) for role in by)
        if own[0] is None or (own[0] == key[0] and None in own):
            own = tuple(new or old for new, old in zip(own, key, strict=True))
        # Without operations there are no further rows that an empty cell could stand in.
        if not any(own) or (not sheet.has_operations and by[0] not in row.values):
            raise sheet.fault(row, by[0], "is empty")
        key = own
        if key not in found:
            found[key] = RowGroup(sheet, next(filter(None, key)))
        elif is_nested and "base_quantity" in (first := found[key].rows[0].values):
            row.values.setdefault("base_quantity", first["base_quantity"])
        found[key].rows.append(row)
    return list(found.values())
