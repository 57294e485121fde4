"""One pass over a table, which sorts its rows into series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import accumulate
from typing import IO

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells import words
from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.table import Block, as_name, is_total
from connectors.tables.cells.units import Unit, is_reactive
from connectors.tables.cells.zones import DAY
from connectors.tables.series.channel import Channel
from connectors.tables.series.choice import NO_FIT, Choice, fit
from connectors.tables.series.layout import TableLayout
from connectors.tables.series.naming import name_texts
from connectors.tables.series.scratch import ScratchRows
from connectors.tables.series.stated_totals import StatedTotals
from connectors.tables.series.value_columns import channel_codes
from connectors.tables.series.value_units import ValueUnits, scale
from twin.errors import InputError
from twin.model.arrays import Floats, Ints

MOST_SERIES = 10_000

Labels = tuple[str, ...]


class Gatherer:
    """Reads the table once. `fallback` is the unit of values that have none."""

    def __init__(
        self, layout: TableLayout, choice: Choice, file: IO[bytes], fallback: Unit | None
    ) -> None:
        self.layout, self.units = layout, ValueUnits(layout, fallback)
        self.outermost: Floats = np.empty(0)
        """The two earliest and the two latest times, also of rows with no value."""
        self._table, self._choice, self._file = layout.table, choice, file
        self._channels: dict[tuple[Labels, int], Channel | None] = {}
        self._numbers = cache(lambda n, unit: Numbers(self._table, n, partial(scale, unit), True))
        self._labels_above = dict.fromkeys(_named_once(layout), "")
        self._codes = [channel_codes(layout.table, key) for key in layout.keys]
        self._totals = StatedTotals(layout)

    @property
    def channels(self) -> list[Channel]:
        """The series that have a unit, and a value or a fault."""
        return [each for each in self._channels.values() if each and (len(each.rows) or each.fault)]

    def gather(self, progress: Progress | None) -> None:
        """Raises InputError."""
        for block in self._table.blocks(progress):
            stamps = self._stamps(block)
            timed = np.isfinite(stamps["wall"])
            times = np.unique(np.append(self.outermost, stamps["wall"][timed]))
            self.outermost = np.union1d(times[:2], times[-2:])
            for labels, rows in self._groups(block, timed).items():
                self._add(block, stamps.take(rows), labels, rows)
            self.layout.times.excuse(block, self._totals.others(block, np.flatnonzero(~timed)))

    def _stamps(self, block: Block) -> NDArray[np.void]:
        layout = self.layout
        stamps = layout.times.read(block)
        if layout.ends:
            stamps["span"] = layout.ends.read(block)["wall"] - stamps["wall"]
        # An end with no date of its own may lie past midnight.
        stamps["span"][stamps["span"] < -DAY / 2] += DAY
        if layout.period is not None:
            self._add_periods(block, stamps, layout.period)
        return stamps

    def _add_periods(self, block: Block, stamps: NDArray[np.void], column: int) -> None:
        """Hours from 0 are the clock's. Periods from 1 count on through a change of the clock."""
        table, numbers = self._table, Numbers(self._table, column)
        known, period = (
            numbers.read(["" if is_total(cell) else cell for cell in b.columns[column]], b.lines)
            for b in (table.sample, block)
        )
        period[(period < 0) | (period > 288)] = np.nan
        most = np.nanmax(known, initial=0)
        half_hours = most > 25 or words.says(table.names[column], frozenset({"settlement"}))
        seconds = 900 if most > 50 else 1800 if half_hours else 3600
        seconds = 300 if most > 150 else 600 if most > 100 else seconds
        first = 0 if 0 in known else 1
        text = f"{table.label(column)} numbers {seconds // 60} minutes each, from {first}"
        table.notes.found(text, step="times")
        if first:
            timed = np.isfinite(stamps["wall"])
            midnight_ts = self.layout.times.place(stamps[timed], distinct=False).ts
            stamps["offset"][timed] = stamps["wall"][timed] - midnight_ts
        stamps["wall"] += (period - first) * seconds
        stamps["span"] = seconds

    def _groups(self, block: Block, timed: NDArray[np.bool_]) -> dict[Labels, Ints]:
        """The timed rows of each series, in the order in which the series first appear."""
        rows = np.flatnonzero(timed)
        if not (self.layout.keys and len(rows)):
            return {(): rows} if len(rows) else {}
        written = list(zip(*(self._labels(block, key) for key in self.layout.keys), strict=True))
        numbers: dict[Labels, int] = {}
        named = {cells: tuple(map(as_name, cells)) for cells in dict.fromkeys(written)}
        number_of = {cells: numbers.setdefault(own, len(numbers)) for cells, own in named.items()}
        group = np.fromiter(map(number_of.__getitem__, written), np.int64)[rows]
        ends = np.cumsum(np.bincount(group, minlength=len(numbers)))
        parts = np.split(rows[np.argsort(group, kind="stable")], ends[:-1])
        return {labels: own for labels, own in zip(numbers, parts, strict=True) if len(own)}

    def _labels(self, block: Block, column: int) -> Sequence[str]:
        cells = block.columns[column]
        if (above := self._labels_above.get(column)) is not None:
            cells = list(accumulate(cells, lambda a, b: b.strip() or a, initial=above))[1:]
            self._labels_above[column] = cells[-1]
        return cells

    def _add(self, block: Block, stamps: NDArray[np.void], labels: Labels, rows: Ints) -> None:
        is_nameless = self.layout.names_machines and not labels[0]
        for column in self.layout.values:
            if is_nameless and not any(block.columns[column][row].strip() for row in rows):
                continue
            if (labels, column) not in self._channels:
                self._channels[labels, column] = self._open(labels, column, block.lines[rows[0]])
            if (channel := self._channels[labels, column]) and not channel.fault:
                try:
                    self._add_values(channel, block, stamps, rows.tolist())
                except InputError as fault:
                    if self._choice.wanted is None:
                        raise
                    channel.fault = fault

    def _add_values(
        self, channel: Channel, block: Block, stamps: NDArray[np.void], rows: list[int]
    ) -> None:
        def read(column: int) -> Floats:
            cells = block.columns[column]
            own = cells if len(rows) == len(cells) else [cells[row] for row in rows]
            return self._numbers(column, channel.unit).read(own, stamps["line"].tolist())

        values = read(channel.column)
        self._totals.add(channel.column, stamps["line"], values)
        if (counter := self.layout.counters.get(channel.column)) is not None:
            is_still = np.diff(read(counter), prepend=np.nan) == 0
            values = np.where(np.isnan(values) & is_still, 0, values)
        stamps["value"], empty = values * channel.unit.factor, np.isnan(values)
        if len(self.layout.values) == 1:
            channel.count("rows with no value are skipped", stamps[empty])
        # A state that holds until it changes also ends when it becomes unavailable.
        ends_state = self.layout.on_change and channel.unit.quantity == "power"
        channel.rows.add(stamps[~empty] if empty.any() and not ends_state else stamps)

    def _open(self, labels: Labels, column: int, line: int) -> Channel | None:
        table, layout = self._table, self.layout
        if len(self._channels) >= MOST_SERIES:
            cause = f"has more than {MOST_SERIES:,} series; --machine-column names their column"
            raise InputError(cause, place=f"line {line}")
        pairs = zip(labels, self._codes, strict=True)
        labels = tuple(f"{text} {codes.get(text.upper(), '')}".strip() for text, codes in pairs)
        if not self._choice.may_take(name_texts(layout, labels, column)):
            return None
        if layout.names_machines and not labels[0] and table.examples(key := layout.keys[0]):
            filled = sum(map(bool, table.sample.columns[key]))
            may_skip = 2 * filled >= len(table.sample) or table.options.skip_bad
            cause = "is empty" + "; write the machine's name there" * (not may_skip)
            table.skip_or_raise(line, key, cause, "rows", may_skip)
            return None
        reactive = next(filter(is_reactive, (*labels, table.names[column])), None)
        if reactive and all(fit(name, [reactive]) == NO_FIT for name in self._choice.listed):
            table.notes.found(f"{reactive[:60]!r} is no active energy, and is left out", "--column")
            return None
        unit = self.units.of(labels, column)
        return unit and Channel(layout, labels, column, unit, ScratchRows(self._file))


def _named_once(layout: TableLayout) -> Iterator[int]:
    """The keys that are written only where they change, as a meter's number above its rows."""
    table = layout.table
    for column in layout.keys:
        filled = [bool(cell.strip()) for cell in table.sample.columns[column]]
        is_machine = column == layout.keys[0] and layout.names_machines
        if filled[0] and 2 * sum(filled) <= len(filled) and (is_machine or sum(filled) == 1):
            table.notes.found(f"an empty cell in {table.label(column)} continues the one above")
            yield column
