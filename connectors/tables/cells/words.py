"""The words of headers, whatever their case, accents and punctuation."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Set
from functools import lru_cache

from connectors.tables.vendors import known

_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_FILLERS = {"id", "name", "no", "nr", "num", "number", "nummer", "code", "the", "of", "in", "at"}

WORDS = {name: dict.fromkeys(own.split()).keys() for name, own in known("meters")["words"].items()}
"""Sets that keep their order."""


def vocabulary(text: str) -> frozenset[str]:
    """The words in `text`, which has spaces between them."""
    return frozenset(text.split())


def plain(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """`SensorDateTime` and `sensor_date time` both give (sensor, date, time)."""
    return tuple(re.findall(r"[^\W_]+", plain(_CAMEL.sub(" ", header[:200]))))


def header_key(header: str) -> str:
    """A header's gist: `Machine ID`, `machine-no.` and `MACHINE (name)` all give `machine`."""
    outside = words(re.sub(r"\(.*?\)|\[.*?\]", " ", header[:200])) or words(header)
    return "".join([word for word in outside if word not in _FILLERS] or outside)


def says(header: str, among: Set[str]) -> bool:
    """Whether one of the header's words is among these."""
    return not among.isdisjoint(words(header))
