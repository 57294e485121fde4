"""A sheet of orders or routings, read into rows of values by role."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from connectors.tables.cells.table import Table, is_total
from connectors.tables.orders import questions
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.roles import LENGTH_ROLES, ROLES
from connectors.tables.orders.unknown import UNKNOWN_TEXT
from connectors.tables.orders.values import Values
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError
from twin.model.scenario import MOST_OPERATIONS

MOST_ROWS = 2 * MOST_OPERATIONS


class ColumnReading(BaseModel):
    """What one column was read as."""

    sheet: str
    """`orders` or `routings`."""
    header: str
    key: str
    """What `columns` calls it: its header, or `column 7` if that is not unique."""
    read_as: str | None
    """Its role, as the scenario's `columns` would name it. `part`: it serves another column.
    Null: it is not used."""
    meaning: str
    """The role in words, or why the column is not used."""
    examples: list[str]
    answers: list[str] = []
    """If the sheet is refused until someone says what this column is, the likely answers."""


@dataclass
class Row:
    """One row's filled cells. `needs` and `setup_needs` may come from several columns."""

    line: int
    values: dict[str, Any]
    needs: list[tuple[Column, Any]]


class Sheet:
    """Orders, routings, or orders with their operations. Raises InputError."""

    def __init__(
        self,
        table: Table,
        source: SheetSource,
        plant: PlantNames,
        of_routings: bool = False,
        has_quantities: bool = False,
    ) -> None:
        self.source, self.notes, self._of_routings = source, table.notes, of_routings
        self._table = table
        self._lines, cells = all_rows(table)
        self.columns = Columns(table.names, cells, source)
        self.columns.name_roles(plant)
        questions.settle(self.columns, of_routings, has_quantities, plant, self.notes)
        self._by_role = {column.role: column for column in self.columns if column.role}
        self.has_operations = self.has("machine") or self.has("group")
        self.rows: list[Row] = []

    def read_rows(self) -> None:
        """Fill `rows`, unless a column is missing or in question."""
        self._require_columns(self._table)
        questions.refuse_open_questions(self.columns, self.source)
        values = Values(self._table, self._lines, self.columns, self.source)
        self.rows = self._rows(values, self._lines)
        unknown = [each for each in self.columns if each.unused_because == UNKNOWN_TEXT]
        if unknown:
            listed = ", ".join(repr(column.name[:60]) for column in unknown[:30])
            self.notes.assumed(f"taken for remarks, and not used: {listed}")

    def has(self, role: str) -> bool:
        """Whether a column has this role."""
        return role in self._by_role

    def column(self, role: str) -> Column:
        """The column with this role."""
        return self._by_role[role]

    def fault(self, row: Row, at: str | Column | None, cause: str) -> InputError:
        """An error in a row, and in the column of a role if the sheet has one."""
        column = self._by_role.get(at) if isinstance(at, str) else at
        place = f"line {row.line}" + (f", column {column.name[:60]!r}" if column else "")
        return InputError(cause, file=self.source.label, place=place)

    def line_for(self, at: str | Column, meaning: str = "ignore") -> str:
        """The scenario's line that gives a column another meaning."""
        column = self.column(at) if isinstance(at, str) else at
        return self.source.line_with(columns={self.columns.key_of(column): meaning})

    def readings(self) -> list[ColumnReading]:
        """What each column was read as."""
        serves = {
            helper: f"the {what} of {column.name!r}"
            for column in self.columns
            for helper, what in ((column.units, "unit"), (column.clocks, "time of day"))
            if helper and column.role
        }
        return [
            ColumnReading(
                sheet="routings" if self._of_routings else "orders",
                header=column.name,
                key=self.columns.key_of(column),
                read_as=column.role or ("part" if column in serves else None),
                meaning=_meaning(column) or serves.get(column) or column.unused_because or "",
                answers=[*column.answers, "ignore"] if column.question else [],
                examples=list(dict.fromkeys(filter(None, map(str.strip, column.cells[:50]))))[:3],
            )
            for column in self.columns
            if column.name or column.values
        ]

    def _require_columns(self, table: Table) -> None:
        has_length = any(map(self.has, LENGTH_ROLES))
        if self._of_routings and not any(map(self.has, ("job", "product", "routing"))):
            missing = "product"
        elif not self._of_routings and not self.has("job"):
            missing = "job"
        elif not self.has_operations and (self._of_routings or has_length or self.has("operation")):
            missing = "machine"
        elif self.has_operations and not has_length:
            missing = "minutes"
        else:
            return
        if any(each.question and each.answers for each in self.columns):
            return  # The answer may supply it.
        machine = self.columns.first("machine", "group")
        otherwise = ""
        if machine and missing == "minutes" and not self._of_routings:
            otherwise = f"\n  If routings give the operations, write: {self.line_for(machine)}"
        raise InputError(
            f"{'a routing' if self._of_routings else 'an order'} sheet needs a column "
            f"{missing!r}; it has {table.listing()}. Add it, or say in the scenario which one is "
            f"meant: {self.source.line_with(columns={self._spare_header(): missing})}{otherwise}"
        )

    def _spare_header(self) -> str:
        spare = [each for each in self.columns if each.question]
        spare += [each for each in self.columns if each.unused_because == UNKNOWN_TEXT]
        return self.columns.key_of(spare[0]) if len(spare) == 1 else "its header"

    def _rows(self, values: Values, lines: Sequence[int]) -> list[Row]:
        rows = [Row(line, {}, []) for line in lines]
        for column in self.columns:
            for row, value in zip(rows, values.of(column), strict=True) if column.role else ():
                if value is None:
                    continue
                if column.role in ("needs", "setup_needs"):
                    row.needs.append((column, value))
                else:
                    row.values[column.role or ""] = value
        return [row for row in rows if row.values or row.needs]


def _meaning(column: Column) -> str | None:
    if column.question:
        return f"it {column.question}"
    if column.resource:
        return f"how many of {column.resource!r} it needs"
    if column.role == "minutes_each" and (column.header.pieces or 1) != 1:
        return f"the time for {column.header.pieces:g} pieces"
    return ROLES[column.role].meaning if column.role else None


def all_rows(table: Table) -> tuple[list[int], list[list[str]]]:
    """The lines and each column's cells, less rows of totals and remarks."""
    lines: list[int] = []
    cells: list[list[str]] = [[] for _ in table.names]
    for block in table.blocks():
        for line, row in zip(block.lines, zip(*block.columns, strict=True), strict=True):
            if _is_aside(row):
                table.notes.count("rows of totals or remarks are skipped", 1, line)
                continue
            lines.append(line)
            for column, cell in zip(cells, row, strict=True):
                column.append(cell)
        if len(lines) > MOST_ROWS:
            raise InputError(f"has more than {MOST_ROWS:,} rows")
    return lines, cells


def _is_aside(row: Sequence[str]) -> bool:
    """A lone cell that could be an order's id is an order that lacks the rest, and no remark.

    A row of totals has its label and then only figures, so an order for "Total Oil" is none.
    """
    filled = [text for cell in row if (text := cell.strip())]
    if len(filled) == 1 and not re.fullmatch(r"\w\S*", filled[0]):
        return True
    labels = [text for text in filled if not re.fullmatch(r"[-\d.,:' ]+\w{0,4}", text)]
    is_sparse = len(filled) < len(row)
    return is_sparse and len(labels) == 1 and (is_total(labels[0]) or not labels[0].strip("*"))
