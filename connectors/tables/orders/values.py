"""Reads a column's cells as its role wants them, in minutes and kW. None is an empty cell."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from connectors.tables.cells import spelling
from connectors.tables.cells.dates import date_order, days_since_1970
from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.numerals import MISSING, is_number, suffix_of
from connectors.tables.cells.table import Table, as_name
from connectors.tables.cells.units import unit_in
from connectors.tables.orders.columns import NO, YES, Column, Columns
from connectors.tables.orders.headers import seconds_of, take_apart
from connectors.tables.orders.roles import ROLES
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError

_DAY_SECONDS = 86_400
_COLONS = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?")
_HOURS_AND_MINUTES = re.compile(r"(\d{1,4}) ?h ?([0-5]?\d)(?: ?m(?:in)?)?")
_SPREADSHEET_DAYS = (43_831, 54_789)  # 2020 to 2050
_MIDNIGHT = re.compile(r"[T ]0?0:00:00(?:\.0+)?$")
_NO_DATE = re.compile(r"0[0./-]{7,9}|False")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|(?:DIV/0|REF|VALUE|NUM|BEZUG|WERT)!|NAME\?)|#{3,}")
_ENDS = ("due", "finish_date", "deadline")
_COUNTS = ("quantity", "quantity_done", "operation_quantity", "operation_done", "base_quantity")


class Values:
    """Reads the columns of one sheet."""

    def __init__(
        self, table: Table, lines: Sequence[int], columns: Columns, source: SheetSource
    ) -> None:
        self._table, self._lines, self._columns, self._source = table, lines, columns, source
        dated = [each for each in columns if each.role and ROLES[each.role].kind == "moment"]
        cells = [_NO_DATE.sub("", cell, 1) for each in dated for cell in each.cells]
        self._date_order = table.options.dates or date_order(
            [(cells, list(lines) * len(dated))], table.notes, regular=False
        )

    def of(self, column: Column) -> list[Any]:
        """The value in each row."""
        kind = "number" if column.resource else ROLES[column.role or ""].kind
        if spoilt := next(filter(_SPREADSHEET_ERROR.fullmatch, map(str.strip, column.cells)), None):
            row = [cell.strip() for cell in column.cells].index(spoilt)
            raise self._fault(row, column, f"holds the spreadsheet's error {spoilt}")
        if kind == "name":
            return self._names(column)
        if kind == "moment":
            return self._moments(column)
        if kind in ("flag", "profile"):
            read = self._flag if kind == "flag" else self._profile
            pairs = zip(column.cells, self._lines, strict=True)
            return [read(column, cell.strip(), line) for cell, line in pairs]
        if kind == "time":
            values = self._minutes(column, column.cells, column.usual_seconds)
        elif kind == "number":
            values = self._numbers(column)
        else:
            values = self._kilo(column, kind)
        for row in np.flatnonzero(values < 0)[:1]:
            raise self._fault(row, column, f"cannot be negative, as {column.cells[row]} is")
        return [None if math.isnan(value) else value for value in values.tolist()]

    def _fault(self, row: int, column: Column, cause: str) -> InputError:
        return self._table.fault(self._lines[row], column.index, cause)

    def _advice(self, column: Column, unit: str) -> str:
        meaning = {self._columns.key_of(column): f"{column.role} ({unit})"}
        return self._source.line_with(columns=meaning)

    def _no_unit(self, column: Column, unit: str) -> InputError:
        return InputError(
            f"no unit is given; name it in the header, as in '{column.name} ({unit})', or in the "
            f"scenario: {self._advice(column, unit)}",
            place=self._table.label(column.index),
        )

    def _names(self, column: Column) -> list[Any]:
        """An id that went through a program as a number may come back as 4711.0, or rounded."""
        keeps_any = column.role in ("job", "machine", "group")
        nothing = ("",) if keeps_any else ("", "-", "–", "NULL", "False", "None", "n/a", "NaN")
        names = [None if text in nothing else text for text in map(as_name, column.cells)]
        for row, name in enumerate(names):
            if name and re.fullmatch(r"\d(?:[.,]\d+)?E\+\d\d", name):
                cause = f"{name} is a number that a spreadsheet has shortened; export it as text"
                raise self._fault(row, column, cause)
        if all(re.fullmatch(r"\d+\.0", name) for name in names if name):
            return [name and name.removesuffix(".0") for name in names]
        return names

    def _numbers(self, column: Column) -> np.ndarray:
        """A count may have its unit after it, such as `40 PC`."""
        is_count = column.role in _COUNTS
        numbers = Numbers(self._table, column.index, lambda word: 1.0 if is_count else None)
        doubts = len(self._table.notes.warnings)
        values = numbers.read(column.cells, self._lines)
        grouped = [text for text in column.values if re.match(r"[1-9]\d{0,2}\.\d{3}\b", text)]
        if is_count and grouped and len(self._table.notes.warnings) > doubts:
            cause = (
                f"the point in {min(grouped)!r} may group thousands or be the decimal mark; say "
                "which the decimal mark is with --decimal comma or --decimal point"
            )
            raise InputError(cause, place=self._table.label(column.index))
        if column.role == "pieces_per_hour":
            return values * 3600 / (column.header.seconds or 3600)
        return values

    def _kilo(self, column: Column, quantity: str) -> np.ndarray:
        unit = unit_in(column.name) or unit_in(self._table.options.unit or "")
        if unit is None and not column.is_mapped and any(map(_lacks_unit, column.values)):
            raise self._no_unit(column, "kW" if quantity == "power" else "kWh")
        factor = unit.factor if unit else 1.0

        def scale(suffix: str) -> float | None:
            own = unit_in(suffix)
            return own.factor / factor if own and own.quantity == quantity else None

        values = Numbers(self._table, column.index, scale).read(column.cells, self._lines)
        return np.round(values * factor, 12)

    def _minutes(self, column: Column, cells: Sequence[str], usual: int | None) -> np.ndarray:
        """A time's unit is the one in its cell, its row's unit column, or its header."""
        texts = [cell.strip() for cell in cells]
        pieces = column.header.pieces
        seconds = [column.header.seconds or usual] * len(texts)
        for row, unit in enumerate(map(str.strip, column.units.cells) if column.units else ()):
            if unit and _lacks_unit(texts[row]) and column.units:
                given = take_apart(f"({unit})")
                if not given.seconds or given.remarks or given.pieces not in (None, pieces):
                    cause = f"expected a unit of time, such as min or h, not {unit[:40]!r}"
                    raise self._fault(row, column.units, cause)
                seconds[row] = given.seconds
        clocks = [_COLONS.fullmatch(text) or _HOURS_AND_MINUTES.fullmatch(text) for text in texts]
        plain = ["" if clock else cell for cell, clock in zip(cells, clocks, strict=True)]
        minutes = Numbers(self._table, column.index, seconds_of).read(plain, self._lines) / 60
        for row, clock in enumerate(clocks):
            if clock:
                minutes[row] = self._clock_minutes(row, column, clock, seconds[row])
            elif minutes[row] > 0 and not suffix_of(texts[row]):
                if seconds[row] is None:
                    raise self._no_unit(column, "min")
                minutes[row] *= seconds[row]
        return np.round(minutes, 9)

    def _clock_minutes(
        self, row: int, column: Column, clock: re.Match[str], seconds: int | None
    ) -> float:
        """12:30 counts in the column's unit, which is how Odoo shows minutes."""
        first, second = int(clock[1]), int(clock[2])
        if clock.re is _HOURS_AND_MINUTES:
            return first * 60 + second
        if seconds in (1, 60) and clock[3] == "00" and first and not column.header.clock:
            raise self._fault(
                row,
                column,
                f"{clock[0]} is in hours, but the column is not, so a spreadsheet may have made it "
                f"from {first}:{clock[2]} minutes. If so, write {self._advice(column, 'mm:ss')}, "
                "and otherwise the same with h:mm",
            )
        in_minutes = seconds in (1, 60) and (
            not clock[3] or (clock[3] == "00" and column.header.clock)
        )
        if not clock[3] and not column.header.clock:
            parts = "minutes and seconds" if in_minutes else "hours and minutes"
            self._table.notes.assumed(f"times such as 1:30 in {column.name!r} are read as {parts}")
        return first + second / 60 if in_minutes else first * 60 + second + int(clock[3] or 0) / 60

    def _profile(self, column: Column, cell: str, line: int) -> list[float] | None:
        """Values stand between spaces, semicolons or bars, or else between commas."""
        text, unit = cell.strip("[]"), unit_in(column.name)
        if text.lower() in MISSING:
            return None
        if re.fullmatch(r"\d+,\d+", text):
            cause = f"{text!r} may be one value or two; write spaces between values"
            raise self._table.fault(line, column.index, cause)
        parts = re.split(r",?[\s;|]+" if re.search(r"[\s;|]", text) else ",", text)
        if unit is None:
            self._table.notes.assumed(f"column {column.name!r} has no unit and is read in kW")
        try:
            values = [float(part.replace(",", ".")) for part in parts if part]
        except ValueError:
            cause = f"expected numbers with spaces between them, not {text[:40]!r}"
            raise self._table.fault(line, column.index, cause) from None
        return [value * (unit.factor if unit else 1) for value in values]

    def _flag(self, column: Column, cell: str, line: int) -> bool | None:
        word = cell.lower()
        if word not in MISSING | YES | NO:
            raise self._table.fault(line, column.index, f"expected yes or no, not {cell[:40]!r}")
        return None if word in MISSING else word in YES

    def _moments(self, column: Column) -> list[Any]:
        """Times, or numbers of minutes after the scenario's start. A day is due at its end."""
        texts = self._dates_with_clocks(column)
        counted = [is_number(text) and not spelling.is_dated(text) for text in texts]
        minutes = self._minutes_after_start(column, texts, counted)
        parts = spelling.take_apart(texts)
        walls = days_since_1970(parts, self._date_order) * _DAY_SECONDS + parts["seconds"]
        moments: list[datetime | float | None] = []
        for row, text in enumerate(texts):
            if counted[row] or text.lower() in MISSING:
                moments.append(float(minutes[row]) if counted[row] else None)
            elif re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})?", text):
                moments.append(datetime.fromtimestamp(int(text[:10]), UTC))
            elif 0 <= walls[row] < 3e10:
                is_day = column.role in _ENDS and not parts["seconds"][row] and _is_day(text)
                if is_day:
                    self._table.notes.found("a due date with no time of day is the end of that day")
                moments.append(self._time(walls[row] + is_day * _DAY_SECONDS, parts["offset"][row]))
            else:
                cause = f"expected a date and time, or a number of minutes, not {text[:60]!r}"
                raise self._fault(row, column, cause)
        return moments

    def _dates_with_clocks(self, column: Column) -> list[str]:
        texts = ["" if _NO_DATE.fullmatch(text := cell.strip()) else text for cell in column.cells]
        if column.clocks:
            days = (re.sub(r"[T ]0?0:00(:00)?$", "", text) for text in texts)
            pairs = zip(days, map(str.strip, column.clocks.cells), strict=True)
            texts = [day and f"{day} {clock}".strip() for day, clock in pairs]
        # Databases and SAP write a date that has no time of day with 00:00:00.
        if column.role in _ENDS and all(_MIDNIGHT.search(text) for text in texts if text):
            if any(texts):
                cause = f"every time in {column.name!r} is 00:00:00, so the whole day is meant"
                self._table.notes.assumed(cause)
            return [_MIDNIGHT.sub("", text) for text in texts]
        return texts

    def _minutes_after_start(
        self, column: Column, texts: Sequence[str], counted: Sequence[bool]
    ) -> np.ndarray:
        pairs = zip(column.cells, counted, strict=True)
        minutes = self._minutes(column, [cell if is_count else "" for cell, is_count in pairs], 60)
        may_be_days = (minutes >= _SPREADSHEET_DAYS[0]) & (minutes < _SPREADSHEET_DAYS[1])
        if may_be_days.any() and may_be_days.sum() == sum(counted) and not column.header.seconds:
            row = int(may_be_days.argmax())
            cause = (
                f"{texts[row]} may be minutes or a spreadsheet's date; format the column as dates, "
                f"or name it '{column.name} (min)'"
            )
            raise self._fault(row, column, cause)
        return minutes

    def _time(self, wall: float, offset: float) -> datetime:
        time = datetime.fromtimestamp(wall, UTC)
        zone = ZoneInfo(self._table.options.timezone or "UTC")
        local = time.replace(tzinfo=zone).utcoffset() or timedelta()
        given = local if math.isnan(offset) else timedelta(seconds=offset)
        return time.replace(tzinfo=timezone(given))


def _lacks_unit(text: str) -> bool:
    return is_number(text) and not suffix_of(text) and bool(text.strip("0.,"))


def _is_day(text: str) -> bool:
    """Whether a time that falls on midnight was written with no time of day."""
    return not re.search(r"(?i):|\dt\d|\d{10}|\d ?(?:[ap]\.?m|uhr|h)\b|\s\d\d?\.\d\d$", text)
