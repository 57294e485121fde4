"""What is wrong with incoming messages: counts of what was dropped, and flags on meters."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

log = logging.getLogger(__name__)

LOG_EVERY_SECONDS = 60
CLEAR_AFTER_SECONDS = 60


class Rejected(Exception):
    """A message, or a part of one, is of no use. `reason` is one of a few fixed words."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def shown(value: object) -> str:
    """A sender's value, short and harmless enough for a log."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return repr(value[:60]) if isinstance(value, str | bytes) else repr(value)[:60]


def printable(text: str) -> str:
    """A sender's text on one line, without anything that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


@contextmanager
def unlogged() -> Iterator[None]:
    """Keep faults of the connection and of messages out of the log, for one who reports them."""
    parent = logging.getLogger("connectors.mqtt")
    level = parent.level
    parent.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        parent.setLevel(level)


class Rejections:
    """Counts by reason, and logs one example of each reason a minute."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self.examples: dict[str, str] = {}
        self._logged_ts: dict[str, float] = {}

    def add(self, reason: str, topic: str, detail: str, now_ts: float) -> None:
        """Count one. Reasons must come from a fixed set, never from the message."""
        # A new reason makes a new dict, so that another thread can always iterate over the old.
        if reason not in self.counts:
            self.counts = {**self.counts, reason: 0}
        self.counts[reason] += 1
        logged_ts = self._logged_ts.get(reason)
        if logged_ts is None or abs(now_ts - logged_ts) >= LOG_EVERY_SECONDS:
            self._logged_ts[reason] = now_ts
            text = self.examples[reason] = printable(f"{topic[:200]}: {detail[:400]}")
            log.warning("Dropped (%s, %d so far) on %s", reason, self.counts[reason], text)


class Flag(NamedTuple):
    """A fault of one meter that has begun or ended."""

    kind: str
    machine: str
    message: str
    raised: bool


class Flags:
    """A flag goes up at the first fault, and down at a sound reading a minute after the last."""

    def __init__(self, raised: Iterable[tuple[str, str]] = ()) -> None:
        self.fault_ts: dict[tuple[str, str], float] = dict.fromkeys(raised, 0.0)
        self._news: dict[tuple[str, str], Flag] = {}

    def fault(self, kind: str, machine: str, message: str, now_ts: float) -> None:
        """The meter showed this fault."""
        if (kind, machine) not in self.fault_ts:
            self._news[kind, machine] = Flag(kind, machine, message, True)
        self.fault_ts[kind, machine] = now_ts

    def sound(self, kind: str, machine: str, now_ts: float) -> None:
        """The meter sent a value without this fault."""
        if abs(now_ts - self.fault_ts.get((kind, machine), now_ts)) >= CLEAR_AFTER_SECONDS:
            del self.fault_ts[kind, machine]
            self._news[kind, machine] = Flag(kind, machine, "", False)

    def news(self) -> list[Flag]:
        """The flags that went up or down since the last call."""
        news, self._news = list(self._news.values()), {}
        return news
