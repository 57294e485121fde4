"""Takes dates and times apart, however they are spelled.

Cells that differ only in their digits have one *shape*. A column has few shapes, so each is
matched once, and the digits at the places found are read for all its cells together.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.words import plain
from connectors.tables.vendors import known

LONGEST_TIME = 90

_TIME_FIELDS = [(name, "f8") for name in ("seconds", "offset", "until")]
PARTS = np.dtype([("form", "i1"), ("date", "3i4"), ("fold", "i1"), *_TIME_FIELDS])
"""`date` is in the order that `form` tells. `seconds` count from midnight, and so does `until`,
the end of a range. `offset` is NaN for local time. `fold` is 1 or 2 for an hour marked A or B."""
UNREADABLE, YEAR_FIRST, DOTTED, SLASHED, DASHED = range(5)

ZONE_HOURS = {name: int(h) for h, own in known("meters")["zones"].items() for name in own.split()}
_MONTHS: list[str] = known("meters")["months"]
_NAME, _TH = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?:st|nd|rd|th|er|\.)?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? +)??"
_DATES = (
    r"(?P<y>0000)(?:[-/.年년] ?)(?P<m>00?)(?:[-/.月월] ?)(?P<d>00?)[.日일]?",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)\.?",
    rf"(?P<d>00?){_TH}[-/ ]?(?:de |of )?{_NAME}[-/, ]*(?:de )?(?P<y>0000|00)",
    rf"{_NAME}[-/ ](?P<d>00?){_TH}[-/, ]+(?P<y>0000|00)",
    rf"(?P<y>0000)[-/ ]{_NAME}[-/ ](?P<d>00?)",
    r"(?P<y>0000)(?P<m>00)(?P<d>00)",
)
_CLOCK = (
    r"(?P<hour>00?)(?P<fold>[ab])?"
    r"(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,9})0*)?)?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?|uhr|h|(?P<late_fold>[ab]))?"
)
_ZONE = (
    r"\s*\(?(?P<zone>z|[a-z]{3,4})?"
    r"(?:(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
    r"(?: ?\[.*\]| \(.*\)| [a-z]{3,4})?"
)
_THEN_CLOCK = rf"(?:(?:t|,? +|,? at | um | klo?\.? ?| - |[_:]|(?=0000)){_CLOCK})?"
_TIMES = [
    *(re.compile(rf"'?{_WEEKDAY}{date}{_THEN_CLOCK}{_ZONE}", re.I) for date in _DATES),
    re.compile(rf"{_WEEKDAY}{_NAME} +(?P<d>00?) {_CLOCK}{_ZONE} (?P<y>0000)", re.I),
    re.compile(rf"(?=00?:){_CLOCK}{_ZONE},? {_DATES[1]}", re.I),
]
_RANGE = re.compile(
    r"(?i)\s+(?:-|–|to|bis|à)\s+|\s*[–~～〜]\s*|(?<=:00)/(?=0000)|(?<=\s0:00)-|(?<=\s00:00)-(?=00?:00$)"
)
_HOURS = re.compile(r"(?<=[ .]00) ?- ?(?=00$)")
"""Power exchanges name an hour by its two ends, as in `2026-02-16 Kl. 00-01`."""
_ONLY_HOUR = re.compile(f"{_CLOCK}{_ZONE}", re.I)
_ONLY_CLOCK = re.compile(rf"(?=00?[ab]?[:.h]00|00? ?[ap]m){_CLOCK}{_ZONE}", re.I)
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_EPOCH = re.compile(r"[12][0-9]{9}(?:[0-9]{3}){0,3}(?:[.,][0-9]+)?")
_COMPACT = re.compile(r"(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[0-9]{4}(?:[0-9]{2})?)?")


def is_dated(cell: str) -> bool:
    """Whether a cell holds a date, or a time since 1970 that is likely to be one."""
    if cell.isdigit() or _EPOCH.fullmatch(cell):
        return bool(_EPOCH.fullmatch(cell) or is_compact(cell))
    return 5 < len(cell) <= LONGEST_TIME and _match(cell.translate(_DIGITS_TO_ZERO)) is not None


def is_compact(cell: str) -> bool:
    """Whether a cell is a date in digits alone, such as 202603020600."""
    return bool(_COMPACT.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day, or a range of two, with no date."""
    first = re.split(r"\s*[-–~～〜]\s*", cell[:LONGEST_TIME], maxsplit=1)[0]
    return ":" in first and bool(_ONLY_CLOCK.fullmatch(first.translate(_DIGITS_TO_ZERO)))


