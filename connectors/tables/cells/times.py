"""Reads a table's times: from one column, or from a date's and a time of day's."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from connectors.tables.cells import spelling, words
from connectors.tables.cells.dates import date_order, days_since_1970
from connectors.tables.cells.numbers import is_number
from connectors.tables.cells.table import Block, Table, is_total
from connectors.tables.cells.units import seconds_in
from connectors.tables.cells.zones import DAY, Placed, offset_at, to_utc, wall_text
from twin.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

STAMPS = np.dtype(
    [
        ("line", "i8"),
        ("wall", "f8"),
        ("offset", "f4"),
        ("span", "f4"),
        ("fold", "i8"),
        ("value", "f8"),
    ]
)
"""`wall` is the time as written, in seconds since 1970; NaN in a row that is no data. `offset`
is NaN for local time. `span` is the length in seconds of the row's interval, or NaN.
`value` is for the caller to fill."""

LATEST_TS = 7_258_118_400  # 2200
SPREADSHEET_DAYS = (25_569, 73_050)
"""1970 and 2100 as a spreadsheet counts days."""

_HEADER_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    "wet": "Europe/Lisbon",
}
_ZONE_WORDS = words.vocabulary("timezone zone tz zeitzone offset")
_CLOCK_IN_DIGITS = re.compile(r"([01]?[0-9]|2[0-4])\.?([0-5][0-9])")
_CLOCK_KEYS = words.vocabulary("time starttime endtime hour zeit uhrzeit heure hora ora tijd tid")
_A_JANUARY_TS = 1_736_899_200


class Times:
    """The times in `column`, with the time of day in `clock` if that is apart."""

    def __init__(
        self, table: Table, column: int, clock: int | None = None, elapsed_seconds: int = 1
    ) -> None:
        """Small numbers count from a start, each `elapsed_seconds` unless the header says."""
        self.table, self.column, self.clock = table, column, clock
        self.columns = [column] if clock is None else [column, clock]
        examples = [cell for cell in table.examples(column) if not is_total(cell)]
        numbers = [_number(cell) for cell in examples if not spelling.is_compact(cell)]
        numbers = [number for number in numbers if not np.isnan(number)]
        self._numeric = clock is None and len(numbers) * 2 > len(examples)
        units = filter(None, map(seconds_in, words.words(table.names[column])))
        self._elapsed_seconds = next(units, 0)
        self.elapsed = (
            self._numeric
            and (min(numbers) < SPREADSHEET_DAYS[0] or SPREADSHEET_DAYS[1] < max(numbers) < 1e8)
            and np.median(numbers) < 1e8
        )
        """Whether times count from some start, and so have no date."""
        self._elapsed_seconds = self._elapsed_seconds or elapsed_seconds
        self._order: str | None = table.options.dates
        self._date_above = ""
        self._zone_column = _zone_column(table)
        self.has_local_times = False

    def read(self, block: Block) -> NDArray[np.void]:
        """The STAMPS of a block."""
        stamps, cells = np.zeros(len(block), STAMPS), self._cells(self._dated(block))
        stamps["line"], stamps["span"] = block.lines, np.nan
        if self._numeric:
            stamps["wall"], stamps["offset"] = self._from_numbers(cells)
        else:
            parts = spelling.take_apart(cells)
            if self._order is None and (parts["form"] > spelling.YEAR_FIRST).any():
                blocks = ((self._cells(each), each.lines) for each in self.table.blocks())
                self._order = date_order(blocks, self.table.notes)
            days = days_since_1970(parts, self._order or "year-first")
            stamps["wall"] = days * DAY + parts["seconds"]
            stamps["offset"], stamps["fold"] = parts["offset"], parts["fold"]
            stamps["span"] = parts["until"] - parts["seconds"]
        stamps["wall"][(stamps["wall"] < 0) | (stamps["wall"] > LATEST_TS)] = np.nan
        return stamps

    def excuse(self, block: Block, rows: Sequence[int]) -> None:
        """Pass over these rows without a time if they are totals or remarks. Else raise."""
        for row in rows:
            cells, line = [column[row].strip() for column in block.columns], block.lines[row]
            text = " ".join(cells[column] for column in self.columns).strip()
            is_remark = sum(map(bool, cells)) == 1 and not text[:1].isdigit()
            if is_remark or (any(map(is_total, cells)) and not text[:1].isdigit()):
                self.table.notes.count("rows of totals or remarks are skipped", 1, line)
            elif self.table.options.skip_bad:
                self.table.notes.count("rows whose time cannot be read are skipped", 1, line)
            else:
                cause = (
                    f"expected a date and time from 1970 to 2199, not {text[:60]!r}; "
                    "--skip-bad skips such rows"
                )
                raise self.table.fault(line, self.column, cause)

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
        fixed = f", or Etc/GMT{hours:+.0f} for winter time all year" if hours.is_integer() else ""
        cause = (
            f"the clocks in {self.zone.key} skipped {wall_text(stamp['wall'])}; "
            f"give the table's own zone with --timezone, such as UTC{fixed}"
        )
        return self.table.fault(int(stamp["line"]), self.column, cause)

    @cached_property
    def zone(self) -> ZoneInfo:
        """The zone of local times. One in the header outranks the plant's."""
        notes, given = self.table.notes, self.table.options.timezone
        header = " ".join(self.table.names[column] for column in self.columns)
        named = next(filter(None, map(_HEADER_ZONES.get, words.words(header))), None)
        if fixed := re.search(r"(?i)(?:utc|gmt) ?([-+])(0?\d|1[0-2])(?::?00)?(?![\d:])", header):
            named = f"Etc/GMT{-int(fixed[1] + fixed[2]):+d}"
        elif named and named != "UTC" and given:
            winter = {offset_at(_A_JANUARY_TS, ZoneInfo(name)) for name in (named, given)}
            named = named if len(winter) > 1 else None
        if named:
            notes.found(f"times are in {named}, as the header says")
        elif given:
            notes.found(f"times without an offset are in {given}")
        else:
            notes.assumed("times without an offset are read as UTC; --timezone names their zone")
        return ZoneInfo(named or given or "UTC")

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
                self.table.notes.found("a row with no date has that of the row above")
        columns = [dates if n == self.column else cells for n, cells in enumerate(block.columns)]
        return Block(block.lines, columns)

    def _cells(self, block: Block) -> Sequence[str]:
        cells = block.columns[self.column]
        if self.clock is not None:
            pairs = zip(cells, block.columns[self.clock], strict=True)
            cells = [f"{date_only(date)} {_as_clock(clock)}" for date, clock in pairs]
        if self._zone_column is None or self._numeric:
            return cells
        self.table.notes.found(f"each time's zone is in {self.table.label(self._zone_column)}")
        return list(map("{} {}".format, cells, block.columns[self._zone_column]))

    def _from_numbers(self, cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray | float]:
        numbers, notes = np.array([_number(cell) for cell in cells]), self.table.notes
        if self.elapsed:
            unit = {1: "seconds", 60: "minutes", 3600: "hours"}[self._elapsed_seconds]
            notes.assumed(f"times have no date and are read as {unit} from a start")
            return numbers * self._elapsed_seconds, 0.0
        in_days = (numbers >= SPREADSHEET_DAYS[0]) & (numbers <= SPREADSHEET_DAYS[1])
        notes.found("times are a spreadsheet's days" if in_days.any() else "times count from 1970")
        per_second = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], numbers)
        seconds = np.where(numbers >= 1e8, numbers / per_second, np.nan)
        days = np.where(in_days, numbers - SPREADSHEET_DAYS[0], 0)
        return np.where(in_days, np.round(days * DAY), seconds), np.where(in_days, np.nan, 0)


