"""The daemon's time."""

from __future__ import annotations

import time


class Clock:
    """The system's clock, until it is given a start or a speed of its own."""

    def __init__(self, start_ts: float | None = None, speed: float = 1.0) -> None:
        self._course: tuple[float, float, float] | None = None
        if start_ts is not None or speed != 1:
            self._course = (time.time() if start_ts is None else start_ts, time.monotonic(), speed)

    def now(self) -> float:
        """UTC epoch seconds."""
        if (course := self._course) is None:
            return time.time()
        since_ts, since_monotonic, speed = course
        return since_ts + (time.monotonic() - since_monotonic) * speed

    @property
    def speed(self) -> float:
        """Its seconds per real second. May be set while it runs; 0 holds it still."""
        return self._course[2] if self._course else 1.0

    @speed.setter
    def speed(self, speed: float) -> None:
        self._course = (self.now(), time.monotonic(), speed)