def take_apart(cells: Sequence[str]) -> NDArray[np.void]:
    """The PARTS of each cell."""
    parts = np.zeros(len(cells), PARTS)
    parts["offset"] = parts["until"] = np.nan
    width = min(max(map(len, cells), default=0), LONGEST_TIME) + 1
    letters = np.array(cells, dtype=f"U{width}").view(np.uint32).reshape(-1, width)
    digits = letters - np.uint32(ord("0"))
    shapes = np.where(digits < 10, np.uint32(ord("0")), letters).view(f"U{width}").ravel()
    for shape, rows in _rows_by_shape(shapes).items():
        if len(shape) <= LONGEST_TIME and (matches := _match(shape)):
            parts[rows] = _read(*matches, digits[rows])
    return parts


def _rows_by_shape(shapes: NDArray[np.str_]) -> Mapping[str, list[int] | slice]:
    if len(shapes) and (shapes == shapes[0]).all():
        return {str(shapes[0]): slice(None)}
    groups: dict[str, list[int]] = {}
    for row, shape in enumerate(shapes.tolist()):
        groups.setdefault(shape, []).append(row)
    return groups


@lru_cache(maxsize=4096)
def _match(shape: str) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """The match of a time, and of the end if the shape is a range."""
    shape = re.sub(r"\s", " ", shape).rstrip()
    begin = len(shape) - len(shape.lstrip())
    for dash in _RANGE.finditer(shape):
        start = _time(shape, begin, dash.start())
        end = _ONLY_CLOCK.fullmatch(shape, dash.end()) or _time(shape, dash.end(), len(shape))
        if start and end and start["hour"]:
            return start, end
    if hours := _HOURS.search(shape):
        start = _time(shape, begin, hours.start())
        if start and start["hour"] and not start["minute"]:
            return start, _ONLY_HOUR.fullmatch(shape, hours.end())
    whole = _time(shape, begin, len(shape))
    return (whole, None) if whole else None


def _time(shape: str, begin: int, end: int) -> re.Match[str] | None:
    for pattern in _TIMES:
        if match := pattern.fullmatch(shape, begin, end):
            found = match.groupdict()
            known_zone = (found["zone"] or "z").lower() in ZONE_HOURS
            if known_zone and (not found.get("name") or _month(found["name"])):
                return match
    return None


@lru_cache(maxsize=256)
def _month(name: str) -> int:
    """From 1, or 0 if the name fits no month or several."""
    start = plain(name)
    fits = [n for n, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return fits[0] if len(fits) == 1 else 0


def _number(match: re.Match[str], group: str, digits: NDArray[np.uint32]) -> NDArray[np.int64]:
    """0 where the group is absent."""
    begin, end = match.span(group)
    return digits[:, max(0, begin) : max(0, end)] @ 10 ** np.arange(end - begin)[::-1]


def _seconds(match: re.Match[str], digits: NDArray[np.uint32]) -> NDArray[np.float64]:
    """Seconds since midnight, NaN for a time that no clock shows."""
    hour, minute, second = (_number(match, g, digits) for g in ("hour", "minute", "second"))
    if match["half"]:
        afternoon = 12 * (match["half"].lower() == "p")
        hour = np.where(hour > 12, hour if afternoon else 99, hour % 12 + afternoon)
    fraction = _number(match, "fraction", digits) / 10 ** len(match["fraction"] or "")
    seconds = hour * 3600 + minute * 60 + second + fraction
    return np.where((minute < 60) & (second <= 60) & (seconds <= 86400), seconds, np.nan)


def _read(
    match: re.Match[str], end: re.Match[str] | None, digits: NDArray[np.uint32]
) -> NDArray[np.void]:
    parts, found = np.zeros(len(digits), PARTS), match.groupdict()
    if mark := found.get("mark"):
        parts["form"] = {".": DOTTED, "/": SLASHED, "-": DASHED}[mark]
        parts["date"] = np.column_stack([_number(match, group, digits) for group in "abc"])
    else:
        parts["form"] = YEAR_FIRST
        parts["date"][:, 0] = _number(match, "y", digits)
        name = found.get("name")
        parts["date"][:, 1] = _month(name) if name else _number(match, "m", digits)
        parts["date"][:, 2] = _number(match, "d", digits)
    parts["seconds"] = _seconds(match, digits)
    parts["until"] = np.nan if end is None else _seconds(end, digits)
    if end is not None and end.re is _ONLY_HOUR:
        # 06-15 is no hour, and may as well be a quarter past six.
        parts["form"][~((parts["until"] - parts["seconds"]) % 86400 <= 7200)] = UNREADABLE
    parts["fold"] = " ab".index((match["fold"] or match["late_fold"] or " ").lower())
    if match["sign"]:
        minutes = _number(match, "zone_hour", digits) * 60 + _number(match, "zone_minute", digits)
        parts["offset"] = minutes * (60 if match["sign"] == "+" else -60)
        parts["form"][minutes > 14 * 60] = UNREADABLE
    else:
        parts["offset"] = ZONE_HOURS[match["zone"].lower()] * 3600 if match["zone"] else np.nan
    parts["form"][np.isnan(parts["seconds"])] = UNREADABLE
    return parts
