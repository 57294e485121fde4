"""Notices that a meter's stamps stay a fixed time from their arrival."""

from __future__ import annotations

SMALLEST_SECONDS = 120
JITTER_SECONDS = 2.5
_ZONE_STEP_SECONDS, _ZONE_SLACK_SECONDS, _WIDEST_ZONE_SECONDS = 1800, 20, 26 * 3600


class ClockOffset:
    """In a backlog the stamps gain on the arrivals. With a wrong clock they keep pace.

    A steady delay on the way looks like a wrong clock, and to correct that would pass old readings
    for fresh ones. So only whole half hours are corrected, which come from a wrong time zone.
    """

    def __init__(self) -> None:
        self.behind_seconds = 0.0
        """The steady offset that was found, or 0. Negative for a clock that is ahead."""
        self.correction_seconds = 0.0
        """What to add to each stamp."""
        self._lag_seconds = self._since_ts = 0.0
        self._count = 0

    def note(self, stamp_ts: float, now_ts: float) -> None:
        """Take the newest stamp of a message that is not retained."""
        lag = now_ts - stamp_ts
        if abs(lag) < SMALLEST_SECONDS or lag < self.correction_seconds - 2 * _ZONE_SLACK_SECONDS:
            self.behind_seconds = self.correction_seconds = 0.0
        if not self._count or abs(lag - self._lag_seconds) > JITTER_SECONDS:
            self._lag_seconds, self._since_ts, self._count = lag, now_ts, 1
            return
        self._count += 1
        seconds = now_ts - self._since_ts
        # Some meters stamp a mean with the start of its period, so it is always one period old.
        if abs(lag) < max(SMALLEST_SECONDS, 1.5 * seconds / (self._count - 1)):
            return
        zone = round(lag / _ZONE_STEP_SECONDS) * _ZONE_STEP_SECONDS
        if 0 < zone <= _WIDEST_ZONE_SECONDS and abs(lag - zone) <= _ZONE_SLACK_SECONDS:
            if seconds >= (1.4 * JITTER_SECONDS if self._count > 2 else 30):
                self.behind_seconds = self.correction_seconds = zone
        elif self._count > 2 and seconds >= 6 * JITTER_SECONDS:
            self.behind_seconds, self.correction_seconds = lag, 0.0

    def fault(self, meter: str) -> str | None:
        """What is wrong, for an alert."""
        if not self.behind_seconds:
            return None
        minutes = f"{abs(self.behind_seconds) / 60:,.0f} minutes"
        if self.behind_seconds < 0:
            return f"The meter of {meter} sends times {minutes} ahead: check its clock."
        late = "" if self.correction_seconds else ", and whether its messages are held up"
        return (
            f"The meter of {meter} steadily sends times {minutes} behind: "
            f"check its clock and time zone{late}."
        )
