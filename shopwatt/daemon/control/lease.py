"""Which of a plant's daemons may speak, settled through the broker's ordering of one topic."""

from __future__ import annotations

import secrets
import socket
import threading
import time
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from connectors.mqtt.link import Link
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Publication, Topics
from shopwatt.daemon.control.choices import Choices

TOPIC, CHOICES_TOPIC = "lease", "choices"
BEAT_SECONDS = 2
LAPSE_SECONDS = 10
"""A holder that has not heard its own beat for this long stops speaking."""
TAKE_OVER_SECONDS = 15
"""Another takes over when it has not heard the holder for this long."""

Standing = Literal["unknown", "held", "rival", "unheard"]
"""`unheard`: the broker is there, but refuses this connection or does not pass on the topic."""


class Beat(BaseModel):
    """The payload. `hello` asks who holds the lease; the others ask for, keep and free it."""

    says: Literal["hello", "claim", "hold", "bye"]
    run: Annotated[str, Field(max_length=64)]
    installation: Annotated[str, Field(max_length=64)]
    host: Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f]*$")]
    since_ts: float = 0
    """When the holder took it. Of two holders that come to hear each other, the older stays."""
    sent_at: float = 0
    """The sender's monotonic time. A late echo shows that it held the lease then, not now."""
    choices_ts: float | None = None
    """The time of the latest choice that the sender knows. The first release does not say."""

    @property
    def seniority(self) -> tuple[float, str]:
        """The lower is the older."""
        return self.since_ts, self.run


