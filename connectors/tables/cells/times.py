"""Reads a table's times: from one column, or from a date's and a time of day's."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import tzinfo
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells import spelling
from connectors.tables.cells.dates import date_order, days_since_1970
from connectors.tables.cells.table import Block, Table, is_total
from connectors.tables.cells.units import seconds_in
from connectors.tables.cells.words import says, vocabulary, words
from connectors.tables.cells.zones import DAY, Placed, offset_at, to_utc, wall_text, zone_in
from twin.errors import InputError

_FIELDS = {"line": "i8", "wall": "f8", "offset": "f4", "span": "f4", "fold": "i8", "value": "f8"}
STAMPS = np.dtype(list(_FIELDS.items()))
"""`wall` is the time as written, in seconds since 1970; NaN in a row that is no data. `offset`
is NaN for local time. `span` is the length in seconds of the row's interval, or NaN.
`value` is for the caller to fill."""

LATEST_TS = 7_258_118_400  # 2200
SPREADSHEET_DAYS = (25_569, 73_050)
"""1970 and 2100 as a spreadsheet counts days."""

_ZONE_WORDS = vocabulary("timezone zone tz zeitzone offset")
_MIDNIGHT = re.compile(r"(?i)[T\s]+(?:0?0:00(?::00[.0]*)?|12:00(?::00)?\s?am)(Z|[-+][\d:]{4,5})?$")
_DATE_PATTERN = re.compile(r"(?i)\b(dd|mm|yy)(?:yy)?[-./](?:dd|mm)[-./](?:dd|yy)")
CLOCK_IN_DIGITS = re.compile(r"([01]?[0-9]|2[0-4])\.?([0-5][0-9])")


class TimeColumn:
    """The times in `column`, with the time of day in `clock` if that is apart."""

    def __init__(
        self, table: Table, column: int, clock: int | None = None, elapsed_seconds: int = 1
    ) -> None:
        """Small numbers count from a start, each `elapsed_seconds` unless the header says."""
        self.table, self.column, self.clock = table, column, clock
        self.columns = [column] if clock is None else [column, clock]
        self.header = " ".join(table.names[column] for column in self.columns)
        examples = [cell for cell in table.examples(column) if not is_total(cell)]
        numbers = [_number(cell) for cell in examples if not spelling.is_compact(cell)]
        numbers = [number for number in numbers if not np.isnan(number)]
        self._numeric = clock is None and len(numbers) * 2 > len(examples)
        units = filter(None, map(seconds_in, words(table.names[column])))
        self._elapsed_seconds = next(units, 0)
        are_small = self._numeric and float(np.median(numbers)) < 1e8
        first, last = SPREADSHEET_DAYS
        self.elapsed = are_small and (min(numbers) < first or last < max(numbers) < 1e8)
        """Whether times count from some start, and so have no date."""
        self._elapsed_seconds = self._elapsed_seconds or elapsed_seconds
        self._date_above = ""
        self._zone_column = _zone_column(table)
        self.has_local_times = False
        self.names_zone = False
        """Whether the zone is one that the file names, once `zone` is known."""

    def read(self, block: Block) -> NDArray[np.void]:
        """The STAMPS of a block."""
        stamps, cells = np.zeros(len(block), STAMPS), self._cells(self._dated(block))
        stamps["line"], stamps["span"] = block.lines, np.nan
        if self._numeric:
            stamps["wall"], stamps["offset"] = self._from_numbers(cells)
        else:
            parts = spelling.take_apart(cells)
            if self.table.date_order is None and (parts["form"] > spelling.YEAR_FIRST).any():
                self.table.date_order = self._date_order()
            days = days_since_1970(parts, self.table.date_order or "year-first")
            stamps["wall"] = days * DAY + parts["seconds"]
            stamps["offset"], stamps["fold"] = parts["offset"], parts["fold"]
            stamps["span"] = parts["until"] - parts["seconds"]
        stamps["wall"][(stamps["wall"] < 0) | (stamps["wall"] > LATEST_TS)] = np.nan
        return stamps

    def excuse(self, block: Block, rows: Sequence[int]) -> None:
        """Pass over these rows without a time if they are totals or remarks. Else raise."""
        self.table.is_interrupted |= len(rows) > 0
        for row in rows:
            cells, line = [column[row].strip() for column in block.columns], block.lines[row]
            text = " ".join(cells[column] for column in self.columns).strip()
            is_remark = sum(map(bool, cells)) == 1 and not text[:1].isdigit()
            is_labelled = any(map(is_total, cells)) and not text[:1].isdigit()
            if is_remark or is_labelled or any(map(is_total, text.split()[1:])):
                self.table.notes.count("rows of totals or remarks are skipped", 1, line)
            else:
                # Skipping is no remedy when it would leave next to nothing.
                may_skip = len(rows) <= max(1, len(block) / 2) or self.table.options.skip_bad
                cause = f"expected a date and time from 1970 to 2199, not {text[:60]!r}"
                cause += "; most rows are like it" * (not may_skip)
                self.table.skip_or_raise(line, self.column, cause, "rows", may_skip)

    def place(self, stamps: NDArray[np.void], distinct: bool) -> Placed:
        """Stamps in file order as UTC. See `to_utc`."""
        ts = stamps["wall"] - stamps["offset"]
        local = np.flatnonzero(np.isnan(ts))
        if not len(local):
            return Placed(ts, local, local, False)
        self.has_local_times = True
        placed = to_utc(stamps["wall"][local], self.zone, stamps["fold"][local], distinct)
        ts[local] = placed.ts
        if len(placed.undecided):
            text = "times in the hour that the clock shows twice are read as the first"
            line = int(stamps["line"][local[placed.undecided[0]]])
            self.table.notes.count(text, len(placed.undecided), line)
        return Placed(ts, local[placed.skipped], local[placed.undecided], placed.ends)

    def never_was(self, stamp: np.void) -> InputError:
        """The error for a time that the clock skipped."""
        hours = -offset_at(stamp["wall"] - 2 * DAY, self.zone) / 3600
        force = " --force-timezone" * self.names_zone
        winter = f", or --timezone Etc/GMT{hours:+.0f}{force} for winter time all year"
        cause = (
            f"the clocks in {self.zone} skipped {wall_text(stamp['wall'])}; give the table's own "
            f"zone, such as --timezone UTC{force}{winter * hours.is_integer()}"
        )
        answer = {"timezone": "UTC"} | ({"force_timezone": True} if force else {})
        return self.table.fault(int(stamp["line"]), self.column, cause, **answer)

    @cached_property
    def zone(self) -> tzinfo:
        """The zone of local times. One that the file names outranks the plant's."""
        table, notes = self.table, self.table.notes
        given = ZoneInfo(table.options.timezone) if table.options.timezone else None
        titles = (title for title in table.titles if says(title, _ZONE_WORDS))
        named = next(filter(None, (zone_in(text, given) for text in (self.header, *titles))), None)
        if named and not table.options.force_timezone:
            self.names_zone = True
            who = "the format" if table.source.names else "the file"
            notes.found(f"times are in {named}, as {who} says", "--force-timezone")
            return named
        if given:
            notes.found(f"times without an offset are in {given}", "--timezone")
        else:
            notes.assumed("times without an offset are read as UTC; --timezone names their zone")
        return given or ZoneInfo("UTC")

    def _date_order(self) -> str:
        """Loggers head their times with a pattern such as DD/MM/YYYY."""
        if pattern := _DATE_PATTERN.search(self.header):
            order = {"dd": "day", "mm": "month", "yy": "year"}[pattern[1].lower()] + "-first"
            self.table.notes.found(f"dates are {order}, as the header says", "--dates")
            return order
        blocks = ((self._cells(each), each.lines) for each in self.table.blocks())
        return date_order(blocks, self.table.notes)

    def _dated(self, block: Block) -> Block:
        """People write a day's date only beside its first time of day."""
        if self.clock is None:
            return block
        dates = list(block.columns[self.column])
        for row, clock in enumerate(block.columns[self.clock]):
            if dates[row].strip():
                self._date_above = dates[row]
            elif clock.strip():
                dates[row] = self._date_above
                self.table.notes.found("a row with no date has that of the row above", step="times")
        columns = [dates if n == self.column else cells for n, cells in enumerate(block.columns)]
        return Block(block.lines, columns)

    def _cells(self, block: Block) -> Sequence[str]:
        cells = block.columns[self.column]
        if self.clock is not None:
            pairs = zip(cells, block.columns[self.clock], strict=True)
            cells = [f"{date_only(day)} {as_clock(clock)}{_offset_of(day)}" for day, clock in pairs]
        if self._zone_column is None or self._numeric:
            return cells
        self.table.notes.found(f"zones are in {self.table.label(self._zone_column)}", step="times")
        return list(map("{} {}".format, cells, block.columns[self._zone_column]))

    def _from_numbers(self, cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray | float]:
        numbers, notes = _numbers(cells), self.table.notes
        if self.elapsed:
            unit = {1: "seconds", 60: "minutes", 3600: "hours"}[self._elapsed_seconds]
            notes.assumed(f"times have no date and are read as {unit} from a start")
            return numbers * self._elapsed_seconds, 0.0
        in_days = (numbers >= SPREADSHEET_DAYS[0]) & (numbers <= SPREADSHEET_DAYS[1])
        text = "times are a spreadsheet's days" if in_days.any() else "times count from 1970"
        notes.found(text, step="times")
        per_second = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], numbers)
        seconds = np.where(numbers >= 1e8, numbers / per_second, np.nan)
        days = np.where(in_days, numbers - SPREADSHEET_DAYS[0], 0)
        return np.where(in_days, np.round(days * DAY), seconds), np.where(in_days, np.nan, 0)


