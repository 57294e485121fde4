"""Follows a machine's state from its readings as they come."""

from __future__ import annotations

import math
from typing import Literal

from twin.learning.learnt import Learnt
from twin.learning.records import LearntMachine, Levels
from twin.learning.states.levels import typed_levels
from twin.model.scenario import Machine
from twin.telemetry import Event, EventType

State = Literal["unknown", "off", "idle", "working"]

_LEAST_OFF_SECONDS = 30
_SURE_SECONDS = 60
"""Work that has lasted this long is a run, however little it draws."""


class RunDetector:
    """Turns one machine's power into events. Each is sent once it is sure, dated when it began.

    `state` errs towards "working": it says so from the first high reading, and all through a dip
    that may yet prove to be a pause in the run.
    """

    def __init__(self, machine: Machine, learnt: Learnt) -> None:
        self._machine = machine
        self._settled: State = "unknown"
        self._read_ts = -math.inf
        self._last: tuple[float, float] | None = None
        self._rose_ts: float | None = None
        self._fell_ts: float | None = None
        self._dark_ts: float | None = None
        self._burst_kwh = self._burst_seconds = 0.0
        self.learn(learnt)

    def learn(self, learnt: Learnt) -> None:
        """Use newer levels from here on, and keep the state."""
        own = learnt.machines.get(self._machine.id, LearntMachine())
        self._levels: Levels = own.levels or typed_levels(self._machine)
        restart = own.turn_off or self._machine.turn_off
        self._restart_seconds = restart.minutes * 60 if restart else 0.0

    @property
    def state(self) -> State:
        """A machine that is warming up is still "off"."""
        rising = self._rose_ts is not None and self._settled != "off"
        return "working" if rising else self._settled

    def feed(self, ts: float, kw: float) -> list[Event]:
        """Take the next reading. One that is older than the last is ignored."""
        if ts < self._read_ts:
            return []
        # A reading that was overtaken by `advance` counts from there.
        self._read_ts, ts = ts, max(ts, self._last[0]) if self._last else ts
        events = self.advance(ts)
        self._last = ts, kw
        levels = self._levels
        dark = levels.off_below_kw is not None and kw < levels.off_below_kw
        self._dark_ts = _since(self._dark_ts, dark, ts)
        if self._settled == "unknown":
            self._settled = "off" if dark else "idle"
        if self._settled == "off":
            self._rose_ts = _since(self._rose_ts, not dark, ts)
        elif kw > levels.working_above_kw:
            self._rose_ts, self._fell_ts = _since(self._rose_ts, True, ts), None
        elif self._rose_ts is not None:
            self._fell_ts = _since(self._fell_ts, True, ts)
        return events + self.advance(ts)

    def advance(self, ts: float) -> list[Event]:
        """Take it that the last reading has held until `ts`, as it has for an on-change meter."""
        if self._last is None or ts < self._last[0]:
            return []
        (last_ts, kw), levels, events = self._last, self._levels, []
        self._last = ts, kw
        if self._settled == "off":
            if self._rose_ts is None or ts < self._rose_ts + self._restart_seconds:
                return []
            last_ts = self._rose_ts + self._restart_seconds
            events.append(self._become("idle", "on", last_ts))
            self._rose_ts = last_ts if kw > levels.working_above_kw else None
        if self._rose_ts is not None and self._fell_ts is None:
            self._burst_kwh += kw * (ts - last_ts) / 3600
            self._burst_seconds += ts - last_ts
            enough = self._burst_kwh > levels.least_kwh or self._burst_seconds >= _SURE_SECONDS
            if self._settled == "idle" and enough:
                events.append(self._become("working", "started", self._rose_ts))
        if self._fell_ts is not None and ts - self._fell_ts > levels.pause_seconds:
            if self._settled == "working":
                events.append(self._become("idle", "finished", self._fell_ts))
            self._rose_ts = self._fell_ts = None
            self._burst_kwh = self._burst_seconds = 0.0
        dark_ts = self._dark_ts if self._settled == "idle" and self._rose_ts is None else None
        if dark_ts is not None and ts - dark_ts >= _LEAST_OFF_SECONDS:
            events.append(self._become("off", "off", dark_ts))
        return events

    def _become(self, state: State, kind: EventType, ts: float) -> Event:
        self._settled = state
        return Event(self._machine.id, ts, kind)


def _since(since_ts: float | None, holds: bool, ts: float) -> float | None:
    """Since when a condition has held."""
    return None if not holds else ts if since_ts is None else since_ts
