"""Commands and pauses on a device's own topic, and its state as their acknowledgement."""

from __future__ import annotations

import json
import re
from typing import Any

from connectors.meters.formats.records import find, plain_path, truth
from connectors.meters.formats.text import document_of
from connectors.meters.settings import Switch
from connectors.meters.sources import Context
from connectors.mqtt.topics import Publication
from twin.control.inputs import Input
from twin.control.messages import Command, Shed
from twin.model.scenario import Machine
from twin.telemetry import LOAD, Ack, Event

_LONGEST_OFF_SECONDS = 7 * 86_400


class Relay:
    """One machine's switch."""

    def __init__(self, machine: Machine, switch: Switch, context: Context) -> None:
        self.machine, self.switch, self._machine = machine.id, switch, machine
        self.key = json.dumps([machine.id, switch.topic or switch.write])
        self._context = context
        self._restart_seconds = 60 * machine.turn_off.minutes if machine.turn_off else 0.0
        self._awaited: Command | None = None
        self._closed: bool | None = None
        self._warm_ts: float | None = None

    def command(self, command: Command, now_ts: float) -> list[Publication]:
        """Await the command's effect. Returns it in the device's words, if those go over MQTT."""
        self._awaited = command
        if not self.switch.topic:
            return []
        fillings = {
            "id": command.id,
            "expires": command.expires,
            "ready": command.ready or "",
            "off_seconds": _whole(wake_ts(command, self._machine, now_ts) - now_ts),
        }
        turns_on = command.action == "turn_on"
        return [_publication(self.switch, turns_on, fillings, command.expires_ts)]

    def hear(self, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """What a message on the state topic means."""
        closed = truth(find(document_of(payload), plain_path(self.switch.state)))
        return [] if closed is None else self.note(closed, retained, now_ts)

    def note(self, closed: bool, retained: bool, now_ts: float) -> list[Input]:
        """What the switch's state means."""
        items: list[Input] = []
        awaited = self._awaited
        if awaited and not retained and closed == (awaited.action == "turn_on"):
            items.append(Ack(self.machine, awaited.id, True))
            self._awaited = None
        if closed != self._closed:
            if not closed:
                items.append(Event(self.machine, now_ts, "off"))
            # A relay that is first seen closed, and was not just told to close, is no news.
            restarts = closed and (self._closed is False or bool(items))
            self._warm_ts = now_ts + self._restart_seconds if restarts else None
            self._closed, self._context.changed = closed, True
        return [*items, *self.poll(now_ts)]

    def poll(self, now_ts: float) -> list[Input]:
        """The `on` event, once the machine has had its time to restart."""
        if self._warm_ts is None or now_ts < self._warm_ts:
            return []
        self._warm_ts, self._context.changed = None, True
        return [Event(self.machine, now_ts, "on")]

    def state(self) -> Any:
        """What must outlive a restart, as JSON."""
        return [self._closed, self._warm_ts]

    def restore(self, state: Any) -> None:
        """Take up an earlier `state()`."""
        self._closed, self._warm_ts = state


class LoadRelay:
    """A pausable load's switch on MQTT. Few relays have a timer, so we end each pause as well."""

    def __init__(self, load: str, switch: Switch, context: Context) -> None:
        self.load, self._switch, self._context = load, switch, context
        self.key = json.dumps([LOAD + load, switch.topic])
        self._until_ts: float | None = None

    def pause(self, shed: Shed, now_ts: float) -> list[Publication]:
        """The pause, or its early end, in the device's words."""
        self._until_ts, self._context.changed = shed.until_ts, True
        fillings = {
            "id": f"{shed.until_ts:.0f}",
            "expires": shed.until,
            "ready": shed.until,
            "off_seconds": _whole(shed.until_ts - now_ts),
        }
        return self.poll(now_ts) or [_publication(self._switch, False, fillings, shed.expires_ts)]

    def poll(self, now_ts: float) -> list[Publication]:
        """The `on`, once the pause is over."""
        if self._until_ts is None or now_ts < self._until_ts:
            return []
        self._until_ts, self._context.changed = None, True
        fillings = {"id": f"{now_ts:.0f}", "expires": "", "ready": "", "off_seconds": "1"}
        return [_publication(self._switch, True, fillings, None)]

    def state(self) -> Any:
        """What must outlive a restart, as JSON."""
        return self._until_ts

    def restore(self, state: Any) -> None:
        """Take up an earlier `state()`."""
        self._until_ts = state


def wake_ts(command: Command, machine: Machine, now_ts: float) -> float:
    """When a machine that is turned off must begin its restart."""
    if command.ready_ts is None:
        return now_ts + _LONGEST_OFF_SECONDS
    return command.ready_ts - (60 * machine.turn_off.minutes if machine.turn_off else 0.0)


def _publication(
    switch: Switch, turns_on: bool, fillings: dict[str, str], expires_ts: float | None
) -> Publication:
    template = str(switch.on if turns_on else switch.off)
    payload = re.sub(r"\{(\w+)\}", lambda mark: fillings.get(mark[1], mark[0]), template)
    # A relay cannot tell a late order from a fresh one, and brokers do not queue QoS 0.
    return Publication(switch.topic or "", payload.encode(), False, expires_ts, int(turns_on))


def _whole(seconds: float) -> str:
    return str(max(1, round(seconds)))
