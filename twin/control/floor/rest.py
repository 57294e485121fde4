"""A meter's own unbroken record of rest, which is all the evidence that a turn-off may use."""

from __future__ import annotations

from dataclasses import dataclass

FIRST_GAP_SECONDS = 90
"""The longest silence that is no break, until a meter has shown its own rhythm."""
SHORTEST_BREAK_SECONDS = 30
LONGEST_GAP_SECONDS = 1000


@dataclass(slots=True)
class RestRecord:
    """It is never stored, so after a restart the rest has to be shown again."""

    above_kw: float = -1.0
    below_kw: float = 0.0
    """A reading between these two is a machine that is on and at rest."""
    since_ts: float | None = None
    reading_ts: float | None = None
    gaps_seconds: tuple[float, float] = (0.0, 0.0)
    kw: float = 0.0
    changed_ts: float = 0.0
    repeats: int = 0
    usual_repeats: float = 0.0
    """How many equal readings in a row it usually gives at rest. Far more is a stuck meter."""
    changes: int = 0

    def read(self, ts: float, kw: float, on_change: bool) -> None:
        """Take every reading that arrives, whatever its stamp."""
        at_rest = self.above_kw < kw <= self.below_kw
        gap = 0.0 if self.reading_ts is None else ts - self.reading_ts
        if gap < 0:
            self.since_ts = self.since_ts if at_rest else None
            return
        if kw == self.kw:
            self.repeats += gap > 0
        else:
            if at_rest and self.since_ts is not None:
                self.changes += 1
                self.usual_repeats += (self.repeats - self.usual_repeats) / min(self.changes, 20)
            self.kw, self.repeats, self.changed_ts = kw, 0, ts
        if not at_rest or (self.changes >= 10 and self.repeats > 5 + 12 * self.usual_repeats):
            self.since_ts = None
        elif self.since_ts is None or (gap > self.longest_gap_seconds and not on_change):
            self.since_ts = ts
        self.reading_ts = ts
        if gap > 0.01:
            self.gaps_seconds = (self.gaps_seconds[1], gap)

    def break_off(self) -> None:
        """The meter went offline, or something was heard that the readings may not show yet."""
        self.since_ts = None

    @property
    def longest_gap_seconds(self) -> float:
        rhythm = min(self.gaps_seconds)
        if not rhythm:
            return FIRST_GAP_SECONDS
        return min(max(SHORTEST_BREAK_SECONDS, 2.5 * rhythm), LONGEST_GAP_SECONDS)

    def seconds(self, now_ts: float, on_change: bool) -> float | None:
        """How long the readings show the machine at rest, up to now. None if they do not."""
        if self.since_ts is None or self.reading_ts is None:
            return None
        if now_ts < self.reading_ts:  # Our own clock has stepped back.
            self.since_ts = self.reading_ts = None
            return None
        if on_change:
            return now_ts - self.since_ts
        fresh = now_ts - self.reading_ts <= min(self.longest_gap_seconds, FIRST_GAP_SECONDS)
        return self.reading_ts - self.since_ts if fresh else None
