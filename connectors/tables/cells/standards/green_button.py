"""Green Button XML (NAESB's ESPI), in which North America's utilities give out interval data.

It is an Atom feed whose links tie each IntervalBlock to a MeterReading, and that to a UsagePoint
and to a ReadingType, which has the unit.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from connectors.tables.cells.row_sources import RowSource
from connectors.tables.cells.standards.intervals import IntervalValue, interval_source
from connectors.tables.notes import Notes
from connectors.text_file import unreadable
from twin.errors import InputError

_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_UNITS = {"72": "Wh", "38": "W"}
_ELECTRICITY = ("0", "1", "2", "26")
"""As a ReadingType's commodity: none, or metered at secondary, primary or transmission voltage."""
_DIRECTIONS = {"1": "import", "19": "export", "4": "net", "20": "total"}
_PHASES = {"128": "A", "64": "B", "32": "C", "129": "A", "65": "B", "33": "C"}
_PER_INTERVAL, _CUMULATIVE = "4", ("1", "2", "3")
_QUALIFIERS = {"8": "maximum", "9": "minimum"}
_NO_READINGS = "is XML or HTML, but has no Green Button readings; save the table as CSV or xlsx"


@dataclass(eq=False)
class _Resource:
    kind: str
    links: dict[str, list[str]]
    """Those of its entry, by their relation, and the entry's title."""
    values: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, dict[str, str]]] = field(default_factory=list)

    def refers_to(self, other: _Resource) -> bool:
        """By a link to it or to its collection, or by having its address below this one's."""
        theirs = [*other.links.get("self", ()), *other.links.get("up", ())]
        below = tuple(f"{address}/" for address in self.links.get("self", ()))
        related = self.links.get("related", ())
        return any(address in related or address.startswith(below) for address in theirs)


class _Feed(ContentHandler):
    """Collects the resources in the order of the file, whatever their namespaces."""

    def __init__(self, locator: Locator) -> None:
        super().__init__()
        self.resources: list[_Resource] = []
        self._lines, self._text = locator, list[str]()
        self._links: dict[str, list[str]] = {}
        self._open: _Resource | None = None
        self._values: dict[str, str] = {}

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        name, self._text = name.rpartition(":")[2], []
        if name == "entry":
            self._links = {}
        elif name == "link" and (address := attrs.get("href", "").rstrip("/")):
            self._links.setdefault(attrs.get("rel", ""), []).append(address)
        elif name in _RESOURCES:
            self._open = _Resource(name, self._links)
            self._values = self._open.values
            self.resources.append(self._open)
        elif name == "IntervalReading" and self._open:
            self._values = {}
            self._open.readings.append((self._lines.getLineNumber() or 1, self._values))

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        name, text, self._text = name.rpartition(":")[2], "".join(self._text).strip(), []
        if name in _RESOURCES:
            self._open, self._values = None, {}
        elif name == "title" and text:
            self._links["title"] = [text]
        elif text:
            self._values.setdefault(name, text)


def green_button(path: Path, encoding: str, notes: Notes, keeps_demand: bool) -> RowSource:
    """The readings of active electric energy or power. Raises InputError."""
    resources = _resources(path, encoding)
    points, meters, types, blocks = ([r for r in resources if r.kind == k] for k in _RESOURCES)
    if not any(block.readings for block in blocks):
        raise InputError(_NO_READINGS)
    place = {resource: number for number, resource in enumerate(resources)}

    def tied(linked: list[_Resource], among: list[_Resource], to: _Resource) -> _Resource:
        """Without a link, a resource belongs to the last of the other kind above it."""
        if linked or len(among) < 2:
            return (linked or among or [_Resource("", {})])[0]
        notes.assumed(f"links are missing, so readings take the {among[0].kind} above them")
        return [among[0], *(each for each in among if place[each] < place[to])][-1]

    intervals: list[IntervalValue] = []
    # Some utilities call their intervals cumulative, so that counts only beside true intervals.
    has_both = any(each.values.get("accumulationBehaviour") == _PER_INTERVAL for each in types)
    for block in blocks:
        meter = tied([each for each in meters if each.refers_to(block)], meters, block)
        point = tied([each for each in points if each.refers_to(meter)], points, block)
        kind = tied([each for each in types if meter.refers_to(each)], types, block).values
        service, commodity = point.values.get("kind", "0"), kind.get("commodity", "0")
        if service == "0" and commodity in _ELECTRICITY and kind.get("uom", "72") in _UNITS:
            intervals += _intervals(block, _name(point, points), kind, has_both)
        else:
            notes.found("readings that are not active electric energy are left out")
    if not intervals:
        raise InputError("is a Green Button file with no readings of active electric energy")
    intervals = intervals if keeps_demand else _once(intervals, notes)
    return interval_source("Green Button XML", lambda: intervals, len(intervals))


