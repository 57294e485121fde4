"""A Sparkplug B edge node as a host follows it: births, aliases, sequence and deaths."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from connectors.meters.formats import sparkplug_wire as wire
from connectors.meters.formats.records import Record
from connectors.mqtt.faults import Rejected
from connectors.mqtt.topics import Publication

NAMESPACE = "spBv1.0"
REORDER_SECONDS = 2
REBIRTH_SECONDS = 10
"""How long a node has to answer before it is asked again, and its values are in doubt."""
LONGEST_PAUSE_SECONDS = 600
_SEQUENCE = 256


class NodeUpdate(NamedTuple):
    """What a message says. An address is `group/node` or `group/node/device`."""

    address: str
    records: list[Record] = []
    dead: list[str] = []


def split_topic(topic: str) -> tuple[str, str, str] | None:
    """The node's address, the message type and the sender's address. None for other topics."""
    levels = topic.split("/")
    if levels[0] != NAMESPACE or len(levels) not in (4, 5) or levels[1] == "STATE":
        return None
    _, group, kind, node, *device = levels
    return f"{group}/{node}", kind, "/".join([group, node, *device])


def ask_for_rebirth(node: str, now_ts: float) -> Publication:
    """The command that makes a node declare its metrics again."""
    group, name = node.split("/")
    topic, payload = f"{NAMESPACE}/{group}/NCMD/{name}", wire.rebirth_request(now_ts)
    return Publication(topic, payload, expires_ts=now_ts + REBIRTH_SECONDS, qos=0)


class Node:
    """Keeps only the metrics that are `wanted`, by address, so no sender can grow its memory."""

    def __init__(self, address: str, wanted: Mapping[str, Set[str]]) -> None:
        group, name = address.split("/")
        self.topic_filter = f"{NAMESPACE}/{group}/+/{name}/#"
        self._address, self._wanted = address, wanted
        self._born: set[str] = set()
        self._aliases: dict[str, dict[int, str]] = {}
        self._datatypes: dict[tuple[str, str], int] = {}
        self._live_stamps: dict[tuple[str, str], int] = {}
        self._birth_number: float | str | None = None
        self._born_ts: float | None = None
        self._expected: int | None = None
        self._missing: dict[int, float] = {}
        self._needs_birth, self._times_asked, self._asked_ts = True, 0, -math.inf

    def hear(self, kind: str, address: str, payload: bytes, now_ts: float) -> NodeUpdate:
        """Follow one message of the node or of one of its devices."""
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH"):
            return NodeUpdate(address)
        message = wire.parse(payload)
        if kind == "NDEATH":
            return self._die(address, message)
        if kind == "NBIRTH":
            self._forget()
            self._needs_birth, self._times_asked = False, 0
            self._birth_number, self._born_ts = _birth_number(message), now_ts
            self._expected = (message.seq + 1) % _SEQUENCE
        elif self._expected is None:
            self._needs_birth = True
            raise Rejected("no_birth", "the node has not declared its metrics; asking it to")
        elif message.HasField("seq") and not self._is_news(message.seq % _SEQUENCE, now_ts):
            return NodeUpdate(address)
        if address not in self._wanted and kind != "NBIRTH":
            return NodeUpdate(address)
        if kind == "DDEATH":
            self._born.discard(address)
            return NodeUpdate(address, dead=[address])
        if kind.endswith("BIRTH"):
            self._declare(address, message)
        elif address not in self._born:
            self._needs_birth = True
            raise Rejected("no_birth", "the device has not declared its metrics; asking it to")
        return NodeUpdate(address, self._records(address, message, kind.endswith("BIRTH")))

    def doubt(self) -> None:
        """Messages may have been missed, a death among them."""
        self._needs_birth, self._times_asked, self._asked_ts = True, 0, -math.inf

    def poll(self, now_ts: float) -> tuple[list[Publication], list[str]]:
        """A request for a rebirth if one is due, and the addresses whose birth is overdue."""
        if any(abs(now_ts - since) >= REORDER_SECONDS for since in self._missing.values()):
            self._missing.clear()
            self._needs_birth = True
        silent = []
        if self._born_ts is not None and abs(now_ts - self._born_ts) >= REBIRTH_SECONDS:
            self._born_ts, silent = None, [one for one in self._wanted if one not in self._born]
        pause = min(REBIRTH_SECONDS * 2 ** max(0, self._times_asked - 1), LONGEST_PAUSE_SECONDS)
        if not self._needs_birth or abs(now_ts - self._asked_ts) < pause:
            return [], silent
        silent = list(self._wanted) if self._times_asked == 1 else silent
        self._times_asked, self._asked_ts = min(self._times_asked + 1, 10), now_ts
        return [ask_for_rebirth(self._address, now_ts)], silent

    def _die(self, address: str, message: Any) -> NodeUpdate:
        number = _birth_number(message)
        if None not in (number, self._birth_number) and number != self._birth_number:
            return NodeUpdate(address)  # The will of an earlier connection, arriving late.
        self._forget()
        self._needs_birth = False
        return NodeUpdate(address, dead=list(self._wanted))

    def _forget(self) -> None:
        self._born.clear()
        self._missing.clear()
        self._expected = self._birth_number = self._born_ts = None

    def _is_news(self, sequence: int, now_ts: float) -> bool:
        """Note gaps. Values carry their own times, so none need wait for a gap to close."""
        if self._missing.pop(sequence, None) is not None:
            return True
        skipped = (sequence - (self._expected or 0)) % _SEQUENCE
        if skipped == _SEQUENCE - 1:
            return False  # The last one again.
        for back in range(1, skipped + 1):
            self._missing.setdefault((sequence - back) % _SEQUENCE, now_ts)
        self._expected = (sequence + 1) % _SEQUENCE
        return True

    def _declare(self, address: str, message: Any) -> None:
        self._born.add(address)
        aliases = self._aliases[address] = {}
        wanted = self._wanted.get(address, frozenset())
        declared = {wire.name_of(metric): metric for metric in message.metrics}
        for name in declared.keys() & wanted:
            self._datatypes[address, name] = declared[name].datatype
            if declared[name].HasField("alias"):
                aliases[declared[name].alias] = name

    def _records(self, address: str, message: Any, birth: bool) -> list[Record]:
        wanted, aliases = self._wanted.get(address, frozenset()), self._aliases[address]
        by_time: dict[tuple[int, bool], dict[str, Any]] = {}
        for metric in message.metrics:
            name = wire.name_of(metric)
            if not name and metric.HasField("alias"):
                name = aliases.get(metric.alias, "")
            if name not in wanted:
                continue
            key, stamp = (address, name), metric.timestamp or message.timestamp
            if not metric.is_historical:
                # A birth vouches for a value now, however long ago it last changed.
                stamp = max(stamp, message.timestamp) if birth else stamp
                self._live_stamps[key] = stamp
            elif not 0 < stamp < self._live_stamps.get(key, 0):
                continue  # It would take the live value's place.
            datatype = self._datatypes.get(key) or metric.datatype
            fields = by_time.setdefault((stamp, metric.is_historical), {})
            fields[name] = wire.value_of(metric, datatype)
        return [Record(by_time[key], key[0] or None, key[1]) for key in sorted(by_time)]


def _birth_number(message: Any) -> float | str | None:
    numbers = (wire.value_of(one, 0) for one in message.metrics if one.name == b"bdSeq")
    return next(numbers, None)
