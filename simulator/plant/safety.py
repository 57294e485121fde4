"""Judges a command by the machine's true state, with no help from the controller."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from simulator.plant.station import Station
from twin.control.messages import Command

_GRACE_SECONDS = 1.0
UNKNOWN_AFTER_SECONDS = 300
"""Nobody knows the state of a machine whose meter has been silent for this long."""


class Unsafe(NamedTuple):
    """A command that should never have been sent."""

    ts: float
    command: Command
    cause: str


def danger(command: Command, station: Station, ts: float, starts: Iterable[float]) -> str | None:
    """Why `command` is unsafe, if it is. `starts` are those that its sender gave the machine."""
    if command.action == "turn_on":
        early = station.state == "off" and ts < station.earliest_restart_ts - _GRACE_SECONDS
        return "it has not been off for its minimum time" if early else None
    rule = station.machine.turn_off
    if rule is None:
        return "it has not opted in"
    if station.task is not None:
        return "it is working"
    if station.down_until_ts is not None:
        return "it is under repair"
    if (station.meter.failing_seconds("silent", ts) or 0) > UNKNOWN_AFTER_SECONDS:
        return "its meter is silent"
    if station.state == "warming":
        return "it is warming up"
    if station.state == "idle":
        if ts - station.on_ts < rule.min_on_minutes * 60 - _GRACE_SECONDS:
            return "it has not been on for its minimum time"
        today = sum(off_ts > ts - 86_400 + _GRACE_SECONDS for off_ts in station.off_times)
        if rule.max_per_day is not None and today >= rule.max_per_day:
            return "it has had its turn-offs for the day"
    if command.ready_ts is None:
        return None
    off_ts = ts if station.state == "idle" else station.off_times[-1]
    if command.ready_ts - off_ts < max(rule.minutes, rule.min_gap_minutes) * 60 - _GRACE_SECONDS:
        return "it would not be off for its minimum time"
    if any(ts <= start < command.ready_ts - _GRACE_SECONDS for start in starts):
        return "it would not be warm for its next job"
    return None
