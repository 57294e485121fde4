"""One connection to a broker, from CONNECT until it ends. Used by one thread."""

from __future__ import annotations

import contextlib
import math
import selectors
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from connectors.mqtt.access import tls_context
from connectors.mqtt.client import BufferedClient, OnPublish
from connectors.mqtt.faults import printable
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.terms import BrokerTerms
from connectors.mqtt.topics import Publication

ANSWER_SECONDS = 10
USUAL_WINDOW = 20
"""Mosquitto's default for messages in flight. MQTT 3.1.1 has no way to ask."""
_FILTERS_PER_PACKET = 8
"""AWS IoT takes no more."""
_UNSUPPORTED_VERSION, _TAKEN_OVER = 0x84, 0x8E
# select() fails on the high descriptors of a busy process, and Windows has nothing else.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
_NOT_LET_IN = (0x86, 0x87)
_NO_RETAINED_WILL, _NO_WILL_AT_QOS_1 = 0x9A, 0x9B


class Ended(Exception):
    """The broker refused or ended the connection; the text says why."""


class VersionRefused(Ended):
    """The broker does not speak this version of MQTT."""


class Session(NamedTuple):
    """What every connection of one client asks of the broker."""

    client_id: str
    subscriptions: Sequence[str]
    unsubscribe: Sequence[str]
    will: Publication | None
    persistent: bool
    spare_subscriptions: Sequence[str] = ()
    """Asked for last. Most brokers have no use for them, so a refusal is no fault."""


