"""Payloads that are text: bare values, JSON, Telegraf's two forms and Kepware's."""

from __future__ import annotations

import re
from typing import Any

from connectors.meters.formats.records import ABSENT, Record, find, word
from connectors.mqtt.faults import Rejected, shown
from connectors.mqtt.values import parse_json

MOST_RECORDS = 100_000
GOOD_QUALITY = range(192, 256)
"""OPC's codes, which Sparkplug took over. 0 is bad, 64 uncertain and 500 stale."""
_LONGEST_BARE_VALUE = 200
_LONGEST_LINE = 65_536

# Possessive quantifiers never go back, so no line can make a match slow.
_PART = r"(?:[^\\,= ]|\\.)++"
_FIELD = rf'({_PART})=("(?:[^"\\]|\\.)*+"|[^", ]++)'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\, ]|\\.)++)(?P<tags>(?:,{_PART}={_PART})*+)"
    rf" ++(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<stamp>-?\d{{1,20}}))?"
)


def document_of(payload: bytes) -> Any:
    """JSON, or else a short word such as `ON` or `unavailable`."""
    try:
        return parse_json(payload)
    except Rejected:
        if len(payload) > _LONGEST_BARE_VALUE or payload.lstrip()[:1] in (b"{", b"["):
            raise
        return _text(payload).strip()


def json_records(payload: bytes, path: str = "") -> list[Record]:
    """The record at `path`, or each one if it is a list of objects."""
    found = find(document_of(payload), path)
    if found is ABSENT:
        return []
    many = isinstance(found, list) and found and isinstance(found[0], dict)
    return [Record(fields) for fields in _bounded(found if many else [found])]


def telegraf_records(payload: bytes) -> list[Record]:
    """Metrics with `name`, `tags`, `fields` and `timestamp`, from JSON or line protocol."""
    lines = _bounded([line.strip() for line in _text(payload).split("\n", MOST_RECORDS)])
    if not payload.lstrip().startswith(b"{"):
        return [Record(_metric(line)) for line in lines if line and not line.startswith("#")]
    try:
        documents = [parse_json(payload)]
    except Rejected:
        documents = [parse_json(line.encode()) for line in lines if line]
    batches = [
        document.get("metrics") if isinstance(document, dict) else None for document in documents
    ]
    metrics = [
        metric
        for document, batch in zip(documents, batches, strict=True)
        for metric in (batch if isinstance(batch, list) else [document])
    ]
    return [Record(metric) for metric in _bounded(metrics)]


def kepware_records(payload: bytes) -> list[Record]:
    """A record of tags for each time. A tag of bad quality has no value."""
    entries = find(parse_json(payload), "values")
    if not isinstance(entries, list):
        raise Rejected("malformed", "expected an object with a list of `values`")
    by_time: dict[Any, dict[str, Any]] = {}
    for entry in _bounded(entries):
        if not isinstance(entry, dict) or not isinstance(entry.get("id"), str):
            raise Rejected("malformed", f"expected a tag with an `id`, not {shown(entry)}")
        stamp = entry.get("t")
        tags = by_time.setdefault(stamp if isinstance(stamp, int | float) else None, {})
        tags[entry["id"]] = entry.get("v") if _is_good(entry.get("q", True)) else None
    return [Record(by_time[stamp], stamp) for stamp in sorted(by_time, key=lambda t: t or 0)]


def _is_good(quality: Any) -> bool:
    """A site's own template may quote the quality, or give it as a code."""
    said = word(quality) or ""
    return said in ("true", "1", "good") or said in map(str, GOOD_QUALITY)


def _metric(line: str) -> dict[str, Any]:
    parts = _LINE.fullmatch(line) if len(line) <= _LONGEST_LINE else None
    if parts is None:
        raise Rejected("malformed", f"not line protocol: {shown(line)}")
    tags = re.findall(rf",({_PART})=({_PART})", parts["tags"])
    fields = re.findall(_FIELD, parts["fields"])
    return {
        "name": _unescaped(parts["name"]),
        "tags": {_unescaped(key): _unescaped(value) for key, value in tags},
        "fields": {_unescaped(key): _field(value) for key, value in fields},
        "timestamp": int(parts["stamp"]) if parts["stamp"] else None,
    }


def _field(text: str) -> Any:
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    if text.lower() in ("t", "true", "f", "false"):
        return text[0] in "tT"
    try:
        return float(text.removesuffix("i").removesuffix("u"))
    except ValueError:
        raise Rejected("malformed", f"not a value of line protocol: {shown(text)}") from None


def _unescaped(text: str) -> str:
    return re.sub(r'\\([,= "\\])', r"\1", text) if "\\" in text else text


def _text(payload: bytes) -> str:
    try:
        return payload.decode()
    except UnicodeDecodeError:
        raise Rejected("malformed", f"not UTF-8: {shown(payload)}") from None


def _bounded(records: list[Any]) -> list[Any]:
    if len(records) > MOST_RECORDS:
        raise Rejected("too_large", f"more than {MOST_RECORDS:,} records")
    return records
