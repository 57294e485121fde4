"""A connection to the broker that mends itself, on a thread of its own."""

from __future__ import annotations

import contextlib
import logging
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Self

from connectors.mqtt.access import explain, tls_context
from connectors.mqtt.connection import Connection, Ended, Session, VersionRefused
from connectors.mqtt.outbox import Outbox
from connectors.mqtt.respelling import Respelling
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.terms import BrokerTerms
from connectors.mqtt.topics import Publication, check_topic
from twin.errors import InputError

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.1, 3.0
_REPEAT_LOG_SECONDS = 60
_PACKET_OVERHEAD_BYTES = 20

OnMessage = Callable[[str, bytes, bool, int], None]
"""Called with the topic, the payload, whether it is a retained replay, and a receipt."""


class Link:
    """Subscribes and publishes at QoS 1. Callbacks run on its thread; methods work from any.

    With `manual_ack`, the broker sends again whatever was not passed to `acknowledge`.
    `expected` names the topics under the wildcards, as far as they are known: see `Respelling`.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        *,
        subscriptions: Iterable[str] = (),
        unsubscribe: Iterable[str] = (),
        expected: Iterable[str] = (),
        on_message: OnMessage | None = None,
        on_ready: Callable[[], None] | None = None,
        will: Publication | None = None,
        persistent: bool = False,
        manual_ack: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        tls_context(settings)  # A wrong file is bad input now, not an outage later.
        self.problem: str | None = f"{settings.address}: not connected yet"
        """What is wrong, if anything. It holds no secret."""
        self.failures = 0
        """Connections that could not be made, or were lost."""
        self.refused = 0
        """Publications that the broker would not take."""
        self.protocol: str | None = None
        """The version of MQTT last agreed on."""
        self.terms = BrokerTerms()
        """What the broker last announced."""
        self.shortfalls: list[str] = []
        """What it grants less of than a daemon needs, as sentences."""
        self.had_session = False
        """Whether the broker should know us. Set it before `start` if an earlier run was there."""
        self.session_lost_at: float | None = None
        """The monotonic time when the broker last turned out to have forgotten our session."""
        self.client_id = client_id
        filters = [*subscriptions]
        self.respelling = Respelling(filters, expected)
        spare = self.respelling.extra_filters
        self._session = Session(client_id, filters, [*unsubscribe], will, persistent, spare)
        self._settings, self._clock, self._manual_ack = settings, clock, manual_ack
        self._on_message, self._on_ready = on_message, on_ready
        self._outbox = Outbox()
        self._outbox_changed = threading.Condition()
        self._receipt = self._acknowledged = 0
        self._unacknowledged: deque[tuple[int, int]] = deque()
        self._ready, self._stopping = threading.Event(), threading.Event()
        self._wake, self._waker = socket.socketpair()
        self._wake.setblocking(False)
        self._waker.setblocking(False)
        self._woken = False
        self._logged_at: dict[str, float] = {}
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    @property
    def ready(self) -> bool:
        """Connected and subscribed."""
        return self._ready.is_set()

    @property
    def alive(self) -> bool:
        """Whether its thread runs."""
        return self._thread.is_alive()

    @property
    def backlog(self) -> int:
        """Publications that the broker has not confirmed."""
        return len(self._outbox)

    @property
    def unacknowledged(self) -> int:
        """Messages for whose acknowledgement the broker is waiting."""
        return len(self._unacknowledged)

    @property
    def dropped(self) -> int:
        """Publications given up because they expired or too many were waiting."""
        return self._outbox.dropped

    def start(self) -> Self:
        """Begin to connect, and keep trying for as long as it takes."""
        self._thread.start()
        return self

    def wait_ready(self, seconds: float) -> bool:
        """Wait until connected and subscribed; False if that takes longer."""
        return self._ready.wait(seconds)

    def wait_first_try(self) -> bool:
        """Wait until it is ready or has failed once, and say which."""
        while self.alive and not (self.failures or self._ready.wait(0.05)):
            pass
        return self.ready

    def publish(self, publication: Publication) -> None:
        """Send it as soon as there is a connection, unless it has expired by then."""
        check_topic(publication.topic, wildcards=False)
        with self._outbox_changed:
            self._outbox.add(publication)
        self._rouse()

    def flush(self, seconds: float) -> bool:
        """Wait until the broker has confirmed every publication; False if that takes longer."""
        with self._outbox_changed:
            return self._outbox_changed.wait_for(lambda: not self._outbox, seconds)

    def acknowledge(self, receipt: int) -> None:
        """Tell the broker that every message up to this one is safe with us."""
        self._acknowledged = max(self._acknowledged, receipt)
        if threading.current_thread() is not self._thread:
            self._rouse()

    def stop(self, seconds: float = 5) -> None:
        """Send what is pending, for at most `seconds`, and disconnect without the will."""
        if self.ready:
            self.flush(seconds)
        self._stopping.set()
        self._rouse()
        if self._thread.is_alive():
            # While it is still reaching for a broker it has nothing to finish.
            self._thread.join(seconds if self.ready else 1)
        if not self._thread.is_alive():
            self._wake.close()
            self._waker.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _rouse(self) -> None:
        if not self._woken:
            self._woken = True
            with contextlib.suppress(OSError):
                self._waker.send(b"!")

    def _run(self) -> None:
        pause, version_5, unanswered = 0.0, self._settings.protocol != "3.1.1", 0
        falling_back = False
        while not self._stopping.wait(0 if falling_back else pause):
            began, falling_back = time.monotonic(), False
            connection = Connection(
                self._settings, self._session, version_5, self.terms, self._receive, self._confirm
            )
            error = self._use(connection)
            if error is None:
                return
            if connection.terms != self.terms and not connection.accepted:
                self.terms, falling_back = connection.terms, True  # It refused our will as it was.
                continue
            if self._settings.protocol == "auto":
                # Some older brokers hang up on MQTT 5 or ignore it, but so does one that is
                # restarting. So silence must repeat, and every round begins with 5 again.
                # A timeout from a broker that has spoken 5 is only the network's.
                timed_out = isinstance(error, TimeoutError) and self.protocol != "5"
                silent = timed_out or isinstance(error, ConnectionResetError)
                unanswered = unanswered + 1 if silent and not connection.accepted else 0
                if version_5 and (isinstance(error, VersionRefused) or unanswered >= 2):
                    falling_back, version_5 = True, False
                    continue
                version_5 = True
            self._report(error, connection.accepted)
            if time.monotonic() - began > LONGEST_PAUSE_SECONDS:
                pause = 0.0
            pause = min(max(2 * pause, FIRST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS)

    def _use(self, connection: Connection) -> Exception | None:
        """Serve one connection, and return what ended it. None: we did."""
        hung_up = welcomed = False
        try:
            connection.open()
            while not self._stopping.is_set():
                connection.exchange(self._wake, 1.0)
                self._woken = False
                if connection.accepted and not welcomed:
                    welcomed, self.terms = True, connection.terms
                    self._note_session(connection)
                if connection.subscribed and not self.ready:
                    self._become_ready(connection)
                self._send_acknowledgements(connection)
                # A hang-up is blamed on a publication only if all else has gone well.
                if connection.subscribed if self._outbox.one_at_a_time else connection.accepted:
                    self._send_publications(connection)
            self._send_acknowledgements(connection)
            connection.say_goodbye()
        except Exception as error:
            hung_up = isinstance(error, Ended | ConnectionError | ssl.SSLError)
            return error
        finally:
            self._ready.clear()
            connection.close()
            # Packet ids mean nothing on the next connection; the broker sends these again.
            self._unacknowledged.clear()
            with self._outbox_changed:
                self._outbox.take_back(hung_up)
        return None

    def _report(self, error: Exception, was_accepted: bool) -> None:
        if isinstance(error, OSError):
            cause = explain(error, was_accepted)
        else:
            cause = str(error) if isinstance(error, Ended | InputError) else type(error).__name__
        self.problem = f"{self._settings.address}: {cause}"
        self.failures += 1
        if self._may_log(cause):
            log.warning("No connection to the broker at %s", self.problem)

    def _note_session(self, connection: Connection) -> None:
        ends_at_once = 0 in (self._settings.session_seconds, self.terms.session_seconds)
        if self._session.persistent and not (ends_at_once and connection.version_5):
            if self.had_session and not connection.session_present:
                self.session_lost_at = time.monotonic()
                log.warning("The broker has lost the session %s", self.client_id)
            self.had_session = True

    def _become_ready(self, connection: Connection) -> None:
        self.protocol = "5" if connection.version_5 else "3.1.1"
        address, self.problem = self._settings.address, None
        log.info("Connected to the broker at %s with MQTT %s", address, self.protocol)
        granted = self.terms._replace(highest_qos=0) if connection.grants_qos_0 else self.terms
        self.shortfalls = granted.shortfalls(
            self._settings.session_seconds * self._session.persistent
        )
        if refused := connection.refused_filters:
            self.problem = f"{address}: it does not let us subscribe to {', '.join(refused[:5])}"
            log.error("The broker at %s", self.problem)
        if self._on_ready:
            try:
                self._on_ready()
            except Exception:
                log.exception("Failed to greet the broker")
        self._ready.set()

    def _receive(self, topic: str, payload: bytes, retained: bool, packet_id: int) -> None:
        if self.respelling.is_needed:
            topic = self.respelling.restored(topic)
        self._receipt += 1
        if packet_id:
            self._unacknowledged.append((self._receipt, packet_id))
        try:
            if self._on_message:
                self._on_message(topic, payload, retained, self._receipt)
        except Exception:
            if self._may_log("message"):
                log.exception("Failed to handle a message")

    def _send_acknowledgements(self, connection: Connection) -> None:
        last = self._acknowledged if self._manual_ack else self._receipt
        while self._unacknowledged and self._unacknowledged[0][0] <= last:
            connection.acknowledge(self._unacknowledged.popleft()[1])

    def _send_publications(self, connection: Connection) -> None:
        outbox, now_ts = self._outbox, self._clock()
        with self._outbox_changed:
            window = 1 if outbox.one_at_a_time else connection.send_window
            while len(outbox.unconfirmed) < window and (one := outbox.take(now_ts)):
                one = self.terms.fitted(one)
                size = len(one.payload) + len(one.topic.encode()) + _PACKET_OVERHEAD_BYTES
                if size > connection.largest_packet_bytes:
                    # Sending it would get us thrown out, on every connection.
                    self._note_refusal(one, f"{size:,} bytes is more than it takes")
                    continue
                if outbox.is_shunned(one):
                    self._note_refusal(one, f"it hangs up on this topic, or on {size:,} bytes")
                    continue
                packet_id = connection.send(one, now_ts)
                if one.qos:
                    outbox.unconfirmed[packet_id] = one
            self._outbox_changed.notify_all()

    def _confirm(self, packet_id: int, refusal: str | None) -> None:
        with self._outbox_changed:
            publication = self._outbox.confirm(packet_id)
            if publication and refusal:
                self._note_refusal(publication, refusal)

    def _note_refusal(self, publication: Publication, cause: str) -> None:
        self.refused += 1
        if self._may_log("refusal"):
            log.error("The broker refused a message on %s: %s", publication.topic, cause)

    def _may_log(self, kind: str) -> bool:
        now = time.monotonic()
        if kind in self._logged_at and now - self._logged_at[kind] < _REPEAT_LOG_SECONDS:
            return False
        self._logged_at[kind] = now
        return True
