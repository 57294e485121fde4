"""Every incoming message of a plant, from shopwatt's own topics and from mapped ones."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple

from connectors.meters.clock_offset import SMALLEST_SECONDS, ClockOffset
from connectors.meters.entries import for_machines
from connectors.meters.event_source import EventSource
from connectors.meters.formats.records import Record, find, truth
from connectors.meters.formats.sparkplug import Node, split_topic
from connectors.meters.formats.text import document_of
from connectors.meters.relay import LoadRelay, Relay
from connectors.meters.settings import MeterSettings, is_filter
from connectors.meters.sources import Context, PowerSource, Source, SummedMeter
from connectors.meters.topic_reader import TopicReader
from connectors.mqtt.faults import Flag, Flags, Rejected, Rejections
from connectors.mqtt.inbound import InboundCodec
from connectors.mqtt.outbound import publication_of
from connectors.mqtt.topics import Publication, covers, without_covered
from connectors.mqtt.values import check_size
from twin.control.inputs import Input
from twin.control.messages import Command, Message, Shed
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.telemetry import LOAD, MeterStatus, Reading

log = logging.getLogger(__name__)

SNAPSHOT_VERSION = 2
_TOPICS_REMEMBERED = 4096

_Handler = Callable[[bytes, bool, float], list[Input]]


class Polled(NamedTuple):
    """What has come due without any message."""

    publications: list[Publication]
    flags: list[Flag]
    inputs: list[Input]


class Decoder:
    """Not thread-safe. Its memory is bounded by the settings, whatever arrives."""

    def __init__(
        self,
        scenario: Scenario,
        meters: Sequence[MeterSettings] = (),
        snapshot: dict[str, Any] | None = None,
    ) -> None:
        snapshot = snapshot or {"version": SNAPSHOT_VERSION}
        if snapshot["version"] > SNAPSHOT_VERSION:
            raise InputError("the meters' state was saved by a later release of shopwatt")
        self.rejections = Rejections()
        self._flags = Flags(tuple(key) for key in snapshot.get("flags", ()))
        self._context = Context(scenario.zone, self.rejections, self._flags)
        self._inbound = InboundCodec(scenario, self.rejections, self._flags)
        self._inbound.notices.heard = self._saved_notices = tuple(snapshot.get("notices", ()))
        self._handlers: dict[str, list[_Handler]] = {}
        self._sources: list[Source] = []
        self._meters: dict[str, SummedMeter] = defaultdict(SummedMeter)
        self._relays: list[Relay] = []
        self._load_relays: list[LoadRelay] = []
        self._devices: dict[str, TopicReader] = {}
        self._sparkplug: dict[str, TopicReader] = {}
        self._now_ts = 0.0
        self._map(scenario, for_machines(meters, scenario))
        self._nodes = _nodes(self._sparkplug)
        self._filters = [topic for topic in self._handlers if is_filter(topic)]
        self._refuse_wide_filters()
        self._handlers_of = lru_cache(maxsize=_TOPICS_REMEMBERED)(self._match)
        self._own_clocks: dict[str, ClockOffset] = {}
        self._shareable = self._find_shareable()
        self._may_be_silent = [name for name, meter in self._meters.items() if meter.on_change]
        self._must_speak_again = set(snapshot.get("on_change", ())) - set(self._may_be_silent)
        states = snapshot.get("sources", {})
        self._stateful: list[Source | Relay | LoadRelay] = [
            *self._sources,
            *self._relays,
            *self._load_relays,
        ]
        for one in self._stateful:
            if one.key in states:
                one.restore(states[one.key])
        for source in self._sources:
            seconds = snapshot.get("clock_corrections", {}).get(_clock_key(source), 0.0)
            source.clock.behind_seconds = source.clock.correction_seconds = seconds

        self.control_subscriptions = without_covered(self._inbound.other_filters())
        """Curtailments, orders and events on shopwatt's own topics."""
        self.other_subscriptions = without_covered(
            [
                *self.control_subscriptions,
                *(topic for topic in self._handlers if topic not in self._shareable),
                *(node.topic_filter for node in self._nodes.values()),
            ]
        )
        """What the process with the controller must hear itself."""
        self.subscriptions = without_covered(self.power_subscriptions() + self.other_subscriptions)
        before = snapshot.get("subscriptions", [])
        self.dropped_subscriptions = sorted(set(before) - set(self.subscriptions))
        """Topics that have left the settings, and that a broker's session still has."""
        self._context.changed = before != self.subscriptions

    @property
    def changed(self) -> bool:
        """Whether a new snapshot would differ from the last."""
        return self._context.changed or self._inbound.notices.heard is not self._saved_notices

    def power_subscriptions(self, machines: Iterable[str] | None = None) -> list[str]:
        """Topics of readings that need no memory, so that workers can share or split them."""
        wanted = None if machines is None else set(machines)
        mapped = [t for t, owner in self._shareable.items() if wanted is None or owner in wanted]
        return without_covered(self._inbound.power_filters(wanted) + mapped)

    def decode(self, topic: str, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """The inputs in a message. What cannot be used is counted in `rejections`."""
        self._now_ts, self._context.topic = now_ts, topic
        handlers = self._handlers_of(topic) if self._filters else self._handlers.get(topic)
        if not handlers:
            return self._guarded(topic, partial(self._unmapped, topic), payload, retained)
        return [item for one in handlers for item in self._guarded(topic, one, payload, retained)]

    def read(self, address: str, values: Mapping[str, Any], now_ts: float) -> list[Input]:
        """The inputs in the values of a Modbus or OPC UA device's points."""
        self._now_ts, self._context.topic = now_ts, address
        return self._devices[address].read([Record(values)], False, now_ts)

    def switched(self, machine: str, is_on: bool, now_ts: float) -> list[Input]:
        """The inputs in the state of a machine's switch on such a device."""
        relays = (one for one in self._relays if one.machine == machine and one.switch.write)
        return [item for relay in relays for item in relay.note(is_on, False, now_ts)]

    def publications(self, message: Message) -> list[Publication]:
        """A message of the controller on its topic and, if a command, on the device's too."""
        publications = [publication_of(message, self._inbound.topics)]
        if isinstance(message, Command):
            relays = (relay for relay in self._relays if relay.machine == message.machine)
            publications += [
                one for relay in relays for one in relay.command(message, self._now_ts)
            ]
        elif isinstance(message, Shed):
            loads = (relay for relay in self._load_relays if relay.load == message.load)
            publications += [one for relay in loads for one in relay.pause(message, self._now_ts)]
        return publications

    def poll(self, now_ts: float) -> Polled:
        """Call about once a second."""
        self._now_ts = now_ts
        polled = Polled([], self._flags.news(), [])
        self._context.changed |= bool(polled.flags)
        while self._must_speak_again:  # The controller remembers what earlier settings told it.
            polled.inputs.append(MeterStatus(self._must_speak_again.pop(), now_ts, True))
        for node in self._nodes.values():
            requests, silent = node.poll(now_ts)
            polled.publications.extend(requests)
            polled.inputs.extend(self._bury(silent, now_ts))
        for relay in self._relays:
            polled.inputs.extend(relay.poll(now_ts))
        for load_relay in self._load_relays:
            polled.publications.extend(load_relay.poll(now_ts))
        return polled

    def reconnected(self) -> None:
        """Call on each new connection: Sparkplug nodes are asked for what we may have missed."""
        for node in self._nodes.values():
            node.doubt()

    def snapshot(self) -> dict[str, Any]:
        """The counters and states that must outlive a restart, as JSON."""
        self._context.changed, self._saved_notices = False, self._inbound.notices.heard
        return {
            "version": SNAPSHOT_VERSION,
            "subscriptions": self.subscriptions,
            "sources": {one.key: state for one in self._stateful if (state := one.state())},
            "clock_corrections": {
                _clock_key(source): seconds
                for source in self._sources
                if (seconds := source.clock.correction_seconds)
            },
            "flags": [list(key) for key in self._flags.fault_ts],
            "on_change": [*self._may_be_silent, *self._must_speak_again],
            "notices": list(self._saved_notices),
        }

    def _map(self, scenario: Scenario, entries: Iterable[MeterSettings]) -> None:
        machines = {machine.id: machine for machine in scenario.machines}
        readers: dict[tuple[str, str, str], TopicReader] = {}
        for entry in entries:
            for topic in entry.origins:
                source: Source
                if entry.events:
                    source = EventSource(entry, topic, self._context)
                else:
                    source = PowerSource(
                        entry, topic, self._context, self._meters[entry.machine or ""]
                    )
                    if entry.status_topic:
                        self._listen(entry.status_topic, partial(_read_status, source))
                form = "points" if entry.address else entry.format
                key = (topic, form, "" if source.by_tag else entry.records)
                if key not in readers:
                    reader = readers[key] = TopicReader(form, entry.records)
                    if entry.address:
                        self._devices[topic] = reader
                    elif entry.format == "sparkplug":
                        self._sparkplug[topic] = reader
                    else:
                        self._listen(topic, partial(_read_text, reader))
                readers[key].add(source)
                self._sources.append(source)
            if entry.switch and entry.machine not in machines:
                if entry.switch.topic:
                    load = (entry.machine or "").removeprefix(LOAD)
                    self._load_relays.append(LoadRelay(load, entry.switch, self._context))
            elif entry.switch:
                relay = Relay(machines[entry.machine or ""], entry.switch, self._context)
                self._relays.append(relay)
                if entry.switch.state_topic:
                    self._listen(entry.switch.state_topic, relay.hear)

    def _listen(self, topic: str, handler: _Handler) -> None:
        self._handlers.setdefault(topic, []).append(handler)

    def _match(self, topic: str) -> list[_Handler]:
        names = [topic, *(one for one in self._filters if covers(one, topic))]
        return [handler for name in names for handler in self._handlers.get(name, ())]

    def _refuse_wide_filters(self) -> None:
        """Messages under two subscriptions could arrive twice, or be read in the wrong way."""
        nodes = [node.topic_filter for node in self._nodes.values()]
        taken = [*self._inbound.power_filters(), *self._inbound.other_filters(), *nodes]
        for wide in self._filters:
            if other := next((one for one in taken if _overlap(wide, one)), None):
                cause = f"the topic {wide!r} would also take in {other!r}; make it narrower"
                raise InputError(cause, place="meters")

    def _find_shareable(self) -> dict[str, str]:
        """The topics that only stateless sources read, each with the first machine on it."""
        owners: dict[str, str] = {}
        kept = {relay.switch.state_topic for relay in self._relays}
        for source in self._sources:
            kept.add(source.entry.status_topic)
            if isinstance(source, PowerSource) and source.stateless:
                owners.setdefault(source.topic, source.machine)
            else:
                kept.add(source.topic)
        kept |= {topic for topic in owners if any(covers(one, topic) for one in self._filters)}
        return {t: owner for t, owner in owners.items() if t not in kept and t in self._handlers}

    def _guarded(
        self, topic: str, handler: _Handler, payload: bytes, retained: bool
    ) -> list[Input]:
        try:
            check_size(payload)
            return handler(payload, retained, self._now_ts)
        except Rejected as fault:
            self.rejections.add(fault.reason, topic, str(fault), self._now_ts)
        except Exception as error:  # No message may stop the ones behind it.
            log.debug("Failed to decode a message", exc_info=True)
            self.rejections.add("unexpected", topic, type(error).__name__, self._now_ts)
        return []

    def _unmapped(self, topic: str, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        if self._nodes and (parts := split_topic(topic)) and parts[0] in self._nodes:
            update = self._nodes[parts[0]].hear(parts[1], parts[2], payload, now_ts)
            reader = self._sparkplug.get(update.address)
            items = reader.read(update.records, retained, now_ts) if reader else []
            return self._bury(update.dead, now_ts) + items
        items = self._inbound.decode(topic, payload, retained, now_ts)
        if items and not retained and type(last := items[-1]) is Reading:
            first_ts = items[0].ts if type(items[0]) is Reading else last.ts
            self._follow_clock(last.machine, max(first_ts, last.ts), now_ts)
        return items

    def _follow_clock(self, machine: str, ts: float, now_ts: float) -> None:
        """On our own topics `ts` identifies a reading, so a wrong clock is only told."""
        if abs(now_ts - ts) < SMALLEST_SECONDS:
            self._own_clocks.pop(machine, None)
            return
        clock = self._own_clocks.setdefault(machine, ClockOffset())
        clock.note(ts, now_ts)
        if message := clock.fault(machine):
            self._flags.fault("meter_clock", machine, message, now_ts)

    def _bury(self, addresses: Iterable[str], now_ts: float) -> list[Input]:
        sources = (one for address in addresses for one in self._sparkplug[address].sources)
        meters = (source for source in sources if isinstance(source, PowerSource))
        return [status for source in meters for status in source.set_online(False, now_ts)]


def _nodes(readers: dict[str, TopicReader]) -> dict[str, Node]:
    wanted: dict[str, dict[str, set[str]]] = defaultdict(dict)
    for address, reader in readers.items():
        node = "/".join(address.split("/")[:2])
        wanted[node][address] = {tag for source in reader.sources for tag in source.tags}
    return {node: Node(node, metrics) for node, metrics in wanted.items()}


def _clock_key(source: Source) -> str:
    return f"{source.key} {source.entry.time} {source.entry.timezone}"


def _overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters."""
    for level, other_level in zip_longest(one.split("/"), other.split("/")):
        if "#" in (level, other_level):
            return True
        if None in (level, other_level) or (
            level != other_level and "+" not in (level, other_level)
        ):
            return False
    return True


def _read_text(reader: TopicReader, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
    return reader.read(reader.parse(payload), retained, now_ts)


def _read_status(source: PowerSource, payload: bytes, _: bool, now_ts: float) -> list[Input]:
    said = document_of(payload)
    online = truth(find(said, "state") if isinstance(said, dict) else said)
    return [] if online is None else source.set_online(online, now_ts)
