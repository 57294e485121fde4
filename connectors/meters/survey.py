"""What was heard on a broker, and the `[[meters]]` entries that would read it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from connectors.meters.formats import sparkplug_wire
from connectors.meters.formats.records import find
from connectors.meters.formats.sparkplug import split_topic
from connectors.meters.formats.text import document_of, kepware_records, telegraf_records
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT
from connectors.mqtt.faults import Rejected
from connectors.mqtt.values import check_size

MOST_TOPICS = 5000
_MOST_PER_TOPIC = 200
_EXAMPLE_BYTES = 200
_UNITS = {unit.lower(): unit for unit in (*KW_PER_UNIT, *KWH_PER_UNIT)}
_POWER_WORDS = {"power", "watt", "watts", "leistung", "wirkleistung", "p", "w", "kw", "mw"}
_METER_WORDS = {"meter", "meters", "load", "consumption"}
_ENERGY_WORDS = {"energy", "energie", "wh", "kwh", "mwh"}
_OTHER_WORDS = {
    "factor",
    "reactive",
    "apparent",
    "aprt",
    "limit",
    "returned",
    "behavior",
    "voltage",
    "current",
    "frequency",
    "temperature",
}
_SHELLY_POWER = ("total_act_power", "act_power", "apower")
_TIME_KEYS = ("ts", "time", "timestamp", "timestamp_ms", "datetime", "last_seen")

Entry = dict[str, Any]
"""The keys of an entry but `machine`. `unit` is None where nothing states it."""


@dataclass
class HeardTopic:
    """One topic."""

    messages: int = 0
    retained: bool = False
    example: str = ""
    entries: list[Entry] = field(default_factory=list)


class Survey:
    """Keeps a count, an example and suggestions for each of the first MOST_TOPICS topics."""

    def __init__(self) -> None:
        self.topics: dict[str, HeardTopic] = {}
        self.left_out = 0
        """Messages on further topics."""

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take note of a message."""
        if topic not in self.topics and len(self.topics) >= MOST_TOPICS:
            self.left_out += 1
            return
        heard = self.topics.setdefault(topic, HeardTopic())
        heard.messages += 1
        heard.retained |= retained
        heard.example = payload[:_EXAMPLE_BYTES].decode(errors="replace")
        if split_topic(topic):
            heard.example = f"Sparkplug B, {len(payload)} bytes"
        with contextlib.suppress(Rejected, RecursionError):
            check_size(payload)
            for entry in _suggest(topic, payload):
                if len(heard.entries) >= _MOST_PER_TOPIC:
                    break
                if entry not in heard.entries:
                    heard.entries.append(entry)

    def entries(self) -> list[Entry]:
        """The suggestions of all topics, one for each meter."""
        entries = [entry for _, heard in sorted(self.topics.items()) for entry in heard.entries]
        return list({repr(entry): entry for entry in entries}.values())

    def unborn_nodes(self) -> set[str]:
        """Sparkplug nodes that sent data but no birth, so that their metrics have no names."""
        kinds = [parts for topic in self.topics if (parts := split_topic(topic))]
        born = {node for node, kind, _ in kinds if kind == "NBIRTH"}
        return {node for node, kind, _ in kinds if kind.endswith("DATA")} - born


def _suggest(topic: str, payload: bytes) -> Iterator[Entry]:
    if topic.startswith("shopwatt/"):
        return
    if parts := split_topic(topic):
        names = [sparkplug_wire.name_of(one) for one in sparkplug_wire.parse(payload).metrics]
        yield from _named(names, preset="sparkplug", device=parts[2])
        return
    if re.match(rb"[^\s{\[\"]\S* +\S+=", payload[:2000]) or b'"fields"' in payload:
        for record in telegraf_records(payload):
            yield from _telegraf(topic, record.fields)
        return
    document = document_of(payload)
    if isinstance(find(document, "values.0.id"), str):
        for record in kepware_records(payload):
            yield from _named(list(record.fields), preset="kepware", topic=topic)
    elif (entries := _device(topic, document)) is not None:
        yield from entries
    elif isinstance(document, int | float) and not isinstance(document, bool):
        if _measures(topic.rpartition("/")[2]) or _is_a_meter(topic):
            yield {"topic": topic, "unit": _unit(topic)}
    else:
        record = document[0] if isinstance(document, list) and document else document
        keys: Entry = {"topic": topic}
        if topic.startswith("umh") and isinstance(find(record, "timestamp_ms"), int | float):
            keys = {"preset": "umh", **keys}
        elif isinstance(record, dict):
            keys |= next(({"time": key} for key in record if key.lower() in _TIME_KEYS), {})
        paths = list(_number_paths(record, ""))
        unnamed = [path for path in paths if path.rpartition(".")[2] in ("value", "val", "v")]
        if unnamed and not any(map(_measures, paths)) and (_measures(topic) or _is_a_meter(topic)):
            yield {**keys, "value": unnamed[0], "unit": _unit(topic)}
        else:
            yield from _named(paths, **keys)


