"""Reads the payloads of shopwatt's own incoming topics. Unknown keys are ignored."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

from connectors.mqtt import values
from connectors.mqtt.faults import Flags, Rejected, Rejections, shown
from connectors.mqtt.notices import NoticeReader
from connectors.mqtt.topics import NOTHING, Topics, check_topic
from connectors.mqtt.values import AHEAD_SECONDS, EARLIEST_TS, FAR_AHEAD_SECONDS, LARGEST_KW
from twin.control.inputs import Capacity, Input
from twin.model.scenario import Scenario
from twin.telemetry import (
    BATTERY,
    CHARGE,
    EVENT_TYPES,
    FEEDER,
    LEVERS,
    LOAD,
    SITE,
    Ack,
    Event,
    Reading,
    feeder_meter,
)

_MACHINE_LEAVES = ("power", "event", "ack")
_NUMBERS = (float, int)


class InboundCodec:
    """Turns one plant's messages into the controller's inputs."""

    def __init__(self, scenario: Scenario, rejections: Rejections, flags: Flags) -> None:
        self.topics = topics = Topics(scenario.name)
        self.notices = NoticeReader(scenario)
        self._zone, self._rejections, self._flags = scenario.zone, rejections, flags
        ids = [machine.id for machine in scenario.machines]
        self._by_spelling = {unicodedata.normalize("NFC", id_): id_ for id_ in ids}
        self._routes = {topics.power(SITE): (SITE, "power")}
        self._routes |= {
            topics.power(meter): (meter, "power")
            for meter in (feeder_meter(feeder.id) for feeder in scenario.feeders)
        }
        self._routes |= {
            topics.capacity(each.id): (each.id, "capacity") for each in scenario.resources
        }
        for meter in (LOAD + load.id for load in scenario.loads):
            self._routes[topics.power(meter)] = (meter, "power")
        for meter in (BATTERY + battery.id for battery in scenario.batteries):
            self._routes[topics.power(meter)] = (meter, "state")
        self._unescaped: dict[str, tuple[str, str]] = {}
        for machine in ids:
            for leaf in _MACHINE_LEAVES:
                self._routes[topics.machine(machine, leaf)] = (machine, leaf)
                if "/" in machine and _is_topic(machine):
                    self._unescaped[topics.of(f"machines/{machine}/{leaf}")] = (machine, leaf)
        self._routes = self._unescaped | self._routes

    def own_topics(self) -> list[str]:
        """Every topic that it reads, as shopwatt spells it."""
        topics = self.topics
        spelt = [topic for topic in self._routes if topic not in self._unescaped]
        return [*spelt, topics.supply, topics.jobs, topics.prices]

    def power_filters(self, machines: Iterable[str] | None = None) -> list[str]:
        """Where the readings of these meters arrive, or of all."""
        if machines is None:
            extra = [topic for topic, (_, leaf) in self._unescaped.items() if leaf == "power"]
            others = (FEEDER, *LEVERS)
            extra += [topic for topic, (name, _) in self._routes.items() if name.startswith(others)]
            return [self.topics.every("power"), self.topics.power(SITE), *extra]
        wanted = {(machine, leaf) for machine in machines for leaf in ("power", "state")}
        return [topic for topic, route in self._routes.items() if route in wanted]

    def other_filters(self) -> list[str]:
        """Where everything but readings arrives."""
        topics = self.topics
        extra = [topic for topic, (_, leaf) in self._unescaped.items() if leaf != "power"]
        extra += [topic for topic, (_, leaf) in self._routes.items() if leaf == "capacity"]
        return [
            topics.every("event"),
            topics.every("ack"),
            topics.supply,
            topics.jobs,
            topics.prices,
            *extra,
        ]

    def decode(self, topic: str, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """The inputs in a message. Raises Rejected, except for single readings of a list."""
        if payload == NOTHING:
            return []
        route = self._routes.get(topic)
        if route is None:
            if topic == self.topics.supply:
                return self.notices.supply(payload, retained, now_ts)
            if topic == self.topics.jobs:
                return self.notices.jobs(payload, retained, now_ts)
            if topic == self.topics.prices:
                return self.notices.prices(payload, retained, now_ts)
            route = self._respelt(topic)
        machine, leaf = route
        document = values.parse_json(payload)
        if leaf == "power":
            return self._readings(topic, machine, document, retained, now_ts)
        if leaf == "state":
            states = document if isinstance(document, list) else [document]
            return [each for one in states for each in self._state(machine, one, retained, now_ts)]
        if not isinstance(document, dict):
            raise Rejected("malformed", f"expected an object, not {shown(document)}")
        if leaf == "event":
            return [self._event(machine, document, retained, now_ts)]
        if leaf == "capacity":
            return [self._capacity(machine, document)]
        return [_ack(machine, document)]

    def _state(self, meter: str, state: Any, retained: bool, now_ts: float) -> list[Input]:
        """A battery's power and its charge, as two readings."""
        if not isinstance(state, dict):
            cause = f'expected {{"ts": …, "kw": …, "kwh": …}}, not {shown(state)}'
            raise Rejected("malformed", cause)
        power = self._reading(meter, state, retained, now_ts)
        kwh = values.number(state.get("kwh"), "`kwh`")
        return [power, Reading(CHARGE + meter.removeprefix(BATTERY), power.ts, kwh)]

    def _capacity(self, resource: str, keys: dict[str, Any]) -> Capacity:
        if "capacity" not in keys:
            raise Rejected("bad_value", "expected `capacity`: a number, or null for the usual one")
        capacity = (
            None if keys["capacity"] is None else values.number(keys["capacity"], "`capacity`")
        )
        if not 0 <= (capacity or 0) <= LARGEST_KW:
            raise Rejected("bad_value", f"`capacity` cannot be {shown(keys['capacity'])}")
        from_ts, to_ts = (
            None if keys.get(key) is None else values.edge(keys[key], key, self._zone)
            for key in ("from", "to")
        )
        if not all(ts is None or EARLIEST_TS <= ts < 3e10 for ts in (from_ts, to_ts)):
            raise Rejected("bad_time", "`from` and `to` must be ISO 8601 or epoch seconds")
        return Capacity(resource=resource, capacity=capacity, from_ts=from_ts, to_ts=to_ts)

    def _respelt(self, topic: str) -> tuple[str, str]:
        """The route of a topic that escapes more or less than we do, or composes accents."""
        start = self.topics.of("machines/")
        level, _, leaf = topic.removeprefix(start).rpartition("/")
        if not topic.startswith(start) or leaf not in _MACHINE_LEAVES:
            raise Rejected("unknown_topic", "no setting maps this topic")
        for spelling in (unquote(level), level):
            if machine := self._by_spelling.get(unicodedata.normalize("NFC", spelling)):
                return machine, leaf
        raise Rejected("unknown_machine", f"the scenario has no machine {shown(unquote(level))}")

    def _readings(
        self, topic: str, machine: str, document: Any, retained: bool, now_ts: float
    ) -> list[Input]:
        items = document if type(document) is list else [document]
        if len(items) > values.MOST_CONTAINERS:
            raise Rejected("too_large", f"more than {values.MOST_CONTAINERS:,} readings")
        latest_ts = now_ts + AHEAD_SECONDS
        readings: list[Input] = []
        for item in items:
            # Nearly every reading takes this first way, so it makes no calls that it can avoid.
            if type(item) is dict:
                ts, kw = item.get("ts", ""), item.get("kw", "")
                if (
                    type(ts) in _NUMBERS
                    and type(kw) in _NUMBERS
                    and EARLIEST_TS <= ts <= latest_ts
                    and 0 <= kw <= LARGEST_KW
                ):
                    readings.append(Reading(machine, float(ts), float(kw)))
                    continue
            try:
                readings.append(self._reading(machine, item, retained, now_ts))
            except Rejected as fault:
                self._rejections.add(fault.reason, topic, str(fault), now_ts)
        if readings and self._flags.fault_ts:
            self._flags.sound("negative_power", machine, now_ts)
            self._flags.sound("meter_clock", machine, now_ts)
        return readings

    def _reading(self, machine: str, item: Any, retained: bool, now_ts: float) -> Reading:
        if not isinstance(item, dict):
            cause = f'expected {{"ts": …, "kw": …}} or a list of them, not {shown(item)}'
            raise Rejected("malformed", cause)
        kw = values.number(item.get("kw"), "`kw`")
        ts = self._stamp(machine, item.get("ts"), retained, now_ts)
        return Reading(machine, ts, values.drawn_kw(machine, kw, self._flags, now_ts))

    def _event(self, machine: str, keys: dict[str, Any], retained: bool, now_ts: float) -> Event:
        said = keys.get("type")
        word = said.strip().lower() if isinstance(said, str) else None
        kind = next((kind for kind in EVENT_TYPES if kind == word), None)
        if kind is None:
            cause = f"`type` must be one of {', '.join(EVENT_TYPES)}, not {shown(said)}"
            raise Rejected("bad_value", cause)
        operation, operation_id = values.operation(keys.get("operation"))
        return Event(
            machine,
            self._stamp(machine, keys.get("ts"), retained, now_ts),
            kind,
            values.name(keys.get("job"), "`job`"),
            operation,
            values.name(keys.get("product"), "`product`"),
            operation_id,
            values.quantity(keys.get("quantity")),
        )

    def _stamp(self, machine: str, stamp: Any, retained: bool, now_ts: float) -> float:
        if stamp is None:
            if retained:
                raise Rejected("retained", "a retained message without `ts` may be of any age")
            return now_ts
        ts = values.instant(stamp, "`ts`", self._zone, now_ts)
        if not EARLIEST_TS <= ts <= now_ts + AHEAD_SECONDS:
            message = values.clock_fault(machine, ts, now_ts)
            self._flags.fault("meter_clock", machine, message, now_ts)
            if not EARLIEST_TS <= ts <= now_ts + FAR_AHEAD_SECONDS:
                raise Rejected("bad_time", message)
        return ts


def own_topics(scenario: Scenario) -> list[str]:
    """Every one of shopwatt's own topics on which this plant can send."""
    return InboundCodec(scenario, Rejections(), Flags()).own_topics()


def _ack(machine: str, keys: dict[str, Any]) -> Ack:
    command, accepted = values.name(keys.get("id"), "`id`"), keys.get("accepted")
    if command is None or accepted not in (True, False, "true", "false"):
        raise Rejected("bad_value", "an ack needs the command's `id`, and `accepted` true or false")
    return Ack(machine, command, accepted in (True, "true"))


def _is_topic(text: str) -> bool:
    try:
        check_topic(text, wildcards=False)
    except ValueError:
        return False
    return True
