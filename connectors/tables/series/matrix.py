"""Tables with a row per day and a column per time of day."""

from __future__ import annotations

from collections.abc import Iterator

from connectors.tables.cells.sources import Progress
from connectors.tables.cells.spelling import is_clock
from connectors.tables.cells.table import Block, Table
from connectors.tables.cells.units import unit_in, without_unit

_FEWEST_TIMES_OF_DAY = 12


class _Unfolded(Table):
    """The same table with a row per value."""

    def __init__(self, table: Table, clocks: dict[int, str]) -> None:
        self.options, self.notes, self.titles = table.options, table.notes, table.titles
        self.separator = table.separator
        self._table, self._clocks = table, clocks
        self._kept = [
            n for n, name in enumerate(table.names) if n < min(clocks) and not unit_in(name)
        ]
        unit = unit_in(table.names[min(clocks)])
        self.names = [table.names[n] for n in self._kept]
        self.names += ["time of day", f"value ({unit.text})" if unit else "value"]

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        for block in self._table.blocks(progress):
            rows = [row for row in range(len(block)) for _ in self._clocks]
            kept = Block(block.lines, [block.columns[n] for n in self._kept]).take(rows)
            values = [block.columns[n][row] for row in range(len(block)) for n in self._clocks]
            clocks = list(self._clocks.values()) * len(block)
            yield Block(kept.lines, [*kept.columns, clocks, values])


def unfolded(table: Table) -> Table:
    """The table with a row per value if its columns are times of day, else as it is."""
    bare = enumerate(map(without_unit, table.names))
    clocks = {column: name for column, name in bare if is_clock(name)}
    if len(clocks) < _FEWEST_TIMES_OF_DAY:
        return table
    table.notes.found(f"each row is a day, with {len(clocks)} times of day as columns")
    return _Unfolded(table, clocks)
