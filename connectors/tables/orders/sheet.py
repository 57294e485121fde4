"""A sheet of orders or routings, read into rows of values by role."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel

from connectors.tables.cells.table import Table, is_total
from connectors.tables.cells.words import WORDS, words
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.roles import LENGTH_ROLES, ROLES
from connectors.tables.orders.settling import REMARK, UNUSED_FIGURES, settle
from connectors.tables.orders.values import Values
from connectors.tables.questions import ReaderQuestion, together
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError
from twin.model.scenario import MOST_OPERATIONS, Job, Routing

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


class SheetReading(BaseModel):
    """What sheets hold, and how they were read."""

    jobs: list[Job] = []
    """Written out for the scenario, as its own are."""
    routings: list[Routing] = []
    """Those of the routing sheet, and any that the scenario lists for other products."""
    finished_predecessors: list[str] = []
    """Orders that some job was to wait for, and that are no longer to do."""
    columns: list[ColumnReading] = []
    notes: list[str] = []
    """What the sheets show."""
    warnings: list[str] = []
    """What was assumed or left out, each after its file's name."""
    problem: str | None = None
    """In a preview, why the sheet is refused. There are then no jobs."""


class Row(dict[str, Any]):
    """One row's filled cells by their roles."""

    def __init__(self, sheet: Sheet, line: int) -> None:
        self.sheet, self.line = sheet, line
        self.needs: list[tuple[Column, Any]] = []
        """`needs` and `setup_needs` may come from several columns."""
        self.faults: list[ReaderQuestion] = []
        """Its cells that cannot be read. They matter only if the row is used."""

    def fault(
        self, at: str | Column | None, cause: str, meaning: str | None = None
    ) -> ReaderQuestion:
        """An error in this row and in a role's column, which another `meaning` of that may lift."""
        column = self.sheet.by_role.get(at) if isinstance(at, str) else at
        place = f"line {self.line}" + (f", column {column.name[:60]!r}" if column else "")
        answer = {"columns": {column.key: meaning}} if column and meaning else {}
        return self.sheet.source.owning(ReaderQuestion(cause, place=place, **answer))

    def note(self, text: str) -> None:
        """Count this row under a warning."""
        self.sheet.notes.count(text, 1, self.line)


class RowGroup(list[Row]):
    """The rows of one order, routing or operation. Earlier ones go first."""

    def __init__(self, name: str, rows: Iterable[Row] = ()) -> None:
        super().__init__(rows)
        self.name = name

    def all(self, role: str) -> list[Any]:
        """The different values that the rows have."""
        return list(dict.fromkeys(row[role] for row in self if role in row))

    def first(self, role: str, otherwise: Any = None) -> Any:
        return next((row[role] for row in self if role in row), otherwise)

    def one(self, role: str) -> Any:
        """The first value. Raises InputError if another row of its sheet disagrees."""
        first = next((row for row in self if role in row), None)
        for row in self:
            if first and row.sheet is first.sheet and row.get(role, first[role]) != first[role]:
                cause = f"differs from line {first.line}, which is {self.name!r} too"
                instead = {"quantity": "operation_quantity", "quantity_done": "operation_done"}
                may_differ = row.sheet.has_operations and role not in ("product", "weight")
                raise row.fault(role, cause, instead.get(role, "ignore") if may_differ else None)
        return first and first[role]

    def require_readable(self) -> None:
        """Raise the faults of all cells."""
        if faults := [row.sheet.source.owning(fault) for row in self for fault in row.faults]:
            raise together(faults)