class Lease:
    """A daemon says hello, and claims the lease if it has heard no holder by the echo of that.

    It holds the lease from the echo of its claim, unless another's claim came first. All see the
    topic in one order, so two that start together agree. Operators' choices use the same
    connection, so a daemon has heard the retained ones before it can hold the lease.
    """

    def __init__(
        self,
        settings: MqttSettings,
        plant: str,
        installation: str,
        choices: Choices,
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` is called when the standing changes, and when another daemon has left."""
        self._topic, self._on_change = Topics(plant).of(TOPIC), on_change
        self.choices, self._choices_topic = choices, Topics(plant).of(CHOICES_TOPIC)
        self._me = Beat(
            says="hello",
            run=secrets.token_hex(6),
            installation=installation,
            host=socket.gethostname()[:255],
        )
        self._lock = threading.Lock()
        self.standing: Standing = "unknown"
        self.rival: Beat | None = None
        self._rival_at = self._echo_at = self._beat_at = 0.0
        self._left_at: float | None = None
        self._settled_at = time.monotonic()
        """When our standing was last known, or the broker was last away."""
        self._predecessor: Beat | None = None
        """The last beat of another holder, until we hold the lease."""
        self._followed = False
        """Whether we have heard that one on this connection."""
        self._lost_track_of: str | None = None
        self._missed: bool | None = None
        self.link = Link(
            settings,
            f"shopwatt-lease-{self._me.run}",
            subscriptions=[self._choices_topic, self._topic],
            on_message=self._hear,
            on_ready=self._connected,
            will=self._publication("bye"),
        )

    @property
    def held(self) -> bool:
        """Whether it is ours now, even if this process has just woken from a long pause."""
        return self.standing == "held" and time.monotonic() - self._echo_at <= LAPSE_SECONDS

    @property
    def has_news(self) -> bool:
        """Whether `take_missed` or the choices hold something that bears on commands."""
        return self._missed is not None or not self.choices.applied

    def take_missed(self) -> bool | None:
        """True: we took over and may lack a choice. False: the other is back, and we lack none."""
        with self._lock:
            missed, self._missed = self._missed, None
        return missed

    def share_choices(self, wait_seconds: float = 0) -> None:
        """Publish them. While the broker is away, they go out when it is back."""
        if self.choices.changed_ts:
            self.link.publish(Publication(self._choices_topic, self.choices.payload(), retain=True))
            if wait_seconds and self.link.ready:
                with self._lock:  # This beat tells a daemon that may not read them of its lack.
                    self._say("hold" if self.standing == "held" else "hello")
                self.link.flush(wait_seconds)

    def start(self) -> None:
        """Connect, and say hello."""
        self.link.start()

    def tend(self, broker_is_up: bool = False) -> None:
        """Call every second or so. `broker_is_up`: the daemon's other connections work."""
        with self._lock:
            before, now = self.standing, time.monotonic()
            self._lapse()
            if self.standing != "unknown" or not (broker_is_up or self.link.ready):
                self._settled_at = now
            elif now - self._settled_at > LAPSE_SECONDS:
                self.standing = "unheard"
            if self.link.ready and now - self._beat_at >= BEAT_SECONDS:
                self._say("hold" if self.standing == "held" else "hello")
            # The other's will may have overwritten our status a moment after its goodbye.
            left = self._left_at is not None and now - self._left_at > 1
            if left:
                self._left_at = None
        if left or self.standing != before:
            self._on_change()

    def stop(self) -> None:
        """Free the lease, so that a waiting daemon takes over at once."""
        with self._lock:
            if self.standing == "held":
                self._say("bye")
            self._me = self._me.model_copy(update={"says": "bye"})
        self.link.stop()

    def _connected(self) -> None:
        self.share_choices()
        with self._lock:
            self._followed = False
            # After a restart of the broker, the holder gets its time to come back.
            self._rival_at = time.monotonic()
            self._lapse()
            self._say("hold" if self.standing == "held" else "hello")

    def _lapse(self) -> None:
        if self.standing == "held" and not self.held:
            self.standing = "unknown"

    def _hear(self, topic: str, payload: bytes, retained: bool, _receipt: int) -> None:
        if topic == self._choices_topic:
            if self.choices.hear(payload):
                self.share_choices()
            return
        try:
            beat = Beat.model_validate_json(payload[:2000])
        except ValidationError:
            return
        with self._lock:
            before = self.standing
            self._lapse()
            if beat.run != self._me.run:
                self._hear_other(beat, retained)
            elif not retained:
                self._hear_echo(beat)
        if self.standing != before:
            self._on_change()

    def _hear_echo(self, beat: Beat) -> None:
        late = time.monotonic() - beat.sent_at > LAPSE_SECONDS
        if late or self._rival_is_heard():
            return
        if beat.says in ("claim", "hold"):
            last, self._predecessor = self._predecessor, None
            if last and not (self._followed and self._knows_all_of(last)):
                self._lost_track_of, self._missed = last.installation, True
            self.standing, self.rival, self._echo_at = "held", None, beat.sent_at
        elif beat.says == "hello" and self.standing != "held":
            self._me = self._me.model_copy(update={"since_ts": time.time()})
            self._say("claim")

    def _hear_other(self, beat: Beat, retained: bool) -> None:
        is_back = beat.installation == self._lost_track_of and beat.says != "bye" and not retained
        if is_back and self._knows_all_of(beat):
            self._lost_track_of, self._missed = None, False
        if beat.says == "bye":
            self._left_at = time.monotonic() if self.standing == "held" else None
            if self.rival and self.rival.run == beat.run:
                self.rival = None
                self._say("hello")
        elif retained and beat.installation == self._me.installation:
            return  # Our own last run: the lock on the state folder shows that it has ended.
        elif self.standing == "held" and beat.says != "hold":
            self._say("hold")
        elif self.standing == "held" and self._me.seniority < beat.seniority:
            return
        elif beat.says == "hold" or (beat.says == "claim" and not self._rival_is_heard()):
            self.standing, self.rival, self._rival_at = "rival", beat, time.monotonic()
            self._predecessor, self._followed = beat, not retained
            if retained:  # Ask for a live word, as it may leave before its next beat.
                self._say("hello")

    def _knows_all_of(self, beat: Beat) -> bool:
        return beat.choices_ts is not None and beat.choices_ts <= self.choices.changed_ts

    def _rival_is_heard(self) -> bool:
        return self.rival is not None and time.monotonic() - self._rival_at < TAKE_OVER_SECONDS

    def _say(self, says: str) -> None:
        if self._me.says != "bye":
            self._beat_at = time.monotonic()
            self.link.publish(self._publication(says, time.time() + TAKE_OVER_SECONDS))

    def _publication(self, says: str, expires_ts: float | None = None) -> Publication:
        news = {"says": says, "sent_at": time.monotonic(), "choices_ts": self.choices.changed_ts}
        beat = self._me.model_copy(update=news)
        return Publication(
            self._topic,
            beat.model_dump_json().encode(),
            retain=says != "hello",
            expires_ts=expires_ts,
        )
