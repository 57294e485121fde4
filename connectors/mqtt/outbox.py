"""Publications that the broker has not confirmed yet. Not thread-safe."""

from __future__ import annotations

import itertools
from collections import OrderedDict

from connectors.mqtt.topics import Publication

MOST_WAITING = 100_000


class Outbox:
    """A bounded queue in which a retained publication replaces an older one of its topic."""

    def __init__(self, most: int = MOST_WAITING) -> None:
        self.dropped = 0
        """Publications given up because they expired or the outbox was full."""
        self.unconfirmed: dict[int, Publication] = {}
        """What was sent, by packet id."""
        self._most = most
        self._waiting: OrderedDict[str | int, Publication] = OrderedDict()
        self._numbers = itertools.count()

    def __len__(self) -> int:
        return len(self._waiting) + len(self.unconfirmed)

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
        return None

    def take_back(self) -> None:
        """The connection is gone: what was not confirmed goes first on the next."""
        for publication in reversed(self.unconfirmed.values()):
            key = self._key(publication)
            if key not in self._waiting:
                self._waiting[key] = publication
                self._waiting.move_to_end(key, last=False)
        self.unconfirmed.clear()

    def _key(self, publication: Publication) -> str | int:
        return publication.topic if publication.retain else next(self._numbers)