def find_times(table: Table, elapsed_seconds: int = 1) -> tuple[Times, Times | None]:
    """The table's times, and the ends of its intervals if they have a column of their own."""
    names = table.names
    columns = range(len(names))
    dated = [n for n in columns if _mostly(table, n, spelling.is_dated)]
    # A meter's number or a counter can look like seconds since 1970.
    dated = [n for n in dated if not _is_bare_number(table, n)] or [n for n in dated if n == 0]
    clocks = [n for n in columns if _holds_clocks(table, n)]
    clocks = [n for n in clocks if dated or not _mostly(table, n, is_number)]
    if table.options.time_column:
        dated = [table.require(table.options.time_column)]
    elif "_time" in names:
        dated = [names.index("_time")]
    elif not dated:
        dated = [n for n in columns if _is_numeric_time(table, n)][:1]
    if not dated:
        cause = "has times of day but no dates" if clocks else "has no column of dates and times"
        raise InputError(f"{cause} among {table.listing()}; --time-column names it")

    def whole_days(column: int) -> bool:
        return not any(":" in date_only(cell) for cell in table.examples(column))

    def saying(among: frozenset[str], candidates: list[int]) -> list[int]:
        return [n for n in candidates if words.says(names[n], among)]

    if not clocks:
        # Some exports repeat in every row the period that was asked for.
        variety = {n: len(set(table.sample.columns[n])) for n in dated}
        most = max(0 if words.says(names[n], words.END_WORDS) else variety[n] for n in dated)
        dated = [n for n in dated if variety[n] * 10 > most]
    dated.sort(key=lambda n: whole_days(n) and not clocks)
    ends = saying(words.END_WORDS, dated)
    first = next((n for n in dated if n not in ends), dated[0])
    last = next((n for n in ends if n != first), None)
    if not (clocks and whole_days(first)):
        end = None if last is None else Times(table, last)
        return Times(table, first, None, elapsed_seconds), end
    end_clocks = saying(words.END_WORDS, clocks)
    clock = next((n for n in clocks if n not in end_clocks), clocks[0])
    end_clock = next((n for n in end_clocks if n != clock), None)
    end = None if end_clock is None else Times(table, first if last is None else last, end_clock)
    return Times(table, first, clock), end