@lru_cache(maxsize=4096)
def as_clock(cell: str) -> str:
    """Power exchanges name an hour `00-01`, and loggers write 06:15 as `615` or `06.15`."""
    if digits := CLOCK_IN_DIGITS.fullmatch(cell.strip().zfill(3)):
        return f"{digits[1]}:{digits[2]}"
    return re.sub(r"^([0-2]?[0-9])\s*-\s*([0-2]?[0-9])$", r"\1:00-\2:00", cell.strip())


@lru_cache(maxsize=4096)
def date_only(cell: str) -> str:
    """Spreadsheets show a date as its midnight."""
    return _MIDNIGHT.sub("", cell.strip())


@lru_cache(maxsize=4096)
def _offset_of(date: str) -> str:
    return ((found := _MIDNIGHT.search(date.strip())) and found[1]) or ""


def _zone_column(table: Table) -> int | None:
    """The first column that gives each row's zone, as `UTC`, `CEST` or `+02:00`."""

    def is_zone(cell: str) -> bool:
        return cell.lower() in spelling.ZONE_HOURS or bool(re.fullmatch(r"[-+]\d\d:?\d\d", cell))

    named = (n for n, name in enumerate(table.names) if says(name, _ZONE_WORDS))
    return next((n for n in named if table.mostly(n, is_zone)), None)


def _numbers(cells: Sequence[str]) -> np.ndarray:
    try:
        return np.fromiter(map(float, cells), float)
    except ValueError:
        return np.array([_number(cell) for cell in cells])


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
