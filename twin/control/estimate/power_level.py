"""What a machine's meter alone proves: that it is off, that it has come on, or that it rests."""

from __future__ import annotations

from dataclasses import dataclass

from twin.control.parameters import FIRST_GAP_SECONDS, LONGEST_GAP_SECONDS, SHORTEST_GAP_SECONDS


@dataclass(slots=True)
class PowerLevel:
    """Off or on. It takes two readings in a row to change, so that one glitch is no restart."""

    dark_ts: float | None = None
    """Since when it shows the machine off."""
    before_dark_ts: float = 0.0
    """The last reading with power. The machine went off after this."""
    came_on_ts: float = 0.0
    contrary_ts: float | None = None
    """A reading that says otherwise, and that the next has yet to confirm."""
    glimpsed_ts: float = 0.0
    """The last reading with power while it was off."""

    def read(self, ts: float, is_dark: bool) -> None:
        if not is_dark and self.dark_ts is None:
            self.before_dark_ts = ts
        elif not is_dark:
            self.glimpsed_ts = ts
        if is_dark == (self.dark_ts is not None):
            self.contrary_ts = None
        elif self.contrary_ts is None:
            self.contrary_ts = ts
        elif ts > self.contrary_ts:
            self.confirm()

    def confirm(self) -> None:
        """Believe the contrary reading."""
        if self.contrary_ts is None:
            return
        if self.dark_ts is None:
            self.dark_ts = self.contrary_ts
        else:
            self.dark_ts, self.came_on_ts = None, self.contrary_ts
            self.before_dark_ts = self.glimpsed_ts
        self.contrary_ts = None


@dataclass(slots=True)
class RestRecord:
    """The unbroken rest of a machine that is on. After a restart it has to be shown again."""

    since_ts: float | None = None
    reading_ts: float | None = None
    gaps_seconds: tuple[float, float] = (0.0, 0.0)

    def read(self, ts: float, at_rest: bool, on_change: bool) -> None:
        """Take every reading that is believed, whatever its stamp."""
        gap = 0.0 if self.reading_ts is None else ts - self.reading_ts
        if not at_rest:
            self.since_ts = None
        elif gap >= 0 and (self.since_ts is None or (gap > self._longest_gap and not on_change)):
            self.since_ts = ts
        if gap >= 0:
            self.reading_ts = ts
        if gap > 0.01:
            self.gaps_seconds = (self.gaps_seconds[1], gap)

    def break_off(self) -> None:
        """The meter went offline, or something was heard that the readings may not show yet."""
        self.since_ts = None

    @property
    def _longest_gap(self) -> float:
        rhythm = min(self.gaps_seconds)
        if not rhythm:
            return FIRST_GAP_SECONDS
        return min(max(SHORTEST_GAP_SECONDS, 2.5 * rhythm), LONGEST_GAP_SECONDS)

    def seconds(self, now_ts: float, on_change: bool) -> float | None:
        """How long the readings show the machine at rest, up to now. None if they do not."""
        if self.since_ts is None or self.reading_ts is None or now_ts < self.reading_ts:
            return None
        if on_change:
            return now_ts - self.since_ts
        fresh = now_ts - self.reading_ts <= min(self._longest_gap, FIRST_GAP_SECONDS)
        return self.reading_ts - self.since_ts if fresh else None