@lru_cache(maxsize=4096)
def _as_clock(cell: str) -> str:
    """Power exchanges name an hour `00-01`, and loggers write 06:15 as `615` or `06.15`."""
    if digits := _CLOCK_IN_DIGITS.fullmatch(cell.strip().zfill(3)):
        return f"{digits[1]}:{digits[2]}"
    return re.sub(r"^([0-2][0-9])\s*-\s*([0-2][0-9])$", r"\1:00-\2:00", cell.strip())


@lru_cache(maxsize=4096)
def date_only(cell: str) -> str:
    """Spreadsheets show a date as its midnight."""
    return re.sub(r"[T ]0?0:00(:00)?$", "", cell.strip())


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    examples = [cell for cell in table.examples(column) if not is_total(cell)]
    return bool(examples) and sum(map(test, examples)) * 2 >= len(examples)


def _zone_column(table: Table) -> int | None:
    """The first column that gives each row's zone, as `UTC`, `CEST` or `+02:00`."""

    def is_zone(cell: str) -> bool:
        return cell.lower() in spelling.ZONE_HOURS or bool(re.fullmatch(r"[-+]\d\d:?\d\d", cell))

    named = (n for n, name in enumerate(table.names) if words.says(name, _ZONE_WORDS))
    return next((n for n in named if _mostly(table, n, is_zone)), None)


def _holds_clocks(table: Table, column: int) -> bool:
    name = table.names[column]
    if not words.says(name, words.TIME_WORDS | {"hour", "hours", "stunde"}):
        return _mostly(table, column, spelling.is_clock)
    if not _mostly(table, column, is_number):
        return _mostly(table, column, lambda cell: spelling.is_clock(_as_clock(cell)))
    # Numbered hours stay below 101, and decimal ones have halves where clocks have 30.
    cells = list(filter(is_number, table.examples(column, 2000)))
    clocks = list(filter(None, (_CLOCK_IN_DIGITS.fullmatch(cell.zfill(3)) for cell in cells)))
    is_late = any(int(clock[1]) > 1 for clock in clocks)
    is_decimal = "." in cells[0] and all(clock[2] != "30" for clock in clocks)
    return (
        words.key(name) in _CLOCK_KEYS and len(clocks) == len(cells) and is_late and not is_decimal
    )


def _is_bare_number(table: Table, column: int) -> bool:
    named = words.says(table.names[column], words.TIME_WORDS | words.START_WORDS | words.END_WORDS)
    return not named and _mostly(table, column, is_number)


def _is_numeric_time(table: Table, column: int) -> bool:
    name = table.names[column]
    named = words.says(name, words.TIME_WORDS | words.START_WORDS) or words.key(name) in (
        "t",
        "moment",
    )
    return bool(named or seconds_in(words.key(name))) and _mostly(table, column, is_number)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
