"""Tells which of a history's series is the main meter, and which are machines behind it."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

from twin.errors import InputError
from twin.model.base import unknown
from twin.telemetry import FEEDER, LEVERS, SITE

_EXPORT = re.compile(r"export|feed.?in|einspeis|inject|teruglever|returned|to.grid|\bsold")
_IMPORT = re.compile(r"import|grid|bezug|afname|offtake|purchase|utility|\bmains?\b|soutirage")
_WHOLE_SITE = re.compile(r"total|overall|\bsite\b|\bplant\b|gesamt|summe|\bsum\b|incomer")
_GENERATION = re.compile(r"generat|\bpv\b|solar|erzeug|inverter|battery")
_NOT_A_MACHINE = re.compile(r"consumption|verbrauch|usage|\b(load|demand|energy|power|max|min)\b")


@dataclass(frozen=True)
class SiteMeters:
    main: tuple[str, ...]
    """The series that add up to what the site imports. Empty: only the machines are metered."""
    export: str | None
    machines: tuple[str, ...]
    note: str | None = None


def choose_meters(
    names: Collection[str], machine_ids: Collection[str], main: list[str], export: str | None
) -> SiteMeters:
    """Go by what the user named, then by the series' names. Raises InputError when in doubt."""
    names = [name for name in names if not name.startswith((FEEDER, *LEVERS))]
    main = [_spelled(name, names, "--main") for name in main]
    export = export and _spelled(export, names, "--export")
    others = [name for name in names if name not in {*main, export, *machine_ids}]
    words = {name: re.sub(r"[_.]", " ", name.casefold()) for name in others}

    def matching(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in others if pattern.search(words[name])]

    note, exports, generators = None, matching(_EXPORT), matching(_GENERATION)
    flows = {*exports, *generators, *matching(_IMPORT), *matching(_WHOLE_SITE), SITE}
    if not main and (SITE in names or (len(names) == 1 and others)):
        main = [SITE if SITE in names else others[0]]
    elif not main and others:
        imports = [name for name in matching(_IMPORT) if name not in exports]
        main = imports or ([] if exports or generators else matching(_WHOLE_SITE))
        if len(others) == 2 and len(exports) == 1 and not generators:
            main = [name for name in others if name not in exports]
        in_doubt = flows & {*others} or matching(_NOT_A_MACHINE)
        if len(main) > 1 or (not main and in_doubt):
            listed = ", ".join(map(repr, others[:12]))
            raise InputError(
                f"has the series {listed}; say which is the main meter with --main NAME, "
                "and repeat that to add several together"
            )
        note = f"{main[0]!r} is taken as the main meter; --main names another." if main else None
    if main and not export and len(exports) == 1 and exports != main:
        export = exports[0]
        note = f"{note or ''} {export!r} is taken as what the site exports.".strip()
    behind = {*main, export} | (flows | {*matching(_NOT_A_MACHINE)} if main else set())
    return SiteMeters(
        tuple(main), export, tuple(name for name in names if name not in behind), note
    )


def _spelled(name: str, names: Collection[str], flag: str) -> str:
    """A series may be named by its whole header, which ends with the unit."""
    for pattern in (r"{}", r"{}[\W_]+[kmw]+h?\W*"):
        for known in names:
            if re.fullmatch(pattern.format(re.escape(known)), name, re.IGNORECASE):
                return known
    if name.casefold() == "site" and SITE in names:
        return SITE
    raise InputError(unknown("series", name, list(names)), place=flag)
