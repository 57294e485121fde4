"""Reads a column's cells as its role wants them, in minutes and kW. None is an empty cell."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from connectors.tables.cells import spelling
from connectors.tables.cells.dates import date_order, days_since_1970
from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.numerals import MISSING, SHORTENED, is_number, suffix_of
from connectors.tables.cells.table import Table, as_name
from connectors.tables.cells.times import date_only
from connectors.tables.cells.units import unit_in
from connectors.tables.cells.zones import DAY
from connectors.tables.orders.columns import NO, YES, Column, Columns
from connectors.tables.orders.headers import seconds_of, take_apart
from connectors.tables.questions import ReaderQuestion

_COLONS = re.compile(r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?")
_HOURS_AND_MINUTES = re.compile(r"(\d{1,4}) ?h ?([0-5]?\d)(?: ?m(?:in)?)?")
_DAY_AND_MONTH = re.compile(r"[0-3]?\d[.,](?:0?[1-9]|1[0-2])\.?")
_SPREADSHEET_DAYS = (43_831, 54_789)  # 2020 to 2050
_MIDNIGHT = re.compile(r"[T ]0?0:00:00(?:\.0+)?$")
_NO_DATE = re.compile(r"^(?:0[0./-]{7,9}|False)$|^(?i:exp|expected|erw)\.? ")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|(?:DIV/0|REF|VALUE|NUM|BEZUG|WERT)!|NAME\?)|#{3,}")
_ENDS = ("due", "finish_date", "deadline")
_BOOKED = ("started", "finished", "order_started", "order_finished")


class Values:
    """Reads the columns of one sheet. What is open about a whole column is raised as a Question."""

    def __init__(self, table: Table, lines: Sequence[int], columns: Columns) -> None:
        self.faults: dict[tuple[int, int], ReaderQuestion] = {}
        """The cells that cannot be read, by their line and column."""
        self._table, self._lines = table, lines
        dated = [text for each in columns if each.kind == "moment" for text in _dates(each)]
        blocks = [(dated, list(lines) * len(columns.all))]
        self._date_order = table.options.dates or date_order(blocks, table.notes, regular=False)

    def of(self, column: Column) -> list[Any]:
        """The value in each row."""
        kind, texts = "number" if column.resource else column.kind, list(map(as_name, column.cells))
        if kind == "text":
            return [None if text.lower() in {*MISSING, "false"} else text[:200] for text in texts]
        for row, text in enumerate(texts):
            if _SPREADSHEET_ERROR.fullmatch(text):
                self._refuse(row, column, f"holds the spreadsheet's error {text}")
        if kind == "name":
            return self._names(column, texts)
        if kind == "moment":
            return self._moments(column)
        if kind in ("flag", "profile"):
            read = self._flag if kind == "flag" else self._profile
            given = (text if text.lower() not in MISSING else None for text in texts)
            return [text and read(row, column, text) for row, text in enumerate(given)]
        if kind == "time":
            values = self._minutes(column, column.cells, column.usual_seconds)
        else:
            values = self._kilo(column) if kind in ("power", "energy") else self._amounts(column)
        for row in np.flatnonzero(values < 0).tolist():
            self._refuse(row, column, f"cannot be negative, as {texts[row]} is")
        return [value if value >= 0 else None for value in values.tolist()]

    def _refuse(self, row: int, column: Column, cause: str, meaning: str | None = None) -> None:
        answer = {"columns": {column.key: meaning}} if meaning else {}
        fault = self._table.fault(self._lines[row], column.index, cause, **answer)
        self.faults.setdefault((self._lines[row], column.index), fault)

    def _numbers(
        self, column: Column, cells: Sequence[str], scale: Callable[[str], float | None]
    ) -> np.ndarray:
        numbers = Numbers(self._table, column.index, scale, counts=column.kind == "count")
        values = numbers.read(cells, self._lines, faults := dict[int, ReaderQuestion]())
        self.faults = {(line, column.index): fault for line, fault in faults.items()} | self.faults
        return values

    def _no_unit(self, column: Column, unit: str) -> ReaderQuestion:
        cause = f"no unit is given; name it in the header, as in '{column.name} ({unit})'"
        answer = {column.key: f"{column.role} ({unit})"}
        return ReaderQuestion(cause, place=self._table.label(column.index), columns=answer)

    def _names(self, column: Column, texts: list[str]) -> list[str | None]:
        """An id that went through a program as a number may come back as 4711.0, or rounded."""
        keeps_any = column.role in ("job", "machine", "group")
        nothing = ("",) if keeps_any else ("", "-", "–", "NULL", "False", "None", "n/a", "NaN")
        names = [None if text in nothing else text for text in texts]
        for row in (row for row, text in enumerate(texts) if SHORTENED.fullmatch(text)):
            cause = f"{texts[row]} is a number that a spreadsheet has shortened; export it as text"
            self._refuse(row, column, cause)
        is_float = all(re.fullmatch(r"\d+\.0", name) for name in names if name)
        return [name and name.removesuffix(".0") for name in names] if is_float else names

    def _amounts(self, column: Column) -> np.ndarray:
        doubts, is_share = len(self._table.notes.warnings), column.role == "percent_done"
        values = self._numbers(column, column.cells, {"%": 1.0}.get if is_share else lambda _: None)
        grouped = [text for text in column.values if re.match(r"[1-9]\d{0,2}\.\d{3}\b", text)]
        if column.kind == "count" and grouped and len(self._table.notes.warnings) > doubts:
            cause = (
                f"the point in {min(grouped)!r} may group thousands or be the decimal mark; say "
                "which the decimal mark is with --decimal comma or --decimal point"
            )
            raise ReaderQuestion(cause, place=self._table.label(column.index), decimal="comma")
        if is_share and not (values > 1).any() and "%" not in "".join(column.values):
            return values * 100  # A workbook keeps 50 % as 0.5.
        is_rate = column.role == "pieces_per_hour"
        return values * 3600 / (column.header.seconds or 3600) if is_rate else values

    def _kilo(self, column: Column) -> np.ndarray:
        unit = unit_in(column.name) or unit_in(self._table.options.unit or "")
        if unit is None and not column.is_mapped and any(map(_lacks_unit, column.values)):
            raise self._no_unit(column, "kW" if column.kind == "power" else "kWh")
        factor = unit.factor if unit else 1.0

        def scale(suffix: str) -> float | None:
            own = unit_in(suffix)
            return own.factor / factor if own and own.quantity == column.kind else None

        return np.round(self._numbers(column, column.cells, scale) * factor, 12)

    def _minutes(self, column: Column, cells: Sequence[str], usual: int | None) -> np.ndarray:
        """A time's unit is the one in its cell, its row's unit column, or its header."""
        texts, units = [cell.strip() for cell in cells], column.units
        seconds = [column.header.seconds or usual] * len(texts)
        for row, unit in enumerate(map(str.strip, units.cells)) if units else ():
            if units and unit and _lacks_unit(texts[row]):
                given = take_apart(f"({unit})")
                is_own = given.pieces in (None, column.header.pieces)
                if not (given.seconds and is_own) or given.remarks:
                    self._refuse(row, units, f"expected a unit of time, not {unit!r:.40}")
                seconds[row] = given.seconds or 60
        clocks = [_COLONS.fullmatch(text) or _HOURS_AND_MINUTES.fullmatch(text) for text in texts]
        plain = ["" if clock else cell for cell, clock in zip(cells, clocks, strict=True)]
        minutes = self._numbers(column, plain, seconds_of) / 60
        for row, clock in enumerate(clocks):
            if clock:
                minutes[row] = self._clock_minutes(row, column, clock, seconds[row] in (1, 60))
            elif abs(minutes[row]) > 0 and not suffix_of(texts[row]):
                if seconds[row] is None:
                    raise self._no_unit(column, "min")
                minutes[row] *= seconds[row]
        return np.round(minutes, 9)

    def _clock_minutes(
        self, row: int, column: Column, clock: re.Match[str], is_short: bool
    ) -> float:
        """12:30 counts in the column's unit, which is how Odoo shows minutes."""
        first, second, is_said = int(clock[1]), int(clock[2]), column.header.clock
        if clock.re is _HOURS_AND_MINUTES:
            return first * 60 + second
        if is_short and clock[3] == "00" and first and not is_said:
            cause = (
                f"{clock[0]} is in hours, but the column is not, so a spreadsheet may have made it "
                f"from {first}:{clock[2]} minutes; say whether its unit is mm:ss or h:mm"
            )
            self._refuse(row, column, cause, f"{column.role} (mm:ss)")
        in_minutes = is_short and (not clock[3] or (clock[3] == "00" and is_said))
        if not (clock[3] or is_said):
            parts = "minutes and seconds" if in_minutes else "hours and minutes"
            self._table.notes.assumed(f"times such as 1:30 in {column.name!r} are read as {parts}")
        return first + second / 60 if in_minutes else first * 60 + second + int(clock[3] or 0) / 60

    def _profile(self, row: int, column: Column, cell: str) -> list[float] | None:
        """Values stand between spaces, semicolons or bars, or else between commas."""
        text, unit = cell.strip("[]"), unit_in(column.name)
        if re.fullmatch(r"\d+,\d+", text):
            self._refuse(row, column, f"{text!r} may be one value or two; write spaces between")
        if unit is None:
            self._table.notes.assumed(f"column {column.name!r} has no unit and is read in kW")
        parts = filter(None, re.split(r",?[\s;|]+" if re.search(r"[\s;|]", text) else ",", text))
        try:
            values = [float(part.replace(",", ".")) for part in parts]
            return [value * (unit.factor if unit else 1) for value in values] or None
        except ValueError:
            self._refuse(row, column, f"expected numbers between spaces, not {text!r:.40}")
            return None

    def _flag(self, row: int, column: Column, cell: str) -> bool:
        if cell.lower() not in YES | NO:
            self._refuse(row, column, f"expected yes or no, not {cell[:40]!r}")
        return cell.lower() in YES

    def _moments(self, column: Column) -> list[Any]:
        """Times, or numbers of minutes after the scenario's start. A day is due at its end."""
        texts, notes = _dates(column), self._table.notes
        # Databases and SAP write a date that has no time of day with 00:00:00.
        if column.role in _ENDS and any(texts) and all(_MIDNIGHT.search(t) for t in texts if t):
            notes.assumed(f"every time in {column.name!r} is 00:00:00, so the whole day is meant")
            texts = [_MIDNIGHT.sub("", text) for text in texts]
        counted = {r: t for r, t in enumerate(texts) if is_number(t) and not spelling.is_dated(t)}
        cells = [cell if row in counted else "" for row, cell in enumerate(column.cells)]
        minutes = self._minutes(column, cells, 60)
        parts = spelling.take_apart(texts)
        walls = days_since_1970(parts, self._date_order) * DAY + parts["seconds"]
        is_flag = column.role in _BOOKED and column.is_flag
        moments: list[Any] = [None] * len(texts)
        for row, text in enumerate(texts):
            if text.lower() in MISSING or is_flag:
                moments[row] = text.lower() in YES or None
            elif row in counted:
                moments[row] = float(minutes[row])
            elif re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})?", text):
                moments[row] = datetime.fromtimestamp(int(text[:10]), UTC)
            elif 0 <= walls[row] < 3e10:
                is_day = not parts["seconds"][row] and _is_day(text)
                if is_day and column.role in _ENDS:
                    notes.found("a due date with no time of day is the end of that day")
                    walls[row] += DAY
                elif is_day and column.role in ("started", "finished"):
                    notes.count(f"days in {column.name!r} count from 00:00", 1, self._lines[row])
                moments[row] = self._time(walls[row], parts["offset"][row])
            elif column.role != "material_date" or re.search(r"\d", text):
                self._refuse(row, column, f"expected a date and time, or minutes, not {text!r:.60}")
            elif not re.fullmatch(r"(?i)available|in stock|ready|ok|yes|ja|verfügbar", text):
                notes.count(f"material {text!r:.40} is taken to be there", 1, self._lines[row])
        if counted and not (column.header.seconds or is_flag):
            self._doubt_minutes(column, counted, minutes)
        return moments

    def _doubt_minutes(self, column: Column, counted: dict[int, str], minutes: np.ndarray) -> None:
        """A number in a column of times may be a date that has lost its form."""
        are_days = all(_SPREADSHEET_DAYS[0] <= minutes[r] < _SPREADSHEET_DAYS[1] for r in counted)
        partial = [row for row, text in counted.items() if _DAY_AND_MONTH.fullmatch(text)]
        is_mixed, remedy = column.has_dates, f"or name the column '{column.name} (min)'"
        for row, text in counted.items():
            if are_days:
                what = "a spreadsheet's date; format the column as dates"
            elif (is_mixed and minutes[row] % 1) or len(partial) == len(counted):
                what = "part of a date; write the whole date"
            else:
                if is_mixed:
                    self._table.notes.count("numbers among dates are minutes", 1, self._lines[row])
                continue
            self._refuse(row, column, f"{text} may be minutes or {what}, {remedy}")

    def _time(self, wall: float, offset: float) -> datetime:
        time = datetime.fromtimestamp(wall, UTC)
        local = time.replace(tzinfo=ZoneInfo(self._table.options.timezone or "UTC")).utcoffset()
        given = (local or timedelta()) if math.isnan(offset) else timedelta(seconds=offset)
        return time.replace(tzinfo=timezone(given))


def _dates(column: Column) -> list[str]:
    """With their times of day, and without Odoo's word for an expected date."""
    texts = [_NO_DATE.sub("", cell.strip()) for cell in column.cells]
    if column.clocks is None:
        return texts
    pairs = zip(map(date_only, texts), map(str.strip, column.clocks.cells), strict=True)
    return [day and f"{day} {clock}".strip() for day, clock in pairs]


def _lacks_unit(text: str) -> bool:
    return is_number(text) and not suffix_of(text) and bool(text.strip("0.,"))


def _is_day(text: str) -> bool:
    """Whether a time that falls on midnight was written with no time of day."""
    return not re.search(r"(?i):|\dt\d|\d{10}|\d ?(?:[ap]\.?m|uhr|h)\b|\s\d\d?\.\d\d$", text)
