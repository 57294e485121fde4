"""Holds the rows that have no time against the sum of the readings above them."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.table import Block
from connectors.tables.cells.words import WORDS, says
from connectors.tables.series.layout import TableLayout
from twin.model.arrays import Floats, Ints


class StatedTotals:
    """Follows one table, block by block."""

    def __init__(self, layout: TableLayout) -> None:
        self._layout, self._notes = layout, layout.table.notes
        self._read: defaultdict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        self._marks: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
        """For each column, its sum over the earlier blocks, and down to the last total."""

    def add(self, column: int, lines: Ints, values: Floats) -> None:
        """Some readings of the current block."""
        self._read[column].append((lines, values))

    def others(self, block: Block, rows: Ints) -> list[int]:
        """Those of the block's `rows` that are not shown to be totals. This ends the block."""
        others = [row for row in rows.tolist()[:200] if not self._is_total(block, row)]
        for column, parts in self._read.items():
            self._marks[column][0] += sum(np.nansum(values) for _, values in parts)
        self._read.clear()
        return others + rows.tolist()[200:]

    def _is_total(self, block: Block, row: int) -> bool:
        table, line, agreeing = self._layout.table, block.lines[row], []
        trials = [table.answered({"skip_bad": True, "decimal": m}) for m in ("point", "comma")]
        for column in self._read.keys() | self._marks.keys():
            marks, parts = self._marks[column], self._read[column]
            above = marks[0] + sum(np.nansum(values[lines < line]) for lines, values in parts)
            sums, cell = np.array([above, above - marks[1]]), block.columns[column][row]
            for trial in trials:  # A total is often the one number that groups its thousands.
                numbers = Numbers(trial, column, lambda _: 1.0, may_skip=True)
                if (stated := numbers.read([cell], [line])[0]) > 0:
                    agreeing.append(bool(np.isclose(sums, stated, rtol=0.002).any()))
                    marks[1] = above
        cells = [column[row].strip() for column in block.columns]
        if any(agreeing) and not any(cells[n][:1].isdigit() for n in self._layout.times.columns):
            self._notes.found("the readings add up to the total below them", step="checks")
            return True
        is_whole = not (table.options.column or self._layout.keys)
        if is_whole and agreeing and not any(agreeing) and says(" ".join(cells), WORDS["sum"]):
            self._notes.count("totals differ from the sum of the readings above them", 1, line)
        return False
