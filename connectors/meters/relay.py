"""Commands on a device's own topic, and its state as their acknowledgement."""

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
from twin.control.messages import Command
from twin.model.scenario import Machine
from twin.telemetry import Ack, Event

_LONGEST_OFF_SECONDS = 7 * 86_400


class Relay:
    """One machine's switch."""

    def __init__(self, machine: Machine, switch: Switch, context: Context) -> None:
        self.machine, self.switch = machine.id, switch
        self.key = json.dumps([machine.id, switch.topic])
        self._context = context
        self._restart_seconds = 60 * machine.turn_off.minutes if machine.turn_off else 0.0
        self._awaited: Command | None = None
        self._closed: bool | None = None
        self._warm_ts: float | None = None

    def publication(self, command: Command, now_ts: float) -> Publication:
        """The command in the device's words."""
        self._awaited = command
        off_seconds: float = _LONGEST_OFF_SECONDS
        if command.ready_ts is not None:
            off_seconds = command.ready_ts - self._restart_seconds - now_ts
        fillings = {
            "id": command.id,
            "expires": command.expires,
            "ready": command.ready or "",
            "off_seconds": str(max(1, round(off_seconds))),
        }
        turns_on = command.action == "turn_on"
        template = self.switch.on if turns_on else self.switch.off
        payload = re.sub(r"\{(\w+)\}", lambda mark: fillings.get(mark[1], mark[0]), template)
        # A relay cannot tell a late order from a fresh one, and brokers do not queue QoS 0.
        qos = 1 if turns_on else 0
        return Publication(self.switch.topic, payload.encode(), False, command.expires_ts, qos)

    def hear(self, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """What a message on the state topic means."""
        closed = truth(find(document_of(payload), plain_path(self.switch.state)))
        if closed is None:
            return []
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