class Sheet:
    """Orders, routings, or orders with their operations. Raises InputError."""

    def __init__(
        self, table: Table, source: SheetSource, plant: PlantNames, has_quantities: bool = False
    ) -> None:
        self.source, self.plant, self.notes, self._table = source, plant, table.notes, table
        self._lines, cells = all_rows(table)
        self.columns = Columns(table.names, cells)
        self.columns.name_roles(source, plant)
        settle(self.columns, source.key == "routings", has_quantities, plant, self.notes)
        self.by_role = {column.role: column for column in self.columns if column.role}
        self.has_operations = self.has("machine", "group")
        self.rows: list[Row] = []

    def has(self, *roles: str) -> bool:
        """Whether a column has one of these roles."""
        return not self.by_role.keys().isdisjoint(roles)

    def read_rows(self) -> None:
        """Fill `rows`, unless a column is missing or in question."""
        asked = [column for column in self.columns if column.question]
        if not any(column.answers for column in asked):  # An answer may supply what is missing.
            self._require_columns(asked)
        if asked:
            raise together(list(map(_question, asked)))
        values = Values(self._table, self._lines, self.columns)
        rows = {line: Row(self, line) for line in self._lines}
        for column in (each for each in self.columns if each.role):
            for row, value in zip(rows.values(), values.of(column), strict=True):
                if value is not None and column.role in ("needs", "setup_needs"):
                    row.needs.append((column, value))
                elif value is not None:
                    row[column.role or ""] = value
        for (line, _), fault in sorted(values.faults.items()):
            rows[line].faults.append(fault)
        self.rows = [row for row in rows.values() if row or row.needs or row.faults]
        for reason, text in (
            (REMARK, "taken for remarks, and not used"),
            (UNUSED_FIGURES, "dates or numbers that seem to ask nothing of a plan are not used"),
        ):
            if names := [repr(c.name[:60]) for c in self.columns if c.unused_because == reason]:
                self.notes.assumed(f"{text}: {', '.join(names[:30])}")

    def grouped(self, *by: str) -> list[RowGroup]:
        """The rows for each value of these roles. ERP systems name it only in its first row."""
        roles = list(filter(self.has, by))
        found: dict[tuple[str | None, ...], RowGroup] = {}
        key: tuple[str | None, ...] = (None,) * len(roles)
        is_nested = any(column.header.of_steps for column in self.columns)
        for row in self.rows:
            own = tuple(map(row.get, roles))
            if own[0] is None or (own[0] == key[0] and None in own):
                own = tuple(new or old for new, old in zip(own, key, strict=True))
            # Without operations there are no further rows that an empty cell could stand in.
            if not any(own) or not (self.has_operations or roles[0] in row):
                raise row.fault(roles[0], "is empty")
            group = found.setdefault(key := own, RowGroup(next(filter(None, own))))
            # A bill of materials has one quantity, which its operations' times are for.
            if is_nested and group and "base_quantity" in group[0]:
                row.setdefault("base_quantity", group[0]["base_quantity"])
            group.append(row)
        return list(found.values())

    def readings(self) -> list[ColumnReading]:
        """What each column was read as."""
        serves = {
            helper: f"the {what} of {column.name!r}"
            for column in self.by_role.values()
            for helper, what in ((column.units, "unit"), (column.clocks, "time of day"))
        }
        return [
            ColumnReading(
                sheet="routings" if self.source.key == "routings" else "orders",
                header=column.name,
                key=column.key,
                read_as=None if column.question else column.role or (serves.get(column) and "part"),
                meaning=_meaning(column) or serves.get(column) or column.unused_because or "",
                answers=[*column.answers, "ignore"] if column.question else [],
                examples=list(dict.fromkeys(filter(None, map(str.strip, column.cells[:50]))))[:3],
            )
            for column in self.columns
            if column.name or column.values
        ]

    def _require_columns(self, asked: list[Column]) -> None:
        of_routings, has_length = self.source.key == "routings", self.has(*LENGTH_ROLES)
        has_steps = self.has("operation", "sequence")
        if not self.has("job", *(("product", "routing") if of_routings else ())):
            missing = "product" if of_routings else "job"
        elif not self.has_operations and (of_routings or has_length or has_steps):
            missing = "machine"
        elif self.has_operations and not has_length:
            missing = "minutes"
        else:
            return
        spare = asked + [each for each in self.columns if each.unused_because == REMARK]
        meant = {spare[0].key if len(spare) == 1 else "its header": missing}
        cause = (
            f"{'a routing' if of_routings else 'an order'} sheet needs a column {missing!r}; it "
            f"has {self._table.listing()}. Add it, or say which one is meant.\n  In the scenario, "
            f"for example: {self.source.answered({'columns': meant}).line}"
        )
        if missing == "minutes" and not of_routings:
            machines = {each.key: "ignore" for each in self.columns.having("machine", "group")}
            line = self.source.answered({"columns": machines}).line
            cause += f"\n  In the scenario, if routings give the operations: {line}"
        raise InputError(cause)


def _question(column: Column) -> ReaderQuestion:
    choices = [f'"{each}" for {ROLES[each.split()[0]].meaning}' for each in column.answers]
    say = ", ".join([*(choices or ["what it means"]), 'or "ignore"'])
    answer = {column.key: (*column.answers, "ignore")[0]}
    return ReaderQuestion(
        f"column {column.key[:60]!r} {column.question}. Say {say}.", columns=answer
    )


def _meaning(column: Column) -> str | None:
    if column.question:
        return f"it {column.question}"
    if column.resource:
        return f"how many of {column.resource!r} it needs"
    if column.role == "minutes_each" and (column.header.pieces or 1) != 1:
        return f"the time for {column.header.pieces:g} pieces"
    return ROLES[column.role].meaning if column.role else None


def all_rows(table: Table) -> tuple[list[int], list[list[str]]]:
    """The lines and each column's cells, less rows of totals, groups' headings and remarks."""
    rows: list[tuple[int, Sequence[str]]] = []
    for block in table.blocks():
        rows += zip(block.lines, zip(*block.columns, strict=True), strict=True)
        if len(rows) > MOST_ROWS:
            raise InputError(f"has more than {MOST_ROWS:,} rows")
    kept, edges = list[tuple[int, Sequence[str]]](), {0}
    for line, cells in reversed(rows):
        filled, label = list(filter(None, map(str.strip, cells))), _lone_label(cells) or ""
        is_sum = is_total(label) or WORDS["sum"] & {*words(label)[:1], *words(label)[-1:]}
        is_remark = len(filled) == 1 and not re.fullmatch(r"\w\S*", filled[0])
        # A group's heading counts the rows down to the next one, and lacks what those all have.
        count = re.fullmatch(r".+ \(([1-9]\d{0,5})\)", "".join(filled[:1]))
        below = kept[-int(count[1]) :] if count and len(kept) - int(count[1]) in edges else []
        empty = (n for n, cell in enumerate(cells) if not cell.strip())
        lacks = (all(row[n].strip() for _, row in below) for n in empty)
        if (below and any(lacks)) or is_sum or is_remark or set(label) == {"*"}:
            edges.add(len(kept))
        else:
            kept.append((line, cells))
    kept.reverse()
    if skipped := sorted({line for line, _ in rows} - {line for line, _ in kept}):
        table.notes.count("rows of totals, groups or remarks are skipped", len(skipped), skipped[0])
    columns = [[row[n] for _, row in kept] for n in range(len(table.names))]
    return [line for line, _ in kept], columns


def _lone_label(row: Sequence[str]) -> str | None:
    """That of a row with empty cells and else only figures. An order for "Total Oil" has two."""
    filled = [text for cell in row if (text := cell.strip())]
    labels = [text for text in filled if not re.fullmatch(r"[-\d.,:' ]+\w{0,4}", text)]
    return labels[0] if len(labels) == 1 and len(filled) < len(row) else None
