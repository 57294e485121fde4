"""A roster as a resource's capacity: how many there are from each time on, or in each span."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from connectors.tables.cells import spelling
from connectors.tables.cells.table import Table, open_table
from connectors.tables.cells.words import WORDS, says, words
from connectors.tables.options import TableOptions
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.sheet import all_rows
from connectors.tables.orders.values import Values
from connectors.tables.questions import together
from twin.errors import InputError

Pairs = list[tuple[datetime | float, float]]


def read_capacity(path: Path, resource: str, options: TableOptions) -> tuple[Pairs, list[str]]:
    """The pairs, and what was assumed on the way. Spans that overlap add up. Raises InputError."""
    with open_table(path, options) as table:
        lines, cells = all_rows(table)
        columns = Columns(table.names, cells)
        start, end = _times(table, columns.all)
        amount = _amounts(table, columns.all, resource, start, end)
        # As for an order, a day with no time begins at 00:00 and ends at 24:00.
        start.role, amount.role = "release", "crew_size"
        if end:
            end.role = "due"
        values = Values(table, lines, columns)
        read = [values.of(column) for column in (start, amount, *filter(None, [end]))]
        if values.faults:
            raise together(list(values.faults.values()))
        for column, found in zip((start, amount, end), read, strict=False):
            if None in found and column:
                raise table.fault(lines[found.index(None)], column.index, "is empty")
        if len({type(moment) for moments in (read[0], *read[2:]) for moment in moments}) > 1:
            raise InputError("has both times and numbers of minutes; keep to one")
        pairs = _spans(table, lines, read, bool(end and end.clocks)) if end else _steps(read)
    return pairs, table.notes.warnings


def _times(table: Table, columns: list[Column]) -> tuple[Column, Column | None]:
    """The columns of starts and of any ends. Times of day may share one column of dates."""
    filled = [column for column in columns if column.values]
    dated = [column for column in filled if column.has_dates]
    clocks = [column for column in filled if all(map(spelling.is_clock, column.values))]
    if table.options.time_column:
        dated.insert(0, columns[table.require(table.options.time_column)])
    counted = WORDS["time"] | WORDS["start"] | WORDS["end"] | {"minute", "minutes"}
    found = list(dict.fromkeys(dated)) or [c for c in filled if says(c.name, counted)]
    if not found or found[0] in clocks:
        raise InputError(f"needs a column of dates and times; it has {table.listing()}")
    start = found[0]
    end = next((each for each in found[1:] if says(each.name, WORDS["end"])), None)
    if clocks:
        start.clocks = clocks[0]
    if len(clocks) > 1:
        end = end or replace(start)
        end.clocks = clocks[1]
    return start, end


def _amounts(table: Table, columns: list[Column], resource: str, *times: Column | None) -> Column:
    if table.options.column:
        return columns[table.require(table.options.column)]
    rest = [column for column in columns if column not in times]
    numeric = [column for column in rest if column.is_numeric]
    named = [column for column in rest if words(column.name) == words(resource)]
    if len(found := named or numeric) != 1:
        raise InputError(f"has {table.listing()}; say which holds the numbers with --column")
    for column in rest:
        if resource in column.values and len(column.values) > 1:
            cause = "lists several resources; give each a column or a table of its own"
            raise InputError(cause, place=table.label(column.index))
    return found[0]


def _steps(read: list[list[Any]]) -> Pairs:
    pairs = sorted(set(zip(read[0], read[1], strict=True)))
    if len(dict(pairs)) < len(pairs):
        raise InputError("gives two different numbers for one time")
    return pairs


def _spans(table: Table, lines: list[int], read: list[list[Any]], by_clock: bool) -> Pairs:
    changes, zone = defaultdict[Any, float](float), ZoneInfo(table.options.timezone or "UTC")
    for line, start, amount, end in zip(lines, *read, strict=True):
        if by_clock and end <= start:  # A night shift ends on the next day.
            end = (end + timedelta(days=1)).replace(tzinfo=zone)
        if end <= start:
            raise InputError("does not end after it begins", place=f"line {line}")
        changes[start] += amount
        changes[end] -= amount
    times = sorted(changes)
    totals = accumulate(changes[time] for time in times)
    return [(time, abs(round(total, 9))) for time, total in zip(times, totals, strict=True)]
