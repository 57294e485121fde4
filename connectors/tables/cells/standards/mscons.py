"""MSCONS, the EDIFACT message in which Europe's utilities exchange load profiles.

LOC names a metering point and PIA one of its registers, by its OBIS code. Each QTY is a value, and
the DTM segments after it give its times.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from pathlib import Path

from pydifact.control import Characters
from pydifact.exceptions import EDISyntaxError
from pydifact.parser import Parser
from pydifact.tokenizer import Tokenizer

from connectors.tables.cells.row_sources import RowSource
from connectors.tables.cells.standards.intervals import IntervalValue, interval_source
from connectors.tables.notes import Notes
from connectors.text_file import read_text
from twin.errors import InputError

_UNITS = {"KWH": "kWh", "MWH": "MWh", "WHR": "Wh", "KWT": "kW", "MAW": "MW", "WTT": "W"}
_OBIS = re.compile(r"(?:(?P<medium>\d+)-\d+:)?(?P<what>\d+)\.(?P<how>\d+)\.\d+.*")
_ACTIVE = ("1", "2", "15", "16", "21", "22", "41", "42", "61", "62")
_OBIS_UNITS = dict.fromkeys(("8", "9", "10", "29"), "kWh") | dict.fromkeys(("4", "5", "7"), "kW")
_START, _END, _PERIOD, _LENGTH, _OFFSET = "163", "164", "324", "672", "ZZZ"
_READ_AT = ("7", "9")
_UNUSABLE, _ESTIMATED = "20", ("67", "99", "187", "201", "Z18")
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:([-+]\d\d)(?::?00)?)?")

Segment = list[list[str]]
"""The tag, then the elements, each as its components."""


@dataclass
class _Quantity:
    number: int
    meter: str
    register: str
    status: str
    value: str
    unit: str
    position: int
    """Among the values of its register, from 0."""
    above: dict[str, str]
    """The times of its message, metering point and register, by their qualifiers."""
    times: dict[str, str] = field(default_factory=dict)


def mscons(path: Path, encoding: str, notes: Notes) -> RowSource:
    """The registers of active energy or power. Raises InputError."""
    notes.row_word = "segment"
    intervals, others = [], dict[str, None]()
    for quantity in _quantities(read_text(path, otherwise=encoding), notes):
        if (unit := _unit(quantity, notes)) is None:
            others[f"{quantity.register:.40} {quantity.unit:.10}".strip()] = None
            continue
        if quantity.status in _ESTIMATED:
            notes.count("values that the utility estimated are kept", 1, quantity.number)
        intervals.append(_interval(quantity, unit))
    if others:
        names = ", ".join(list(others)[:10])
        notes.found(f"registers that are not active energy are left out: {names}")
    if not intervals:
        raise InputError("is an MSCONS message with no values of active electric energy")
    return interval_source("MSCONS", lambda: intervals, len(intervals))


def _segments(text: str) -> Iterator[tuple[int, Segment]]:
    """Line ends mean nothing: some senders break their lines at a fixed width."""
    text, characters, number = text.strip().replace("\n", ""), Characters(), 0
    if text.startswith("UNA"):
        # An editor may have trimmed the space before the terminator.
        advice = re.split("UN[BH]", text[:100])[0].rstrip()
        characters = Characters.from_str(f"{advice[:7]} {advice[-1]}")
        text = text[len(advice) :].lstrip()
    try:
        tokens = Tokenizer().get_tokens(text, characters)
        for number, raw in enumerate(Parser().convert_tokens_to_raw_segments(tokens), 1):
            parts = ([each] if isinstance(each, str) else each or [""] for each in raw)
            yield number, [[part.strip() for part in each] for each in parts]
    except EDISyntaxError:
        raise InputError("is cut off", place=f"segment {number + 1}") from None


def _quantities(text: str, notes: Notes) -> list[_Quantity]:
    found: list[_Quantity] = []
    meter = register = unit = ""
    times: dict[str, str] = {}
    message_times, meter_times, above = times, times, times
    opened_at = position = 0
    for number, segment in _segments(text):
        tag, first, second, third = (*segment, [""], [""], [""])[:4]
        first = [*first, "", ""]
        if tag == ["UNH"]:
            if second[0] != "MSCONS" or opened_at:
                cause = f"is an EDIFACT message of the type {second[0]!r:.20}, and not MSCONS"
                cause = "the message before this one is cut off" if opened_at else cause
                raise InputError(cause, place=f"segment {number}")
            meter = register = unit = ""
            opened_at, position = number, 0
            times = above = meter_times = message_times = {}
        elif tag == ["UNT"]:
            if first[0].lstrip("0") != str(count := number - opened_at + 1):
                notes.assumed(f"a message announces {first[0]:.10} segments, but has {count}")
            opened_at = 0
        elif tag == ["LOC"] and (first[0] in ("172", "90") or not meter):
            meter, register, unit, position = max(second, key=len), "", "", 0
            times = above = meter_times = dict(message_times)
        elif tag == ["LIN"]:
            register, unit, position = third[0], "", 0
            times = above = dict(meter_times)
        elif tag == ["PIA"] and first[0] == "5":
            # Some senders do not escape the colon of an OBIS code.
            is_split = re.fullmatch(r"\d+-\d+", second[0])
            register = ":".join(second[: 2 if is_split else 1])
        elif tag == ["MEA"] and first[0] == "AAZ":
            unit = third[0]
        elif tag == ["QTY"]:
            status, value = first[0], first[1].replace(",", ".")
            about = meter, register, status, value, first[2] or unit, position, above
            found.append(own := _Quantity(number, *about))
            times, position = own.times, position + 1
        elif tag == ["DTM"]:
            times[first[0]] = first[1]
    if opened_at:
        cause = "is cut off: the message that begins here has no UNT segment"
        raise InputError(cause, place=f"segment {opened_at}")
    return found


def _unit(quantity: _Quantity, notes: Notes) -> str | None:
    """None for gas, reactive energy and a month's highest demand. Empty if nothing tells."""
    code = _OBIS.fullmatch(quantity.register)
    if code and (code["medium"] not in (None, "1") or code["what"] not in _ACTIVE):
        return None
    if code and code["how"] not in _OBIS_UNITS:
        return None
    if quantity.unit:
        return _UNITS.get(quantity.unit.upper())
    if code:
        notes.found("the unit follows from each register's OBIS code", "--unit")
    return _OBIS_UNITS[code["how"]] if code else ""


