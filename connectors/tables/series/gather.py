"""One pass over a table, which sorts its rows into series and gives each a name and a unit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.sources import Progress
from connectors.tables.cells.table import Block, Table, as_name, is_total
from connectors.tables.cells.units import (
    Unit,
    is_only_a_unit,
    obis_unit,
    unit_in,
    unit_in_prose,
)
from connectors.tables.cells.zones import DAY
from connectors.tables.series.layout import Layout, cell_unit, series_name
from connectors.tables.series.spool import Spool
from twin.errors import InputError
from twin.model.base import unknown

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from twin.model.arrays import Ints

MOST_SERIES = 10_000

_QUANTITIES = words.vocabulary("power energy voltage current temperature")

Labels = tuple[str, ...]


@dataclass
class Channel:
    """One series' rows, as they stand in the table but for their unit."""

    name: str
    description: str
    """Its header and labels, which may say what kind of values these are."""
    unit: Unit
    rows: Spool


class Gatherer:
    """Reads the table once. `fallback` is the unit of values that have none."""

    def __init__(
        self, table: Table, layout: Layout, file: IO[bytes], fallback: Unit | None
    ) -> None:
        self._table, self._layout, self._file, self._fallback = table, layout, file, fallback
        self._channels: dict[tuple[Labels, int], Channel | None] = {}
        self._readers: dict[tuple[int, Unit], Numbers] = {}
        self._unitless: list[tuple[Labels, str]] = []
        self._cell_units = {column: cell_unit(table, column) for column in layout.values}
        self._given = None
        if table.options.unit is not None:
            self._given = unit_in(table.options.unit)
            if self._given is None:
                known = ["W", "kW", "MW", "Wh", "kWh", "MWh", "EUR/MWh", "ct/kWh", "g/kWh"]
                raise InputError(unknown("unit", table.options.unit, known))

    def gather(self, progress: Progress | None) -> list[Channel]:
        """The series that have a unit and at least one value."""
        for block in self._table.blocks(progress):
            stamps = self._stamps(block)
            timed = np.isfinite(stamps["wall"])
            self._layout.times.excuse(block, np.flatnonzero(~timed).tolist())
            for labels, rows in self._groups(block, timed).items():
                self._add(block, stamps.take(rows), labels, rows)
        found = {key: each for key, each in self._channels.items() if each and len(each.rows)}
        if not found:
            raise self._nothing_found()
        if self._unitless:
            names = ", ".join(
                repr(" ".join((*own, name))[:80]) for own, name in self._unitless[:10]
            )
            self._table.notes.assumed(f"skipped for want of a unit of power or energy: {names}")
        self._name(found)
        return list(found.values())

    def _stamps(self, block: Block) -> NDArray[np.void]:
        layout = self._layout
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
        period[(period < 0) | (period > 100)] = np.nan
        most = np.nanmax(known, initial=0)
        half_hours = most > 25 or words.says(table.names[column], frozenset({"settlement"}))
        seconds = 900 if most > 50 else 1800 if half_hours else 3600
        first = 0 if 0 in known else 1
        table.notes.found(
            f"{table.label(column)} numbers {seconds // 60} minutes each, from {first}"
        )
        if first:
            timed = np.isfinite(stamps["wall"])
            midnight_ts = self._layout.times.place(stamps[timed], distinct=False).ts
            stamps["offset"][timed] = stamps["wall"][timed] - midnight_ts
        stamps["wall"] += (period - first) * seconds
        stamps["span"] = seconds

    def _groups(self, block: Block, timed: NDArray[np.bool_]) -> dict[Labels, Ints]:
        """The timed rows of each series, in the order in which the series first appear."""
        rows = np.flatnonzero(timed)
        if not (self._layout.keys and len(rows)):
            return {(): rows} if len(rows) else {}
        written = list(zip(*(block.columns[column] for column in self._layout.keys), strict=True))
        numbers: dict[Labels, int] = {}
        number_of = {
            cells: numbers.setdefault(tuple(map(as_name, cells)), len(numbers))
            for cells in dict.fromkeys(written)
        }
        group = np.fromiter(map(number_of.__getitem__, written), np.int64)[rows]
        ends = np.cumsum(np.bincount(group, minlength=len(numbers)))
        parts = np.split(rows[np.argsort(group, kind="stable")], ends[:-1])
        return {labels: own for labels, own in zip(numbers, parts, strict=True) if len(own)}

    def _add(self, block: Block, stamps: NDArray[np.void], labels: Labels, rows: Ints) -> None:
        lines, picked = stamps["line"].tolist(), rows.tolist()
        for column in self._layout.values:
            if (labels, column) not in self._channels:
                self._channels[labels, column] = self._open(labels, column, lines[0])
            if (channel := self._channels[labels, column]) is None:
                continue
            values = self._read(block, column, picked, lines, channel.unit)
            if (counter := self._layout.counters.get(column)) is not None:
                register = self._read(block, counter, picked, lines, channel.unit)
                rise = np.diff(register, prepend=np.nan)
                values = np.where(np.isnan(values) & (rise == 0), 0, values)
            stamps["value"] = values * channel.unit.factor
            empty = np.isnan(values)
            count = np.count_nonzero(empty)
            if count and len(self._layout.values) == 1:
                first = lines[int(empty.argmax())]
                self._table.notes.count("rows with no value are skipped", int(count), first)
            # A state that holds until it changes also ends when it becomes unavailable.
            ends_state = self._layout.on_change and channel.unit.quantity == "power"
            channel.rows.add(stamps[~empty] if count and not ends_state else stamps)

    def _read(
        self, block: Block, column: int, rows: Sequence[int], lines: Sequence[int], unit: Unit
    ) -> NDArray[np.float64]:
        if (column, unit) not in self._readers:
            self._readers[column, unit] = Numbers(
                self._table, column, partial(_scale, unit), may_skip=True
            )
        cells = block.columns[column]
        return self._readers[column, unit].read([cells[row] for row in rows], lines)

    def _open(self, labels: Labels, column: int, line: int) -> Channel | None:
        table, keys, wanted = self._table, self._layout.keys, self._layout.wanted_key
        if len(self._channels) >= MOST_SERIES:
            cause = f"has more than {MOST_SERIES:,} series; --machine-column names their column"
            raise InputError(cause, place=f"line {line}")
        if wanted is not None and words.words(wanted) not in map(words.words, labels):
            return None
        if labels and not labels[0] and table.examples(keys[0]) and self._is_machine(keys[0]):
            if not table.options.skip_bad:
                raise table.fault(line, keys[0], "is empty; --skip-bad skips such rows")
            table.notes.assumed(f"rows with nothing in {table.label(keys[0])} are skipped")
            return None
        header = table.names[column]
        unit = self._unit(labels, column)
        if unit is None:
            self._unitless.append((labels, header))
            return None
        return Channel("", " ".join((*labels[1:], header)), unit, Spool(self._file))

    def _is_machine(self, column: int) -> bool:
        return words.key(self._table.names[column]) in words.MACHINE_KEYS

    def _unit(self, labels: Labels, column: int) -> Unit | None:
        table = self._table
        header = table.names[column]
        if self._given and (own := unit_in(header)) and own != self._given:
            table.notes.assumed(f"--unit overrides the {own.text} of {table.label(column)}")
        if self._given and labels and _contradicts(labels[0], self._given):
            table.notes.assumed(
                f"{labels[0][:60]!r} is read in {self._given.text} too, despite its name; "
                "--column reads one series"
            )
        if labels[:1] == ("W",) and self._is_machine(self._layout.keys[0]):
            labels = labels[1:]
        own_column = next(filter(None, map(unit_in, filter(is_only_a_unit, labels))), None)
        if unit := self._given or unit_in(header) or self._cell_units[column] or own_column:
            return unit
        if unit := next(filter(None, map(unit_in_prose, reversed(labels))), None):
            table.notes.found("the unit is taken from each series' name")
            return unit
        if unit := obis_unit(" ".join((*labels, header))):
            table.notes.assumed(
                f"OBIS registers are read in {unit.text}, as is usual; --unit overrides"
            )
            return unit
        in_titles = set(filter(None, map(unit_in_prose, table.titles)))
        if len(in_titles) == 1:
            unit = in_titles.pop()
            table.notes.assumed(f"the unit {unit.text} is taken from the title; --unit overrides")
            return unit
        if self._fallback:
            text = self._fallback.text
            table.notes.assumed(f"values with no unit are read as {text}; --unit overrides")
        return self._fallback

    def _nothing_found(self) -> InputError:
        if self._unitless:
            headers = list(dict.fromkeys(repr(name[:80]) for _, name in self._unitless))
            priced = "price" in words.words(headers[0])
            units = ("EUR/kWh", "ct/kWh", "EUR/MWh") if priced else ("kW", "W", "kWh", "Wh")
            return InputError(
                f"no unit is given for column {', '.join(headers[:5])}; say which it is, "
                f"such as {' or '.join(f'--unit {unit}' for unit in units)}"
            )
        known = list(dict.fromkeys(label for labels, _ in self._channels for label in labels))
        wanted = self._layout.wanted_key
        if wanted is not None and not any(self._channels.values()):
            return InputError(unknown("column or series", wanted, [*self._table.names, *known]))
        return InputError("has no row with both a time and a value")

    def _name(self, found: dict[tuple[Labels, int], Channel]) -> None:
        """By the machine, and by whatever else it takes to tell one machine's series apart."""
        table, keys = self._table, self._layout.keys
        named = bool(keys) and (self._is_machine(keys[0]) or table.options.machine_column)
        parts = {
            (labels, column): [*map(_tag_name, labels), series_name(table.names[column])]
            for labels, column in found
        }
        siblings: dict[str, list[list[str]]] = {}
        for own in parts.values():
            siblings.setdefault(own[0] if named else "", []).append(own)
        varying = {
            machine: [n for n in range(len(keys) + 1) if len({own[n] for own in group}) > 1]
            for machine, group in siblings.items()
        }
        used: Counter[str] = Counter()
        for key, own in parts.items():
            shown = [0, *varying[own[0]]] if named else varying[""]
            name = " ".join(own[n] for n in shown).strip() or own[-1] or f"column {key[1] + 1}"
            used[name] += 1
            found[key].name = name if used[name] == 1 else f"{name} ({used[name]})"
        if table.options.machine:
            if len(found) > 1:
                names = ", ".join(repr(channel.name) for channel in list(found.values())[:10])
                raise InputError(f"--machine needs one series; choose among {names} with --column")
            next(iter(found.values())).name = table.options.machine


def _contradicts(name: str, unit: Unit) -> bool:
    """Home Assistant exports a device's power and its energy in one column."""
    return any(word != unit.quantity for word in words.words(name)[-1:] if word in _QUANTITIES)


def _tag_name(label: str) -> str:
    """InfluxDB 1 writes a series' tags as `machine=lathe,plant=hall`."""
    return series_name(label) if "machine=" in label else label


def _scale(unit: Unit, suffix: str) -> float | None:
    """What turns a cell with its own unit into the column's."""
    if unit.quantity == "price" and suffix in ("€", "$", "£", "EUR", "USD", "GBP", "CHF"):
        return 1.0
    own = unit_in(suffix)
    return own.factor / unit.factor if own and own.quantity == unit.quantity else None