def _once(intervals: list[IntervalValue], notes: Notes) -> list[IntervalValue]:
    """A usage point's demand is its energy once more. It is read only if it is much finer."""
    counts = Counter((each.meter, each.channel.split()[0], each.unit) for each in intervals)
    kept = []
    for each in intervals:
        watts, energy = (counts[each.meter, each.channel.split()[0], unit] for unit in ("W", "Wh"))
        if each.unit != ("Wh" if watts > 2 * energy else "W" if energy else None):
            kept.append(each)
        else:
            notes.found(f"{each.meter!r} is there twice; its {each.unit} are left out", "--column")
    return kept


def _resources(path: Path, encoding: str) -> list[_Resource]:
    """No entity is expanded, and nothing outside the file is fetched."""
    parser = create_parser(forbid_dtd=True)
    parser.setContentHandler(feed := _Feed(parser))
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            parser.feed(file.read(2**16).lstrip().lstrip("\ufeff").lstrip())
            while text := file.read(2**16):
                parser.feed(text.rstrip("\x1a\0"))
        parser.close()
    except DefusedXmlException:
        raise InputError("declares a document type, which Green Button XML never does") from None
    except SAXParseException as error:
        cause = f"is cut off or damaged: {error.getMessage()}" if feed.resources else _NO_READINGS
        raise InputError(cause, place=f"line {error.getLineNumber()}") from None
    except OSError as error:
        raise unreadable(path, error) from None
    return feed.resources


def _name(point: _Resource, points: list[_Resource]) -> str:
    """Its title, which is often only the address, and its own number where that is shared."""
    title = point.links.get("title", [""])[0]
    namesakes = {
        each.links.get("self", [str(number)])[0]: each
        for number, each in enumerate(points, 1)
        if each.links.get("title", [""])[0] == title
    }
    if len(namesakes) < 2:
        return title or "meter"
    address = point.links.get("self", [str(points.index(point) + 1)])[0]
    return f"{title or 'meter'} {address.rpartition('/')[2]}"


def _intervals(
    block: _Resource, meter: str, kind: dict[str, str], has_both: bool
) -> list[IntervalValue]:
    labels = (
        _DIRECTIONS.get(kind.get("flowDirection", "1"), "import"),
        _PHASES.get(kind.get("phase", "")),
        _QUALIFIERS.get(kind.get("dataQualifier", "")),
        f"tariff {kind['tou']}" if kind.get("tou", "0") != "0" else None,
        "counter" if has_both and kind.get("accumulationBehaviour") in _CUMULATIVE else None,
    )
    channel, unit = " ".join(filter(None, labels)), _UNITS.get(kind.get("uom", ""), "")
    intervals, start_ts = [], block.values.get("start")
    for line, values in block.readings:
        power = _whole(kind.get("powerOfTenMultiplier", "0"), "powerOfTenMultiplier", line)
        start = _whole(values.get("start", start_ts), "start", line)
        end = start + _whole(values.get("duration", kind.get("intervalLength")), "duration", line)
        value, start_ts = values.get("value", ""), str(end)
        if power and re.fullmatch(r"[-+]?[0-9.]+", value):
            value = f"{value}e{power}"
        ends = str(end) if end > start else ""
        intervals.append(IntervalValue(line, meter, channel, str(start), ends, value, unit))
    return intervals


def _whole(text: str | None, name: str, line: int) -> int:
    if not (number := re.fullmatch(r"([-+]?[0-9]{1,12})(\.0*)?", text or "")):
        cause = f"expected this reading's {name} as a whole number, not {text or ''!r:.40}"
        raise InputError(cause, place=f"line {line}")
    return int(number[1])