def _interval(quantity: _Quantity, unit: str) -> IntervalValue:
    own, above, register = quantity.times, quantity.above, quantity.register
    offset = above.get(_OFFSET)
    try:
        end: datetime | None = None
        if _START in own and _END in own:
            start, end = _time(own[_START], offset), _time(own[_END], offset)
        elif period := own.get(_PERIOD, "").replace("-", ""):
            half = len(period) // 2
            start, end = _time(period[:half], offset), _time(period[half:], offset)
        elif (length := above.get(_LENGTH)) and _START in (own | above):
            step = timedelta(minutes=int(length))
            start = _time((above | own)[_START], offset)
            start += step * (0 if _START in own else quantity.position)
            end = start + step
        else:
            stated = (t[key] for t in (own, above) for key in (*_READ_AT, _START, _END) if key in t)
            start = _time(next(stated, ""), offset)
    except (ValueError, OverflowError):
        cause = "expected this value's times in DTM segments, such as 163:202602160000+00:303"
        raise InputError(cause, place=f"segment {quantity.number}") from None
    if code := _OBIS.fullmatch(register):
        register += " export" * (code["what"] in ("2", "22", "42", "62"))
        register += " counter" * (code["how"] == "8" and end is None)
    value = "" if quantity.status == _UNUSABLE else quantity.value
    times = start.isoformat(), end.isoformat() if end else ""
    return IntervalValue(quantity.number, quantity.meter, register, *times, value, unit)


def _time(text: str, offset: str | None) -> datetime:
    if not (parts := _TIME.fullmatch(text)):
        raise ValueError(text)
    year, month, day, hour, minute, second = (int(part or 0) for part in parts.groups()[:6])
    zone = timezone(timedelta(hours=int(hours))) if (hours := parts[7] or offset) else None
    return datetime(year, month, day, 0, minute, second, tzinfo=zone) + timedelta(hours=hour)
