"""A pausable load's terms as they stand: when it is off, when it is free, and what it owes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from twin.model.levers import PausableLoad

_SLACK_SECONDS = 5
"""Added to the least time on, for clocks that differ."""


def in_order_of_pausing(loads: Sequence[PausableLoad]) -> list[PausableLoad]:
    """The lowest priority first."""
    return sorted(loads, key=lambda load: load.priority)


@dataclass
class PauseRecord:
    """All that must outlive a restart."""

    since_ts: float = 0
    until_ts: float = 0
    free_ts: float = 0
    """No new pause begins before this."""
    kw: float = 0
    """What the load drew as its last pause began."""
    owed_kwh: float = 0
    """What it had to make up at `since_ts`."""


@dataclass
class LoadLever:
    """A load as the live rule sees it."""

    terms: PausableLoad
    record: PauseRecord
    running_kw: float
    """What it draws when it has nothing to make up."""
    usable: bool = True

    def is_paused(self, ts: float) -> bool:
        return ts < self.record.until_ts

    def owed_kwh(self, ts: float) -> float:
        """What it has yet to make up at `ts`, which is not before its last pause began."""
        record = self.record
        off_seconds = max(0.0, min(ts, record.until_ts) - record.since_ts)
        on_seconds = max(0.0, ts - record.until_ts)
        seconds = off_seconds - self.terms.rebound * on_seconds
        return max(0.0, record.owed_kwh + record.kw * seconds / 3600)

    def shifted_kwh(self, since_ts: float, until_ts: float) -> float:
        """What pauses take out of a span. It is negative while the load makes up for them."""
        return self.owed_kwh(until_ts) - self.owed_kwh(since_ts)

    def on_kw(self, ts: float) -> float:
        """What it draws at `ts` unless it is paused."""
        return self.running_kw + (self.terms.rebound * self.record.kw if self.owed_kwh(ts) else 0)

    def spare_seconds(self, since_ts: float, until_ts: float) -> float:
        """How long a new pause that ends with this span can last."""
        free_seconds = until_ts - max(since_ts, self.record.free_ts)
        return max(0.0, min(free_seconds, 60 * self.terms.max_off_minutes)) if self.usable else 0.0

    def latest_ts(self, now_ts: float) -> float:
        """The latest end of the pause that runs, or of one that begins now."""
        since_ts = self.record.since_ts if self.is_paused(now_ts) else now_ts
        return (since_ts + 60 * self.terms.max_off_minutes) // 1

    def pause(self, now_ts: float, until_ts: float) -> None:
        """Begin a pause, or move the end of the one that runs."""
        record = self.record
        if not self.is_paused(now_ts):
            record.owed_kwh = self.owed_kwh(now_ts)
            record.since_ts, record.kw = now_ts, self.running_kw
        record.until_ts = until_ts
        # A shortened pause counts as it was first ordered, since the second order may be lost.
        free_ts = until_ts + 60 * self.terms.min_on_minutes + _SLACK_SECONDS
        record.free_ts = max(record.free_ts, free_ts)
