"""The zone that a header or a title names."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from connectors.tables.cells import words
from connectors.tables.cells.spelling import ZONE_HOURS
from connectors.tables.cells.zones import offset_at

_CLOCKS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz", "mitteleuropaische"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
}
"""People write these for the local time of the whole year."""
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([-+])(0?\d|1[0-4])(?::?(00|30|45))?(?![\d:])")
_PLACE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2}")
_JANUARY_TS, _JULY_TS = 1_736_899_200, 1_752_537_600


def zone_in(text: str, given: tzinfo | None) -> tzinfo | None:
    """The zone that `text` names. A name that also fits the `given` zone means that one."""
    for place in _PLACE.findall(text):
        try:
            return ZoneInfo(place)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    said = words.words(text)
    if named := _windows_zone(said) or next(filter(None, map(_CLOCKS.get, said)), None):
        zone = ZoneInfo(named)
        if not _OFFSET.search(text) or "time" in said[1:]:
            winters = {offset_at(_JANUARY_TS, each) for each in (zone, given or zone)}
            return given if given and len(winters) == 1 else zone
    if fixed := _OFFSET.search(text):
        length = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(length if fixed[1] == "+" else -length)
    if not {"utc", "gmt"}.isdisjoint(said):
        return ZoneInfo("UTC")
    for letters in re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text):
        if (hours := ZONE_HOURS.get(letters.lower())) is not None:
            fits = given and hours * 3600 in (offset_at(t, given) for t in (_JANUARY_TS, _JULY_TS))
            return given if fits else timezone(timedelta(hours=hours))
    return None


def _windows_zone(said: tuple[str, ...]) -> str | None:
    """Loggers' programs write Windows' names, such as `W. Europe Standard Time`."""
    text = re.sub(r" (daylight|summer) time ", " standard time ", f" {' '.join(said)} ")
    if " standard time " not in text:
        return None
    return next((zone for name, zone in _windows_zones() if name in text), None)


@cache
def _windows_zones() -> list[tuple[str, str]]:
    """The longest name first, since `AUS Eastern` ends in `Eastern`."""
    from tzlocal.windows_tz import win_tz

    names = ((f" {' '.join(words.words(name))} ", zone) for name, zone in win_tz.items())
    return sorted((pair for pair in names if "time" in pair[0]), key=lambda pair: -len(pair[0]))
