"""Moments, minutes after a scenario's start, and UTC epoch seconds."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from twin.errors import InputError


def epoch_seconds(time: datetime, zone: ZoneInfo) -> float:
    """The instant of `time`, which is in `zone` unless it has an offset."""
    return (time if time.tzinfo else time.replace(tzinfo=zone)).timestamp()


def local_iso(ts: float, zone: ZoneInfo) -> str:
    """An instant as ISO 8601 in `zone`, to the second, with its offset."""
    return datetime.fromtimestamp(round(ts), zone).isoformat()


def interval_start(ts: float, interval_minutes: int, zone: ZoneInfo) -> float:
    """When the metering interval that holds `ts` opened. Intervals follow the local clock."""
    offset = datetime.fromtimestamp(ts, zone).utcoffset()
    local_seconds = ts + (offset.total_seconds() if offset else 0)
    return round(ts - local_seconds % (interval_minutes * 60))


@dataclass(frozen=True)
class Timebase:
    """Minute 0 of a scenario. Minutes are elapsed time, so daylight saving never bends them."""

    start_ts: float | None
    zone: ZoneInfo

    @classmethod
    def of(cls, start: datetime | None, zone: ZoneInfo) -> Timebase:
        """The timebase whose minute 0 is `start`."""
        return cls(None if start is None else epoch_seconds(start, zone), zone)

    def minute(self, moment: float | datetime) -> float:
        """Minutes from the start to `moment`."""
        if not isinstance(moment, datetime):
            return moment
        return (epoch_seconds(moment, self.zone) - self._start(moment.isoformat())) / 60

    def ts(self, moment: float | datetime) -> float:
        """The epoch seconds of `moment`."""
        if isinstance(moment, datetime):
            return epoch_seconds(moment, self.zone)
        return self._start(f"of minute {moment:g}") + moment * 60

    def iso(self, minute: float | None) -> str | None:
        """A minute as local ISO 8601, or None when there is no start."""
        if self.start_ts is None or minute is None:
            return None
        return local_iso(self.start_ts + minute * 60, self.zone)

    def _start(self, time: str) -> float:
        if self.start_ts is None:
            raise InputError(f"is needed to place the time {time}", place="start")
        return self.start_ts
