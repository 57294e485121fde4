"""The table that every standard format becomes, so that the same options and checks apply."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from connectors.tables.cells.numerals import Exact
from connectors.tables.cells.row_sources import Batches, Progress, RowSource


class IntervalValue(NamedTuple):
    """One value. A counter's reading has no end, and a missing value is empty."""

    line: int
    meter: str
    channel: str
    start: str
    end: str
    value: str
    """With a decimal point."""
    unit: str


def interval_source(
    description: str, intervals: Callable[[], Iterable[IntervalValue]], count: int, zone: str = ""
) -> RowSource:
    """`zone` is that of times without an offset, where the standard fixes it."""

    def batches(size: int, progress: Progress | None) -> Batches:
        unread, done = iter(intervals()), 0
        while some := list(islice(unread, size)):
            rows = [[*each[1:5], Exact(each.value), each.unit] for each in some]
            yield [each.line for each in some], rows
            done += len(some)
            if progress:
                progress(done / count)

    times = [f"{name} ({zone})" if zone else name for name in ("start", "end")]
    return RowSource(description, batches, names=["meter", "parameter", *times, "value", "unit"])