def _device(topic: str, document: Any) -> list[Entry] | None:
    """The entries for a device that has a preset. None if the topic is not such a device's."""
    if match := re.fullmatch(r"shellies/([^/]+)/emeter/(\d)/(\w+)", topic):
        if match[3] != "power":
            return []
        if match[1].startswith("shellyem3"):
            return [{"preset": "shelly-3em", "device": match[1]}]
        return [{"preset": "shelly-em", "device": match[1], "channel": int(match[2])}]
    if match := re.fullmatch(r"shellies/([^/]+)/relay/(\d)/power", topic):
        return [{"preset": "shelly-pm", "device": match[1], "channel": int(match[2])}]
    if match := re.fullmatch(r"(.+)/events/rpc", topic):
        return [
            {"preset": keys["preset"], "device": match[1], **keys}
            for keys in _shelly_parts(find(document, "params"))
        ]
    if re.fullmatch(r".+/status/(em1?|switch|pm1):\d", topic):
        paths = [p for p in _SHELLY_POWER if isinstance(find(document, p), int | float)]
        return [{"topic": topic, "value": path, "unit": "W"} for path in paths[:1]]
    for pattern, preset, path in (
        (r"tele/(.+)/SENSOR", "tasmota", "ENERGY.Power"),
        (r"zigbee2mqtt/(.+)", "zigbee2mqtt", "power"),
    ):
        if match := re.fullmatch(pattern, topic):
            if isinstance(find(document, path), int | float | list):
                return [{"preset": preset, "device": match[1]}]
            return None if preset == "tasmota" else []
    if match := re.fullmatch(r"(.+)/sensor/([^/]+)/state", topic):
        entry = {"preset": "esphome", "device": match[1], "topic": topic, "unit": _unit(match[2])}
        return [entry] if _measures(match[2]) == "power" else []
    return None


def _shelly_parts(parts: Any) -> Iterator[Entry]:
    """The components of a Shelly of the second generation or later that measure power."""
    for part in parts if isinstance(parts, dict) else ():
        if part == "em:0":
            yield {"preset": "shelly-pro-3em"}
        elif re.fullmatch(r"em1:[0-9]", part):
            yield {"preset": "shelly-em1", "channel": int(part[-1])}
        elif re.fullmatch(r"pm1:[0-9]", part):
            yield {"preset": "shelly-plus-pm", "value": f"params.{part}.apower"}
        elif re.fullmatch(r"switch:[0-9]", part) and isinstance(
            find(parts[part], "apower"), int | float
        ):
            yield {"preset": "shelly-plus-pm", "channel": int(part[-1])}


def _telegraf(topic: str, metric: Any) -> Iterator[Entry]:
    name, tags, fields = (find(metric, key) for key in ("name", "tags", "fields"))
    if isinstance(name, str) and isinstance(fields, dict):
        tags = tags if isinstance(tags, dict) else {}
        where = {f"tags.{key}": tag for key, tag in tags.items() if isinstance(tag, str)}
        paths = [f"fields.{key}" for key in fields]
        yield from _named(paths, preset="telegraf", topic=topic, where={"name": name, **where})


def _named(names: list[str], **keys: Any) -> Iterator[Entry]:
    """An entry for each name that sounds like power or, if none does, like energy."""
    kinds = {name: _measures(name) for name in names}
    wanted = "power" if "power" in kinds.values() else "energy"
    for name, kind in kinds.items():
        if kind == wanted:
            yield {**keys, "value": name, "unit": _unit(name)}


def _number_paths(document: Any, path: str) -> Iterator[str]:
    if isinstance(document, dict):
        for key, value in document.items():
            yield from _number_paths(value, f"{path}.{key}" if path else key)
    elif isinstance(
        document[0] if document and isinstance(document, list) else document, int | float
    ):
        yield path


def _words(name: str) -> list[str]:
    # camelCase is split before a word, so that `kW` and `kWh` stay whole.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|kW)", " ", name[:200])
    return re.findall(r"[a-z]+", spaced.lower())


def _measures(name: str) -> str | None:
    words = set(_words(name))
    if words & _OTHER_WORDS:
        return None
    if _unit(name) in KWH_PER_UNIT or (words & _ENERGY_WORDS and not words & _POWER_WORDS):
        return "energy"
    return "power" if words & _POWER_WORDS else None


def _is_a_meter(topic: str) -> bool:
    """Whether a topic speaks of power, or of a meter with no word on what it measures."""
    last_words = set(_words(topic.rpartition("/")[2]))
    return _measures(topic) == "power" or (
        bool(_METER_WORDS & set(_words(topic))) and not last_words & _OTHER_WORDS
    )


def _unit(name: str) -> str | None:
    return next((_UNITS[word] for word in reversed(_words(name)) if word in _UNITS), None)
