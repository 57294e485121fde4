"""Publications that the broker has not confirmed yet. Not thread-safe."""

from __future__ import annotations

import itertools
import time
from collections import OrderedDict

from connectors.mqtt.topics import Publication

MOST_WAITING = 100_000
HANG_UPS = 2
"""A publication is given up when the broker has hung up this often on it alone."""
FIRST_SHUNNED_SECONDS, LONGEST_SHUNNED_SECONDS = 30, 3600
"""It grows with each repeat, so a shaky network silences no topic for long."""
_LIKE_SIZE = 0.8


class Outbox:
    """A bounded queue in which a retained publication replaces an older one of its topic.

    MQTT 3.1.1 lets a broker refuse a message only by hanging up. So after a hang-up, what was
    under way goes out one at a time, until the culprit is found or all of it has been taken.
    """

    def __init__(self, most: int = MOST_WAITING) -> None:
        self.dropped = 0
        """Publications given up because they expired or the outbox was full."""
        self.unconfirmed: dict[int, Publication] = {}
        """What was sent, by packet id."""
        self._most = most
        self._waiting: OrderedDict[str | int, Publication] = OrderedDict()
        self._numbers = itertools.count()
        self._suspects: dict[str, int] = {}
        """The topics that were under way at a hang-up, and how often each was alone."""
        self._shunned: dict[str, tuple[int, float, float]] = {}
        """By topic: the size that was given up, when, and for how many seconds."""

    def __len__(self) -> int:
        return len(self._waiting) + len(self.unconfirmed)

    @property
    def one_at_a_time(self) -> bool:
        """Whether a hang-up has yet to be explained."""
        return bool(self._suspects)

    def add(self, publication: Publication) -> None:
        """Queue it last. When full, the oldest that is not retained makes room."""
        key = self._key(publication)
        self._waiting.pop(key, None)
        self._waiting[key] = publication
        if len(self._waiting) > self._most:
            del self._waiting[next((k for k in self._waiting if isinstance(k, int)), key)]
            self.dropped += 1

    def take(self, now_ts: float) -> Publication | None:
        """The next one that has not expired."""
        while self._waiting:
            _, publication = self._waiting.popitem(last=False)
            if publication.expires_ts is None or now_ts < publication.expires_ts:
                return publication
            self.dropped += 1
        if not self.unconfirmed:
            self._suspects.clear()
        return None

    def confirm(self, packet_id: int) -> Publication | None:
        """The broker has answered this packet."""
        publication = self.unconfirmed.pop(packet_id, None)
        if publication and self._suspects.get(publication.topic):
            self._suspects[publication.topic] = 0
        return publication

    def is_shunned(self, publication: Publication) -> bool:
        """Whether it is like one that was given up lately.

        Each new connection publishes the plan again, so the hang-ups would never end otherwise.
        """
        size, since, seconds = self._shunned.get(publication.topic, (0, 0, 0))
        return time.monotonic() - since < seconds and len(publication.payload) >= _LIKE_SIZE * size

    def take_back(self, hung_up: bool = False) -> None:
        """The connection is gone: what was not confirmed goes first on the next."""
        alone = self.one_at_a_time and len(self.unconfirmed) == 1
        for publication in reversed(self.unconfirmed.values()):
            topic, key = publication.topic, self._key(publication)
            if hung_up:
                self._suspects[topic] = self._suspects.get(topic, 0) + alone
                if self._suspects[topic] >= HANG_UPS:
                    self._shun(publication)
            if key not in self._waiting:
                self._waiting[key] = publication
                self._waiting.move_to_end(key, last=False)
        self.unconfirmed.clear()

    def _shun(self, publication: Publication) -> None:
        topic, now = publication.topic, time.monotonic()
        del self._suspects[topic]
        _, since, seconds = self._shunned.get(topic, (0, 0, 0))
        seconds = 4 * seconds if now - since < 2 * LONGEST_SHUNNED_SECONDS else 0
        seconds = min(max(seconds, FIRST_SHUNNED_SECONDS), LONGEST_SHUNNED_SECONDS)
        self._shunned[topic] = (len(publication.payload), now, seconds)

    def _key(self, publication: Publication) -> str | int:
        return publication.topic if publication.retain else next(self._numbers)
