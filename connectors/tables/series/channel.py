"""A series' rows as they were gathered, before their times and values are interpreted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.units import Unit
from connectors.tables.series.layout import TableLayout
from connectors.tables.series.scratch import ScratchRows
from twin.errors import InputError
from twin.model.arrays import Floats


@dataclass(eq=False)
class Channel:
    """One column of values, in the rows that have these `labels` in the layout's keys."""

    layout: TableLayout
    labels: tuple[str, ...]
    column: int
    unit: Unit
    rows: ScratchRows
    name: str = ""
    sign: int = 1
    fault: InputError | None = None
    """What stopped its reading. That matters only if the series is chosen."""

    @property
    def description(self) -> str:
        """Its header and labels, which may say what kind of values these are."""
        return " ".join((*self.labels[1:], self.layout.table.names[self.column]))

    @cached_property
    def step_seconds(self) -> float:
        """The usual time between its first rows."""
        return usual_step(next(self.rows.windows())["wall"])

    def count(self, text: str, rows: NDArray[np.void]) -> None:
        """Note these rows, if there are any."""
        if len(rows):
            self.layout.table.notes.count(text, len(rows), int(rows["line"].min()))

    def contradicts(self, other: Channel) -> bool:
        """Whether the two often have different values for one time, as two meters would."""
        mine, theirs = (next(each.rows.windows()) for each in (self, other))
        _, own, others = np.intersect1d(mine["wall"], theirs["wall"], return_indices=True)
        differing = int((mine["value"][own] != theirs["value"][others]).sum())
        return differing > 0.1 * min(len(mine), len(theirs))


def usual_step(times: Floats) -> float:
    """The median time between distinct times in any order, or 0."""
    steps = np.diff(np.sort(times, kind="stable"))
    steps = steps[steps > 0]
    middle = (len(steps) - 1) // 2
    return float(np.partition(steps, middle)[middle]) if len(steps) else 0.0
