"""When a part comes back from an outside step."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.calendar import DAYS
from twin.model.jobs import Operation
from twin.model.scenario import Scenario
from twin.tariff.local_time import local_seconds

Trip = tuple[tuple[float, int], ...]
"""Outside steps in a row: the minutes that the part waits before each, and its working days."""


def trip_of(operations: Iterable[Operation]) -> Trip:
    """The trip through these outside steps."""
    return tuple((each.min_wait_minutes, each.away_days or 0) for each in operations)


class WorkingDays:
    """The days on which one of the plant's shifts begins, or else one of its machines'."""

    def __init__(self, scenario: Scenario) -> None:
        shifts = scenario.shifts or [s for each in scenario.machines for s in each.shifts or ()]
        days = {day for shift in shifts for day in shift.days} or set(DAYS)
        self._every_day = len(days) == len(DAYS) and not scenario.holidays
        self._days = np.busdaycalendar([day in days for day in DAYS], scenario.holidays)
        self._timebase = scenario.timebase

    def back_minutes(self, trip: Trip, minutes: Floats) -> Floats:
        """When parts are back that are ready to leave at `minutes`."""
        for wait_minutes, days in trip:
            minutes = self._later(minutes + wait_minutes, days)
        return minutes

    def back_minute(self, trip: Trip, minute: float) -> float:
        """When a part is back that is ready to leave at `minute`."""
        return float(self.back_minutes(trip, np.array([minute]))[0])

    def back_ts(self, steps: Sequence[Operation], ts: float) -> float:
        """When a part is back from these outside steps, if it is ready for them at `ts`."""
        if not steps:
            return ts
        zero_ts = self._timebase.ts(0.0)
        return zero_ts + self.back_minute(trip_of(steps), (ts - zero_ts) / 60) * 60

    def _later(self, minutes: Floats, days: int) -> Floats:
        start_ts, zone = self._timebase.start_ts, self._timebase.zone
        if start_ts is None:
            if self._every_day:
                return minutes + days * 1440.0
            raise InputError("is needed to count working days", place="start")
        ts = start_ts + minutes * 60
        local = local_seconds(ts, zone)
        day = (local // 86_400).astype("datetime64[D]")
        later = np.busday_offset(day, days, roll="backward", busdaycal=self._days)
        seconds = np.maximum(0, (later - day).astype(np.int64)) * 86_400.0
        # The clocks may change meanwhile, and the part is back at the same time of day.
        seconds -= local_seconds(ts + seconds, zone) - (local + seconds)
        return minutes + np.round(seconds) / 60
