"""Takes a header apart: what it is about, its unit of time, and how many pieces that is for."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from connectors.tables.cells.units import seconds_in, without_unit
from connectors.tables.cells.words import plain, vocabulary, words

_FILLERS = vocabulary("id name no nr num number nummer code the of in at display per pro je")
_MORE_SECONDS = {
    **dict.fromkeys(("d", "day", "days", "tag", "tage", "workdays", "arbeitstage"), 86_400),
    **dict.fromkeys(("hur", "stunde"), 3600),
    "sekunde": 1,
}
_PER = r"(?:/|\b(?:per|pro|je)\b)\s*"
_PIECE = r"(?:pcs?|pce|pieces?|parts?|units?|ea|each|items?|stk|stc?k?|stue?ck|teile?|einheit)\b"
_PER_PIECES = re.compile(rf"{_PER}(?:(\d[\d,.]*)\s*(?:{_PIECE})?|{_PIECE})|\beach\b")
_PER_LOT = re.compile(rf"{_PER}(?:lot|batch|order|job|run|load|los|charge|auftrag)\b")
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_CLOCK = re.compile(r"\b(?:(h?h:mm)(?::ss)?|m?m:ss)\b")
_SAP_FIELD = re.compile(r"\((=?)(VGE0\d|[A-Z]{3}ZE|G?MEIN[HS]?|ILE0\d)\)")
# Odoo writes `Operations/Work Center` for a list within a record, ERPNext `Time (Operations)`.
_STEP_LIST = re.compile(r"^(?:operations|work orders|vorgange|arbeitsauftrage) ?/|\(operations\)$")
_OTHER_LIST = re.compile(
    r"^(?:components|bom lines|by-?products|komponenten|stucklistenzeilen)/"
    r"|\((?:\w+ )?(?:items|time logs)\)$"
)


class Header(NamedTuple):
    """`Run time (h/100 pcs)` has the gist `runtime`, 3600 seconds and 100 pieces."""

    gist: str
    words: frozenset[str]
    remarks: tuple[str, ...]
    """The words in brackets that are no unit."""
    seconds: int | None
    clock: bool
    """It says how 12:30 is meant, as `h:mm` or `mm:ss`."""
    pieces: float | None
    per_lot: bool
    sap_field: str | None
    """SAP's name for the column's unit, such as VGE01, which the unit's column bears too."""
    of_steps: bool
    """It belongs to the list of operations within an exported record."""
    of_other_list: bool


@lru_cache(maxsize=4096)
def take_apart(header: str) -> Header:
    """The parts of a header."""
    sap_field = _SAP_FIELD.search(header := header[:200])
    cased = header.lower() if header.isupper() else header
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", without_unit(cased)))
    text = re.sub(r"\bset[- ]up\b", "setup", text)
    whole = plain(header).strip()
    text = _STEP_LIST.sub("", text.strip())
    per_pieces, per_lot, clock = (each.search(text) for each in (_PER_PIECES, _PER_LOT, _CLOCK))
    for pattern in (_PER_PIECES, _PER_LOT, _CLOCK):
        text = pattern.sub(" ", text)
    inside = words(" ".join(filter(None, sum(_BRACKETS.findall(text), ()))))
    outside = list(words(_BRACKETS.sub(" ", text)))
    # `Min wait` is a minimum and `Std time` a standard, though both words are units as well.
    lead = outside[:1] if len(outside) > 1 and outside[0] in ("min", "std") else []
    rest = outside[len(lead) :]
    units = [word for word in (*inside, *reversed(rest)) if seconds_of(word)]
    named = [*lead, *(word for word in rest if not seconds_of(word))]
    return Header(
        gist="".join([word for word in named if word not in _FILLERS] or named[:1] * (not units)),
        words=frozenset(words(header)),
        remarks=tuple(word for word in inside if word not in _FILLERS and not seconds_of(word)),
        seconds=(3600 if clock[1] else 60) if clock else seconds_of(units[0]) if units else None,
        clock=bool(clock),
        pieces=per_pieces and (float(re.sub(r"\D", "", per_pieces[1] or "1")) or None),
        per_lot=bool(per_lot),
        sap_field=sap_field[2] if sap_field else None,
        of_steps=bool(_STEP_LIST.search(whole)),
        of_other_list=bool(_OTHER_LIST.search(whole)),
    )


def seconds_of(word: str) -> int | None:
    """The length of a unit of time, as headers and ERP systems' unit columns spell it."""
    return seconds_in(word) or _MORE_SECONDS.get(plain(word).rstrip("."))


@lru_cache(maxsize=512)
def gists(headers: str) -> tuple[str, ...]:
    """The gist of each header in a list with commas."""
    return tuple(take_apart(header.strip()).gist for header in headers.split(",") if header.strip())
