"""What a single cell shows about the number in it."""

from __future__ import annotations

import re
from collections.abc import Iterable

from connectors.tables.cells.words import WORDS, vocabulary

MISSING = vocabulary("- -- --- – — ? . na n/a n.a. n/e nan null none nil #n/a #nv \\n k.a.")
MISSING |= {"", "unavailable", "unknown", "undefined"}
"""Ways of writing that there is no value."""

_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+−–])?\s*[€$£¥]?\s*(?P<late_sign>-)?"
    r"(?P<digits>[0-9]{1,3}(?:[ '’\xa0\u202f\u2009][0-9]{3})+(?:[.,][0-9]*)?|[0-9.,]*[0-9][.,]?)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})?(?P<end_sign>-)?(?(open)\))"
    r"\s*(?P<suffix>(?:[^\W\d]|[€$£¢%°])[^\s\d]{0,11})?"
)
SHORTENED = re.compile(r"\d(?:[.,]\d+)?E\+(?:1[1-9]|[2-9]\d)")
"""A spreadsheet writes an identifier of twelve digits or more like this."""
EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
GROUPED = {m: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{m}][0-9]{{2,3}})*[{m}][0-9]{{3}}") for m in ".,"}
OTHER_MARK = {".": ",", ",": "."}


class Exact(str):
    """A workbook's own number as text: its point is a decimal point whatever the rest suggests."""

    __slots__ = ()


def is_number(cell: str) -> bool:
    """Whether a trimmed cell is a number, perhaps with a unit."""
    return number_parts(cell) is not None


def suffix_of(cell: str) -> str:
    """The unit that follows a number, if any."""
    parts = number_parts(cell)
    return (parts and parts["suffix"]) or ""


def is_count(cell: str) -> bool:
    """Whether a cell is a number, with at most a unit such as `pcs`. `3O` and `1k` are neither."""
    suffix = suffix_of(cell)
    is_glued = len(suffix) == 1 and not cell[:-1].endswith((" ", "\xa0"))
    is_unit = suffix.lower().replace("ü", "u").rstrip(".") in WORDS["count_unit"] and not is_glued
    return is_number(cell) and (not suffix or is_unit)


def number_parts(cell: str) -> re.Match[str] | None:
    """The sign, digits, exponent and suffix of a number."""
    return _NUMBER.fullmatch(cell) if len(cell) < 60 else None


def readings_of(cell: str) -> list[float]:
    """What a number may be, with either decimal mark. A total alone may group its thousands."""
    digits = re.sub(r"[^\d.,]", "", parts["digits"]) if (parts := number_parts(cell)) else ""
    plain = (digits.replace(other, "").replace(mark, ".") for mark, other in OTHER_MARK.items())
    return [float(text) for text in plain if re.fullmatch(r"\d+\.?\d*|\.\d+", text)]


def first_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that shows one."""
    marked = (number_parts(cell) for cell in cells if "." in cell or "," in cell)
    return next(filter(None, (mark_shown(parts["digits"]) for parts in marked if parts)), None)


def mark_shown(digits: str) -> str | None:
    """The decimal mark, if the number can be read in only one way."""
    marks = re.sub(r"[^.,]", "", digits)
    if not marks or EITHER_WAY.fullmatch(digits):
        return None
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    return OTHER_MARK[marks[-1]] if GROUPED[marks[-1]].fullmatch(digits) else None
