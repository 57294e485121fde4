"""The names of shopwatt's topics, and how topics match filters."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote

from twin.telemetry import BATTERY, CHARGE, FEEDER, LOAD, SITE

# Besides its separator and wildcards, MQTT forbids control characters and Unicode non-characters.
_FORBIDDEN = "\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF)
)
_NEEDS_ESCAPE = re.compile(f"[%/+#{_FORBIDDEN}]")
_NOT_IN_A_TOPIC = re.compile(f"[{_FORBIDDEN}]")
_LONGEST_TOPIC = 4000
NOTHING = b"[]"
"""A payload that each of the daemon's incoming topics takes, and that changes nothing."""


class Publication(NamedTuple):
    """One message to send. After `expires_ts` it is dropped, not sent."""

    topic: str
    payload: bytes
    retain: bool = False
    expires_ts: float | None = None
    qos: int = 1


def escape(name: str) -> str:
    """A name as one topic level: `/`, `+`, `#` and `%` are percent-encoded; the rest stays."""
    return _NEEDS_ESCAPE.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)


def check_topic(topic: str, *, wildcards: bool) -> str:
    """Return `topic`, or raise ValueError if a broker would hang up on it."""
    if not 0 < len(topic) <= _LONGEST_TOPIC or _NOT_IN_A_TOPIC.search(topic):
        raise ValueError(f"a topic has 1 to {_LONGEST_TOPIC} characters, none a control character")
    levels = topic.split("/")
    for number, level in enumerate(levels, 1):
        if "+" not in level and "#" not in level:
            continue
        if not wildcards:
            raise ValueError(f"this topic cannot hold + or #: {topic!r:.80}")
        if level != "+" and (level != "#" or number < len(levels)):
            raise ValueError(f"+ stands for a whole level, and # for the last ones: {topic!r:.80}")
    return topic


def covers(topic_filter: str, other: str) -> bool:
    """Whether `topic_filter` matches the topic `other`, or all that the filter `other` matches."""
    if other.startswith("$") and topic_filter[0] in "+#":
        return False
    levels, others = topic_filter.split("/"), other.split("/")
    for place, level in enumerate(levels):
        if level == "#":
            return True
        if place == len(others) or others[place] == "#" or level not in ("+", others[place]):
            return False
    return len(levels) == len(others)


def without_covered(filters: Iterable[str]) -> list[str]:
    """The filters that no other covers. Brokers may send a copy for each filter that matches."""
    distinct = list(dict.fromkeys(filters))
    wide = [one for one in distinct if "+" in one or "#" in one]
    return [one for one in distinct if not any(w != one and covers(w, one) for w in wide)]


class Topics:
    """The topics of one plant."""

    def __init__(self, plant: str) -> None:
        self.prefix = f"shopwatt/{escape(plant)}/"
        self.plan = self.of("plan")
        self.alerts = self.of("alerts")
        self.status = self.of("status")
        self.supply = self.of("supply")
        self.jobs = self.of("jobs")
        self.prices = self.of("prices")

    def of(self, name: str) -> str:
        """The topic `name` under the plant's prefix."""
        return self.prefix + name

    def machine(self, machine: str, leaf: str) -> str:
        """One of a machine's topics: `power`, `event`, `ack`, `schedule`, `permit`, `command`."""
        return f"{self.prefix}machines/{escape(machine)}/{leaf}"

    def power(self, machine: str) -> str:
        """Where the readings of a machine, a feeder, a lever or the main meter go."""
        if machine.startswith((BATTERY, CHARGE)):
            return self.battery(machine.partition(":")[2], "state")
        if machine.startswith(LOAD):
            return self.load(machine.removeprefix(LOAD), "power")
        if machine.startswith(FEEDER):
            return self.of(f"feeders/{escape(machine.removeprefix(FEEDER))}/power")
        return self.of("site/power") if machine == SITE else self.machine(machine, "power")

    def battery(self, battery: str, leaf: str) -> str:
        """One of a battery's topics: `state`, `setpoint`."""
        return self.of(f"batteries/{escape(battery)}/{leaf}")

    def load(self, load: str, leaf: str) -> str:
        """One of a pausable load's topics: `power`, `shed`."""
        return self.of(f"loads/{escape(load)}/{leaf}")

    def capacity(self, resource: str) -> str:
        """Where a change to a resource's capacity is announced."""
        return self.of(f"resources/{escape(resource)}/capacity")

    def every(self, leaf: str) -> str:
        """The filter for that topic of every machine."""
        return f"{self.prefix}machines/+/{leaf}"
