"""Holds the rows that have no time against the sum of the readings above them."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from connectors.tables.cells.numerals import readings_of
from connectors.tables.cells.table import Block
from connectors.tables.cells.words import WORDS, says
from connectors.tables.series.layout import TableLayout
from twin.model.arrays import Floats, Ints


class StatedTotals:
    """Follows one table, block by block."""

    def __init__(self, layout: TableLayout) -> None:
        self._layout = layout
        self._read: defaultdict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        self._marks: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        """For each column, its sum over the earlier blocks and down to the last total; its peak."""

    def add(self, column: int, lines: Ints, values: Floats) -> None:
        """Some readings of the current block."""
        self._read[column].append((lines, values))
        self._marks[column][2] = np.nanmax(values, initial=self._marks[column][2])

    def others(self, block: Block, rows: Ints) -> list[int]:
        """Those of the block's `rows` that are not shown to be totals. This ends the block."""
        others = [row for row in rows.tolist()[:200] if not self._is_total(block, row)]
        for column, parts in self._read.items():
            self._marks[column][0] += sum(np.nansum(values) for _, values in parts)
        self._read.clear()
        return others + rows.tolist()[200:]

    def _is_total(self, block: Block, row: int) -> bool:
        table, line = self._layout.table, block.lines[row]
        cells, are_sums, are_peaks = [column[row].strip() for column in block.columns], [], []
        for column, marks in self._marks.items():
            if stated := [v for v in readings_of(cells[column]) if v > 0]:
                parts = self._read[column]
                above = marks[0] + sum(np.nansum(values[lines < line]) for lines, values in parts)
                are_sums.append(np.isclose([[above], [above - marks[1]]], stated, 0.002).any())
                are_peaks.append(marks[2] in stated)
                marks[1] = above
        is_bare = not any(cells[n] for n in self._layout.times.columns)
        is_labelled = says(" ".join(cells), WORDS["sum"])
        if (is_bare or is_labelled) and any(are_sums):
            table.notes.found("the readings add up to the total below them", step="checks")
        elif is_labelled and are_sums and not (table.options.column or self._layout.keys):
            table.notes.count("totals differ from the sum of the readings above them", 1, line)
        is_peak_row = sum(map(bool, cells)) > len(are_peaks) and set(are_peaks) == {True}
        return is_bare and (any(are_sums) or is_peak_row)
