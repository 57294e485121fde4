"""Every incoming message of a plant, from shopwatt's own topics and from mapped ones."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from connectors.meters.channel import Channel
from connectors.meters.formats.records import find, truth
from connectors.meters.formats.sparkplug import Node, split_topic
from connectors.meters.formats.text import document_of
from connectors.meters.relay import Relay
from connectors.meters.settings import MeterSettings, for_machines
from connectors.meters.sources import Context, EventSource, Meter, PowerSource, Source
from connectors.mqtt.faults import Flag, Flags, Rejected, Rejections
from connectors.mqtt.inbound import InboundCodec
from connectors.mqtt.outbound import publication_of
from connectors.mqtt.topics import Publication, without_covered
from connectors.mqtt.values import check_size
from twin.control.inputs import Input
from twin.control.messages import Command, Message
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.telemetry import MeterStatus

log = logging.getLogger(__name__)

SNAPSHOT_VERSION = 1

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
        self._meters: dict[str, Meter] = defaultdict(Meter)
        self._relays: list[Relay] = []
        self._sparkplug: dict[str, Channel] = {}
        self._now_ts = 0.0
        self._map(scenario, for_machines(meters, scenario))
        self._nodes = _nodes(self._sparkplug)
        self._shareable = self._find_shareable()
        self._may_be_silent = [name for name, meter in self._meters.items() if meter.on_change]
        self._must_speak_again = set(snapshot.get("on_change", ())) - set(self._may_be_silent)
        states = snapshot.get("sources", {})
        self._stateful: list[Source | Relay] = [*self._sources, *self._relays]
        for one in self._stateful:
            if one.key in states:
                one.restore(states[one.key])

        self.other_subscriptions = without_covered(
            [
                *self._inbound.other_filters(),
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
        self._now_ts = now_ts
        handlers = self._handlers.get(topic)
        if handlers is None:
            return self._guarded(topic, partial(self._unmapped, topic), payload, retained)
        return [item for one in handlers for item in self._guarded(topic, one, payload, retained)]

    def publications(self, message: Message) -> list[Publication]:
        """A message of the controller on its topic and, if a command, on the device's too."""
        publications = [publication_of(message, self._inbound.topics)]
        if isinstance(message, Command):
            relays = (relay for relay in self._relays if relay.machine == message.machine)
            publications += [relay.publication(message, self._now_ts) for relay in relays]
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
            "flags": [list(key) for key in self._flags.fault_ts],
            "on_change": [*self._may_be_silent, *self._must_speak_again],
            "notices": list(self._saved_notices),
        }

    def _map(self, scenario: Scenario, entries: Iterable[MeterSettings]) -> None:
        machines = {machine.id: machine for machine in scenario.machines}
        channels: dict[tuple[str, str, str], Channel] = {}
        for entry in entries:
            for topic in entry.topic:
                source: Source
                if entry.events:
                    source = EventSource(entry, topic, self._context)
                else:
                    source = PowerSource(
                        entry, topic, self._context, self._meters[entry.machine or ""]
                    )
                    if entry.status_topic:
                        self._listen(entry.status_topic, partial(_read_status, source))
                key = (topic, entry.format, "" if source.by_tag else entry.records)
                if key not in channels:
                    channel = channels[key] = Channel(entry.format, entry.records)
                    if entry.format == "sparkplug":
                        self._sparkplug[topic] = channel
                    else:
                        self._listen(topic, partial(_read_text, channel))
                channels[key].add(source)
                self._sources.append(source)
            if entry.switch:
                relay = Relay(machines[entry.machine or ""], entry.switch, self._context)
                self._relays.append(relay)
                if entry.switch.state_topic:
                    self._listen(entry.switch.state_topic, relay.hear)

    def _listen(self, topic: str, handler: _Handler) -> None:
        self._handlers.setdefault(topic, []).append(handler)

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
            heard = self._nodes[parts[0]].hear(parts[1], parts[2], payload, now_ts)
            channel = self._sparkplug.get(heard.address)
            items = channel.read(heard.records, retained, now_ts) if channel else []
            return self._bury(heard.dead, now_ts) + items
        return self._inbound.decode(topic, payload, retained, now_ts)

    def _bury(self, addresses: Iterable[str], now_ts: float) -> list[Input]:
        sources = (one for address in addresses for one in self._sparkplug[address].sources)
        meters = (source for source in sources if isinstance(source, PowerSource))
        return [status for source in meters for status in source.set_online(False, now_ts)]


def _nodes(channels: dict[str, Channel]) -> dict[str, Node]:
    wanted: dict[str, dict[str, set[str]]] = defaultdict(dict)
    for address, channel in channels.items():
        node = "/".join(address.split("/")[:2])
        wanted[node][address] = {tag for source in channel.sources for tag in source.tags}
    return {node: Node(node, metrics) for node, metrics in wanted.items()}


def _read_text(channel: Channel, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
    return channel.read(channel.parse(payload), retained, now_ts)


def _read_status(source: PowerSource, payload: bytes, _: bool, now_ts: float) -> list[Input]:
    said = document_of(payload)
    online = truth(find(said, "state") if isinstance(said, dict) else said)
    return [] if online is None else source.set_online(online, now_ts)
