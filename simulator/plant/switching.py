"""How machines and their operators answer commands to switch."""

from __future__ import annotations

from simulator.plant.station import Station
from simulator.plant.truth import draws
from simulator.settings import SimulationSettings
from twin.control.messages import Command

_MANUAL_RESTART_SECONDS = 1200


def obey(command: Command, station: Station, ts: float, settings: SimulationSettings) -> bool:
    """Carry out a command that is safe. Returns whether it was accepted."""
    if not settings.follow_commands:
        return False
    if command.action == "turn_on":
        if station.state == "off":
            station.until_ts = ts
        return True
    if station.state == "off":
        station.wake_by(ts, command.ready_ts)
        return True
    operator = draws(settings.seed, "operator", command.machine, ts // 3600)
    if station.fetched or station.setting or operator.random() < settings.refusal_chance:
        return False
    station.turn_off(ts, command.ready_ts, settings.run_down_minutes * 60)
    if operator.random() < settings.manual_restart_chance:
        restart_ts = ts + operator.random() * _MANUAL_RESTART_SECONDS
        station.until_ts = min(station.until_ts, restart_ts)
    return True
