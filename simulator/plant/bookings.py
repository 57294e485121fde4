"""The events of a plant as people book them: late, early, with a wrong time, or never."""

from __future__ import annotations

import heapq
import math
from itertools import count

from simulator.plant.truth import draws
from simulator.settings import SimulationSettings
from twin.telemetry import Event

_EARLIEST_FINISH_SECONDS = 300


class Bookings:
    """Takes events as they truly happen, and gives them out when they are entered."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._waiting: list[tuple[float, int, Event]] = []
        self._numbers = count()
        self._booked_early: set[Event] = set()
        self._last_fault_ts: dict[str, float] = {}

    @property
    def next_ts(self) -> float:
        """When the next event is entered."""
        return self._waiting[0][0] if self._waiting else math.inf

    def entered(self, ts: float) -> list[Event]:
        """The events that were entered by `ts`, each once."""
        events = []
        while self.next_ts <= ts:
            events.append(heapq.heappop(self._waiting)[2])
        return events

    def foresee(self, event: Event, now_ts: float) -> None:
        """Hear of a start or a finish that is still to come, which a hasty operator books."""
        settings = self._settings
        if not (settings.bookings and settings.booking_early_chance):
            return
        own = draws(settings.seed, "early", _subject(event))
        if own.random() < settings.booking_early_chance:
            ts = now_ts
            if event.type == "finished":
                ts = event.ts - own.random() * min(_EARLIEST_FINISH_SECONDS, event.ts - now_ts)
            self._booked_early.add(_subject(event))
            self._enter(ts, event._replace(ts=round(ts, 3)))

    def happen(self, event: Event) -> None:
        """Hear of something at the moment when it happens."""
        settings, key = self._settings, _subject(event)
        if event.type in ("off", "on"):
            if settings.switch_events:
                self._enter(event.ts, event)
        elif key in self._booked_early:
            self._booked_early.remove(key)
        elif settings.bookings:
            self._book(event)

    def _book(self, event: Event) -> None:
        settings = self._settings
        own = draws(settings.seed, "booking", _subject(event))
        lost = own.random() < settings.booking_lost_chance
        ts = event.ts + own.gammavariate(2, 30) * settings.booking_delay_minutes
        if event.type in ("down", "up"):
            # Maintenance is slow too, but forgets nothing and keeps the order.
            ts = max(ts, self._last_fault_ts.get(event.machine, ts))
            self._last_fault_ts[event.machine] = ts
            self._enter(ts, event)
        elif not lost:
            stamp = ts if own.random() < settings.booking_stamped_late_chance else event.ts
            stamp += own.uniform(-1, 1) * settings.booking_stamp_error_seconds
            self._enter(ts, event if stamp == event.ts else event._replace(ts=round(stamp, 3)))

    def _enter(self, ts: float, event: Event) -> None:
        heapq.heappush(self._waiting, (ts, next(self._numbers), event))


def _subject(event: Event) -> Event:
    """What a booking is about, wherever and whenever a policy lets it happen."""
    return event._replace(machine="", ts=0) if event.job else event