class Connection:
    """A new paho client each time, so that it resends nothing from an earlier connection."""

    def __init__(
        self,
        settings: MqttSettings,
        session: Session,
        version_5: bool,
        terms: BrokerTerms,
        on_message: OnPublish,
        on_confirmed: Callable[[int, str | None], None],
    ) -> None:
        self.version_5 = version_5
        self.terms = terms
        """Those of the last connection, until the broker has answered."""
        self.accepted = self.session_present = self.grants_qos_0 = False
        self.refused_filters: list[str] = []
        self.send_window = USUAL_WINDOW
        self.largest_packet_bytes = 2**28 - 1
        self._settings, self._session = settings, session
        self._subscribing: dict[int | None, Sequence[str]] = {}
        self._ended: Ended | None = None
        self._heard_at = math.inf
        self._client = client = BufferedClient(
            CallbackAPIVersion.VERSION2,
            client_id=session.client_id,
            clean_session=None if version_5 else not session.persistent,
            protocol=MQTTv5 if version_5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = ANSWER_SECONDS
        client.max_inflight_messages = 0
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.deliver = on_message
        client.on_publish = lambda _client, _data, packet_id, reason, _properties: on_confirmed(
            packet_id, str(reason) if reason.is_failure else None
        )

    @property
    def subscribed(self) -> bool:
        """Whether the broker has let us in and answered every subscription."""
        return self.accepted and not self._subscribing

    def open(self) -> None:
        """Reach the broker and queue CONNECT. Certificates are read anew, as they get renewed."""
        client, settings, session = self._client, self._settings, self._session
        if context := tls_context(settings):
            client.tls_set_context(context)
        client.username_pw_set(*settings.credentials())
        if will := session.will and self.terms.fitted(session.will):
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        options: dict[str, Any] = {}
        if self.version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.ReceiveMaximum = settings.in_flight
            properties.SessionExpiryInterval = settings.session_seconds * session.persistent
            options = {"clean_start": not session.persistent, "properties": properties}
        endpoint = settings.endpoint
        client.connect(endpoint.host, endpoint.port, settings.keepalive_seconds, **options)
        self._heard_at = time.monotonic()

    def exchange(self, wake: socket.socket, seconds: float) -> None:
        """Send what is queued, wait for the broker or for `wake`, and handle one block."""
        client, stream = self._client, self._client.stream
        client.loop_write()
        stream.drain()
        with _Selector() as selector:
            writing = selectors.EVENT_WRITE if stream.unsent else 0
            selector.register(stream.raw, selectors.EVENT_READ | writing)
            selector.register(wake, selectors.EVENT_READ)
            ready = selector.select(seconds)
        readable = [key.fileobj for key, events in ready if events & selectors.EVENT_READ]
        if wake in readable:
            wake.recv(4096)
        if stream.raw in readable:
            stream.fill()
        failure = 0
        while stream.pending() and not (failure or self._ended):
            failure = client.loop_read()
        client.shed_excess()
        if self._ended:
            raise self._ended
        if failure:
            raise Ended("its answer is not MQTT; check the port in `url`")
        if stream.raw in readable:  # A backlog may stand before the answer to our subscriptions.
            self._heard_at = time.monotonic()
        overdue = not self.subscribed and time.monotonic() - self._heard_at > ANSWER_SECONDS
        if client.loop_misc() or overdue:
            raise TimeoutError

    def acknowledge(self, packet_id: int) -> None:
        """Queue the PUBACK of a message."""
        self._client.ack(packet_id, 1)

    def send(self, publication: Publication, now_ts: float) -> int:
        """Queue a publication, and return its packet id."""
        properties = None
        if self.version_5 and publication.expires_ts is not None:
            properties = Properties(PacketTypes.PUBLISH)
            properties.MessageExpiryInterval = max(1, math.floor(publication.expires_ts - now_ts))
        topic, payload, retain, _, qos = publication
        return self._client.publish(topic, payload, qos, retain, properties).mid

    def say_goodbye(self) -> None:
        """Disconnect in order, so that the broker keeps the will to itself."""
        stream = self._client.stream
        self._client.disconnect()
        self._client.loop_write()
        deadline = time.monotonic() + 2
        with contextlib.suppress(OSError):
            stream.raw.settimeout(2)
            stream.drain()
            # Closing with unread data would reset the connection and lose our last packets.
            while time.monotonic() < deadline:
                stream.fill()

    def close(self) -> None:
        """Release the socket."""
        if hasattr(self._client, "stream"):
            self._client.stream.raw.close()

    def _on_connect(
        self, client: Any, _data: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if reason.value == _UNSUPPORTED_VERSION:
            self._ended = VersionRefused("it does not speak this version of MQTT; see `protocol`")
        elif reason.value in _NOT_LET_IN:
            self._ended = Ended(f"it refused us ({reason}); check `username` and `password`")
        elif reason.is_failure:
            self._ended = Ended(f"it refused us ({_told(reason, properties)})")
            if reason.value == _NO_RETAINED_WILL:
                self.terms = self.terms._replace(retains=False)
            elif reason.value == _NO_WILL_AT_QOS_1:
                self.terms = self.terms._replace(highest_qos=0)
        else:
            self.accepted, self.session_present = True, flags.session_present
            self.terms = BrokerTerms.announced(properties)
            if self.version_5:
                self.send_window = min(getattr(properties, "ReceiveMaximum", 1000), 1000)
            self.largest_packet_bytes = getattr(
                properties, "MaximumPacketSize", self.largest_packet_bytes
            )
            self._subscribe(client)

    def _subscribe(self, client: Any) -> None:
        session, allows = self._session, self.terms.allows
        self.refused_filters = [one for one in session.subscriptions if not allows(one)]
        for filters in _in_packets([*filter(allows, session.unsubscribe)]):
            client.unsubscribe(list(filters))
        wanted = [*filter(allows, session.subscriptions)]
        for filters in (*_in_packets(wanted), *_in_packets(session.spare_subscriptions)):
            _, packet_id = client.subscribe([(one, 1) for one in filters])
            self._subscribing[packet_id] = filters

    def _on_subscribe(
        self, _client: Any, _data: Any, packet_id: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        filters = self._subscribing.pop(packet_id, ())
        for topic_filter, reason in zip(filters, reasons, strict=False):
            if reason.is_failure and topic_filter not in self._session.spare_subscriptions:
                self.refused_filters.append(topic_filter)
            elif reason.value == 0:
                self.grants_qos_0 = True

    def _on_disconnect(
        self, _client: Any, _data: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            taken = "; another client has our `client_id`" if reason.value == _TAKEN_OVER else ""
            self._ended = Ended(f"it closed the connection ({_told(reason, properties)}){taken}")


def _told(reason: ReasonCode, properties: Any) -> str:
    """The reason, with the broker's own words and the server that it refers us to."""
    said = (getattr(properties, key, "") for key in ("ReasonString", "ServerReference"))
    return ": ".join([str(reason), *(printable(text[:200]) for text in said if text)])


def _in_packets(filters: Sequence[str]) -> list[Sequence[str]]:
    firsts = range(0, len(filters), _FILTERS_PER_PACKET)
    return [filters[first : first + _FILTERS_PER_PACKET] for first in firsts]
