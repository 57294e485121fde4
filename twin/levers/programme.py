"""A linear programme that is written in whole arrays, and solved by HiGHS."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twin.model.arrays import Floats, Ints

Values = Floats | float


class Optimum(NamedTuple):
    cost: float
    solution: Any

    def values(self, columns: Ints) -> Floats:
        return np.array(self.solution.col_value)[columns]

    def duals(self, rows: Ints) -> Floats:
        """What the cost rises by when the bounds of each row rise by one."""
        return np.array(self.solution.row_dual)[rows]


class LinearProgramme:
    """Minimises. Columns and rows are known by the index arrays that adding them returns."""

    def __init__(self) -> None:
        self._columns, self._rows = np.empty((3, 0)), np.empty((2, 0))
        self._entries: list[Floats] = []

    def columns(
        self, count: int, cost: Values = 0, least: Values = 0, most: Values = math.inf
    ) -> Ints:
        """Add `count` variables."""
        first = self._columns.shape[1]
        self._columns = np.hstack((self._columns, _stacked(count, cost, least, most)))
        return np.arange(first, first + count)

    def rows(self, count: int, least: Values = -math.inf, most: Values = math.inf) -> Ints:
        """Add `count` sums with their bounds."""
        first = self._rows.shape[1]
        self._rows = np.hstack((self._rows, _stacked(count, least, most)))
        return np.arange(first, first + count)

    def add(self, rows: Ints, columns: Ints, factors: Values = 1) -> None:
        """Add each of `columns`, times its factor, to the row beside it. No pair may repeat."""
        self._entries.append(np.array(np.broadcast_arrays(rows, columns, factors), dtype=float))

    def solve(self) -> Optimum:
        """The optimum, which the caller has made sure exists. Nothing can be added afterwards."""
        highs = self._highs
        highs.run()
        if (status := highs.modelStatusToString(highs.getModelStatus())) != "Optimal":
            raise ArithmeticError(f"HiGHS found no dispatch: {status}")
        found = highs.getSolution()
        return Optimum(highs.getObjectiveValue(), found)

    def fix(self, columns: Ints, values: Floats) -> None:
        """Give these columns other values. The next `solve` starts from the last optimum."""
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)

    @cached_property
    def _highs(self) -> Any:
        import highspy  # Only plants with a battery wait for this.

        rows, columns, factors = np.hstack(self._entries)
        order, count = np.argsort(columns, kind="stable"), self._columns.shape[1]
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        least, most = self._rows
        none = np.empty(0, np.int32)
        highs.addRows(len(least), least, most, 0, none, none, np.empty(0))
        starts = np.searchsorted(columns[order], np.arange(count)).astype(np.int32)
        cost, least, most = self._columns
        matrix = starts, rows[order].astype(np.int32), factors[order]
        highs.addCols(count, cost, least, most, len(order), *matrix)
        return highs


def _stacked(count: int, *values: Values) -> Floats:
    stacked = np.empty((len(values), count))
    for row, each in enumerate(values):
        stacked[row] = each
    return stacked
