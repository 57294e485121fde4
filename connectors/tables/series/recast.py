"""Tables that spread time over many columns, recast with a row per value and one time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import takewhile

from connectors.tables.cells.numerals import is_number
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.spelling import is_clock, is_compact, is_dated, take_apart
from connectors.tables.cells.table import Block, Table, is_total
from connectors.tables.cells.units import unit_in, without_unit

_FEWEST_TIMES_OF_DAY = 12
_PERIODS_A_DAY = (24, 25, 48, 50, 96, 100)
"""With and without the hour that autumn adds."""
_PERIOD = re.compile(r"(?i)(?:hh?|he|hr|hour|hora|stunde|s?p|period|qh?|interval)?[ _]?(\d{1,3})")
_PARTS_OF_TIME = (
    ("year", "jahr"),
    ("month", "monat"),
    ("day", "tag"),
    ("hour", "stunde"),
    ("minute",),
)


class _Recast(Table):
    def __init__(self, table: Table) -> None:
        super().__init__(table.source, table.header, table.options, table.notes)
        self._table, self.date_order = table, table.date_order


class _Joined(_Recast):
    """A table with columns for the year, month and day, and perhaps the hour and minute."""

    def __init__(self, table: Table, parts: list[int]) -> None:
        super().__init__(table)
        self._parts = parts
        self._kept = [n for n in range(len(table.names)) if n not in parts]
        self.names = ["date", *(table.names[n] for n in self._kept)]

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        form = "{}-{}-{} {}:{:0>2}" if len(self._parts) > 3 else "{}-{}-{}"
        for block in self._table.blocks(progress):
            times = list(map(form.format, *(map(str.strip, block.columns[n]) for n in self._parts)))
            yield Block(block.lines, [times, *(block.columns[n] for n in self._kept)])


class _Unfolded(_Recast):
    """A table with a column per time. `clocks` has each one's cell for the new column `title`."""

    def __init__(self, table: Table, clocks: dict[int, str], title: str) -> None:
        super().__init__(table)
        self._clocks = clocks
        self._kept = [
            n for n, name in enumerate(table.names) if n < min(clocks) and not unit_in(name)
        ]
        unit = unit_in(table.names[min(clocks)])
        # Often only the column with each row's total states the unit.
        self.titles = [*table.titles, *filter(is_total, table.names)]
        self.names = [table.names[n] for n in self._kept]
        self.names += [title, f"value ({unit.text})" if unit else "value"]

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        for block in self._table.blocks(progress):
            rows = [row for row in range(len(block)) for _ in self._clocks]
            kept = Block(block.lines, [block.columns[n] for n in self._kept]).take(rows)
            values = [block.columns[n][row] for row in range(len(block)) for n in self._clocks]
            clocks = list(self._clocks.values()) * len(block)
            yield Block(kept.lines, [*kept.columns, clocks, values])


def recast(table: Table) -> Table:
    """The table with a row per value and one time, which most tables already have."""
    found = (table.find(keys) for keys in _PARTS_OF_TIME)
    parts = [column for column in takewhile(lambda n: n is not None, found) if column is not None]
    if len(parts) >= 3 and not any(is_dated(cells[0]) for cells in table.sample.columns if cells):
        # An hour with no minute stays a column, as it may count from 1.
        return _Joined(table, parts if len(parts) == 5 else parts[:3])
    bare = dict(enumerate(map(without_unit, table.names)))
    clocks = {column: name for column, name in bare.items() if is_clock(name)}
    if len(clocks) >= _FEWEST_TIMES_OF_DAY:
        table.notes.found(
            f"each row is a day, with {len(clocks)} times of day as columns", step="table"
        )
        return _Unfolded(table, clocks, "time of day")
    if periods := _numbered_periods(table, bare):
        table.notes.found(
            f"each row is a day, with {len(periods)} numbered periods as columns", step="table"
        )
        return _Unfolded(table, periods, "period")
    times = {n: name for n, name in bare.items() if is_dated(name) and not is_number(name)}
    if len(times) >= 3:
        table.notes.found(f"each row is a series, with {len(times)} times as columns", step="table")
        return _Unfolded(table, times, "time")
    return table


def _numbered_periods(table: Table, bare: dict[int, str]) -> dict[int, str]:
    """Columns such as HH1 to HH48. Beside a time of day they would be numbered meters."""
    periods = {n: found[1] for n, name in bare.items() if (found := _PERIOD.fullmatch(name))}
    numbers = list(map(int, periods.values()))
    if len(numbers) not in _PERIODS_A_DAY or numbers[0] > 1:
        return {}
    cells = [cell for column in range(min(periods)) for cell in table.examples(column)]
    parts = take_apart([cell for cell in cells if is_compact(cell) or not is_number(cell)])
    is_daily = parts["form"].any() and not (parts["seconds"] > 0).any()
    in_order = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return periods if in_order and is_daily and not any(map(is_clock, cells)) else {}
