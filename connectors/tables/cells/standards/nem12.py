"""NEM12, the interval data of Australia's meters (AEMO's Meter Data File Format).

A 200 record names a meter's channel, each 300 record holds one of its days, and 400 records give
the quality of stretches of that day. The libraries for it need pandas or read a gap as 0.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import NamedTuple

from connectors.tables.cells.row_sources import RowSource
from connectors.tables.cells.standards.intervals import IntervalValue, interval_source
from connectors.tables.cells.units import is_only_a_unit
from connectors.tables.notes import Notes
from twin.errors import InputError

_MARKET_TIME = "UTC+10"
_DAY_MINUTES = 1440
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.I)
_EXPORT_SUFFIXES, _IMPORT_SUFFIXES = "BAC", "EDF"
"""A suffix's first letter: for the meter, for its mean with a check meter, and for that one."""


class _Channel(NamedTuple):
    meter: str
    name: str
    unit: str
    minutes: int


class _Day(NamedTuple):
    line: int
    channel: _Channel
    date: str
    values: list[str]


def nem12(text: RowSource, notes: Notes, keeps_checks: bool) -> RowSource:
    """The channels of active energy or power. Raises InputError."""
    days = _days(text, notes)
    others = {d.channel: None for d in days if not is_only_a_unit(d.channel.unit)}
    if days and all(day.channel in others for day in days) and not any(c.unit for c in others):
        others = {}
    if others:
        names = ", ".join(f"{c.meter} {c.name} in {c.unit:.10}" for c in list(others)[:10])
        notes.found(f"channels that are not active energy are left out: {names}")
    if not (days := [day for day in days if day.channel not in others]):
        raise InputError("is a NEM12 file with no intervals of active energy")
    days = days if keeps_checks else _without_checks(days, notes)

    def intervals() -> Iterator[IntervalValue]:
        for line, (meter, name, unit, minutes), day, values in days:
            clocks = _clocks(minutes)
            for value, start, end in zip(values, clocks, clocks[1:], strict=False):
                yield IntervalValue(
                    line, meter, name, f"{day} {start}", f"{day} {end}", value, unit
                )

    return interval_source("NEM12", intervals, sum(len(d.values) for d in days), _MARKET_TIME)


def _without_checks(days: list[_Day], notes: Notes) -> list[_Day]:
    """A check meter counts the same energy again, so it stands in only where the meter has none."""
    best: dict[tuple[object, ...], _Day] = {}
    letters = _EXPORT_SUFFIXES + _IMPORT_SUFFIXES
    for day in sorted(days, key=lambda day: letters.find(day.channel.name[:1].upper())):
        meter, name = day.channel[:2]
        flow = _EXPORT_SUFFIXES if name.endswith(" export") else _IMPORT_SUFFIXES
        flow = flow if name[:1].upper() in flow else name
        first = best.setdefault((meter, flow, name[1:], day.date), day)
        if first is not day and not any(first.values):
            best[meter, flow, name[1:], day.date] = day
        elif first is not day:
            notes.found(f"{name} checks {first.channel.name}, and is left out", "--column")
    return sorted(best.values())


def _days(text: RowSource, notes: Notes) -> list[_Day]:
    days: dict[tuple[str, str, str], _Day] = {}
    channel, day, last_record = None, None, ""
    for lines, rows in text.batches(1000, None):
        for line, row in zip(lines, rows, strict=True):
            cells = [cell.strip().strip("\ufeff\x1a\0") for cell in row]
            if not any(cells) or cells[0].lower().startswith("sep="):
                continue
            try:
                last_record = cells[0]
                if last_record == "200":
                    channel, day = _channel(cells), None
                elif last_record == "300" and channel:
                    day = _day(line, channel, cells, notes)
                    if (key := (channel.meter, channel.name, day.date)) in days:
                        notes.count("of days that come twice, the last is kept", 1, line)
                    days[key] = day
                elif last_record == "400" and day:
                    _mark_stretch(day, cells, notes)
                elif last_record in ("250", "550"):
                    raise InputError("is NEM13, which has no intervals; ask for NEM12")
                elif last_record in ("300", "400"):
                    raise InputError(f"has no {int(last_record) - 100} record above it")
                elif last_record not in ("100", "500", "900"):
                    raise InputError(f"expected a NEM12 record such as 300, not {cells[0]!r:.40}")
            except InputError as error:
                raise InputError(error.cause, place=f"line {line}") from None
    if last_record != "900":
        notes.assumed("the closing 900 record is missing, so the file may be cut off")
    return sorted(days.values())


def _channel(cells: list[str]) -> _Channel:
    minutes = _whole(cells[8]) if len(cells) > 8 else 0
    if not minutes or _DAY_MINUTES % minutes:
        raise InputError("expected the length of an interval, such as 30, in the ninth field")
    suffix = cells[4] or cells[3]
    is_export = suffix[:1].upper() in tuple(_EXPORT_SUFFIXES)
    return _Channel(cells[1], f"{suffix} export" if is_export else suffix, cells[7], minutes)


def _day(line: int, channel: _Channel, cells: list[str], notes: Notes) -> _Day:
    try:
        day = date.fromisoformat(cells[1]).isoformat()
    except (ValueError, IndexError):
        raise InputError("expected a date such as 20260216 in the second field") from None
    count, rest = _DAY_MINUTES // channel.minutes, cells[2:]
    quality_at = next((n for n, cell in enumerate(rest) if _QUALITY.fullmatch(cell)), None)
    given = quality_at if quality_at is not None else len(rest)
    if given < count or any(rest[count:given]):
        cause = f"has {given} values, but a day has {count} intervals of {channel.minutes} minutes"
        raise InputError(cause)
    found = _Day(line, channel, day, [value.replace(",", ".") for value in rest[:count]])
    if quality_at is not None:
        _mark(found, range(count), rest[quality_at], notes)
    return found


def _mark_stretch(day: _Day, cells: list[str], notes: Notes) -> None:
    first, last = map(_whole, cells[1:3]) if len(cells) > 3 else (0, 0)
    if not 1 <= first <= last <= len(day.values):
        raise InputError(f"expected a first and a last interval from 1 to {len(day.values)}")
    _mark(day, range(first - 1, last), cells[3], notes)


def _mark(day: _Day, intervals: range, quality: str, notes: Notes) -> None:
    """N says that there is no value, though 0 is written."""
    if quality[:1].upper() == "N":
        day.values[intervals.start : intervals.stop] = [""] * len(intervals)
    elif quality[:1].upper() in ("E", "F", "S"):
        notes.count("values that the utility estimated are kept", len(intervals), day.line)


def _whole(cell: str) -> int:
    return int(cell) if re.fullmatch(r"[0-9]{1,4}", cell) else 0


@cache
def _clocks(minutes: int) -> list[str]:
    return [f"{at // 60:02}:{at % 60:02}" for at in range(0, _DAY_MINUTES + 1, minutes)]
