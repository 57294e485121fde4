"""Sends what the controller says, if this daemon is the one that may speak."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from connectors.mqtt.link import Link
from connectors.mqtt.outbound import status
from connectors.mqtt.topics import Topics
from connectors.notify import Notifier
from connectors.storage.state.records import Records
from shopwatt.daemon.control.lease import Lease
from shopwatt.daemon.ingest.pipeline import Pipeline
from twin.control.messages import Alert, Command, Message, Setpoint, Shed, log_message

SECOND_DAEMON = "second_daemon"
"""The kind of the one alert that a daemon publishes while another holds the plant."""
_MOST_UNCONFIRMED = 1_000

log = logging.getLogger(__name__)


class Publisher:
    """Plans and alerts that cannot go out now go out with the next `announce`. Commands never."""

    def __init__(
        self,
        links: Sequence[Link],
        topics: Topics,
        lease: Lease,
        pipeline: Pipeline,
        records: Records,
        notifier: Notifier,
    ) -> None:
        """The first of the `links` publishes."""
        self._links, self._link = links, links[0]
        self._topics, self._lease, self._pipeline = topics, lease, pipeline
        self._records, self._notifier = records, notifier
        self._lock = threading.Lock()
        self._unconfirmed: deque[Alert] = deque(maxlen=_MOST_UNCONFIRMED)
        self._in_doubt = True
        self._told: set[tuple[type, str | None]] = set()
        """The retained messages that have gone out since the last doubt."""
        self.announced = False
        self.commands = 0
        self.on_published: Callable[[Message], None] = lambda _: None
        """Hears each message that goes out, to pass it to devices that do not speak MQTT."""

    @property
    def speaks(self) -> bool:
        """Whether plans and alerts go out."""
        return self._lease.standing in ("held", "unheard")

    @property
    def may_command(self) -> bool:
        """Whether commands go out: not before we know what machines and operators did meanwhile."""
        lease = self._lease
        return lease.held and not lease.has_news and all(link.ready for link in self._links)

    def send(self, messages: Sequence[Message], *, saved: bool) -> list[Command]:
        """Returns the commands that are withheld, such as turn-offs that a restart would forget."""
        withheld = []
        for message in messages:
            if isinstance(message, Command):
                withheld += [] if self._command(message, saved) else [message]
            elif isinstance(message, Setpoint | Shed):
                # A pause that a restart would forget could be followed by another too soon.
                if self.may_command and (saved or isinstance(message, Setpoint)):
                    log_message(log, message)
                    self._publish(message)
            elif isinstance(message, Alert):
                log_message(log, message)
                self._alert(message)
            else:
                log_message(log, message)
                if self.speaks:
                    self._told.add(_subject(message))
                    self._publish(message)
                else:
                    self.doubt()
        return withheld

    def doubt(self) -> None:
        """The broker may have lost what we told it, or another daemon may have overwritten it."""
        self._told.clear()
        self._in_doubt = True

    def announce(self, retained: Callable[[], Iterable[Message]]) -> None:
        """If in doubt, say again everything that the broker should hold."""
        if not (self._in_doubt and self.speaks and all(link.ready for link in self._links)):
            return
        self._in_doubt = False
        for message in retained():
            if _subject(message) not in self._told:
                self._publish(message)
        self._link.publish(status(self._topics, online=True))
        self.announced = True
        with self._lock:
            under_way = {(alert.id, alert.state) for alert in self._unconfirmed}
        for alert in self._records.unsent_alerts():
            if (alert.id, alert.state) not in under_way:
                self._alert(alert)

    def confirm(self, wait_seconds: float = 0) -> None:
        """Note the alerts that the broker has taken, so that a restart does not repeat them."""
        with self._lock:
            alerts = list(self._unconfirmed)
        if alerts and self._link.flush(wait_seconds):
            self._records.mark_sent(alerts)
            with self._lock:
                while self._unconfirmed and self._unconfirmed[0] in alerts:
                    self._unconfirmed.popleft()

    def sign_off(self) -> None:
        """A clean stop sends no will, so say it ourselves."""
        if self.speaks:
            self._link.publish(status(self._topics, online=False))

    def _command(self, command: Command, saved: bool) -> bool:
        if not (self.may_command and (saved or command.action == "turn_on")):
            cause = "it could not be saved" if self.may_command else "the lease or the link is lost"
            log.warning("Withheld %s to %s: %s", command.action, command.machine, cause)
            return False
        self._publish(command)
        self.commands += 1
        log_message(log, command)
        return True

    def _alert(self, alert: Alert) -> None:
        if self._lease.standing == "rival" and alert.kind != SECOND_DAEMON:
            settled = True  # The holder raises its own.
        else:
            self._notifier.send(alert)
            settled = self._lease.standing != "unknown"
            if settled:
                self._publish(alert)
        if settled:
            with self._lock:
                self._unconfirmed.append(alert)

    def _publish(self, message: Message) -> None:
        for publication in self._pipeline.decoder.publications(message):
            self._link.publish(publication)
        self.on_published(message)


def _subject(message: Message) -> tuple[type, str | None]:
    return type(message), getattr(message, "machine", None)
