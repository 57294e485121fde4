"""What the controller says, as writes to the coils, registers and nodes that are mapped for it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from connectors.field.device import Device, DeviceError
from connectors.field.memory import FieldMemory
from connectors.field.registers import register_of
from connectors.meters.relay import wake_ts
from connectors.meters.settings import KW_PER_UNIT, MeterSettings
from twin.control.messages import Command, Message, Permit, Setpoint, Shed
from twin.model.scenario import Scenario
from twin.telemetry import BATTERY, LOAD

BEAT_SECONDS = 5
LAST_BEAT = 30_000
"""A heartbeat counts up to this, which fits a PLC's INT, and then begins again at 1."""


@dataclass
class _Order:
    value: float | str
    until_ts: float
    confirm_by_ts: float = math.inf
    """A turn-off that the machine has not followed by then is taken back."""
    written: bool = False

    def holds(self, now_ts: float) -> bool:
        return now_ts < min(self.until_ts, self.confirm_by_ts)


@dataclass
class _Output:
    entry: MeterSettings
    point: str
    rest: float | str | None
    """What takes an order back. A permit has nothing such: it only ceases to count."""
    repeated: bool
    """Whether it is written at each beat, for a PLC that has restarted. A turn-off never is: the
    machine may be working by then."""
    order: _Order | None = None

    @property
    def key(self) -> str:
        return f"{self.entry.address} {self.point}"


class DeviceOutputs:
    """The outputs of one device. Nothing is written but in answer to a message.

    The heartbeat says that the outputs count. It beats only while some order stands, every mapped
    permit is current and every write has worked.
    """

    def __init__(
        self,
        device: Device,
        entries: Sequence[MeterSettings],
        scenario: Scenario,
        memory: FieldMemory,
        now: Callable[[], float],
        may_write: Callable[[], bool],
    ) -> None:
        self._device, self._memory, self._now, self._may_write = device, memory, now, may_write
        self._machines = {machine.id: machine for machine in scenario.machines}
        self._outputs: dict[tuple[str, str | None], list[_Output]] = defaultdict(list)
        for entry in entries:
            if entry.permit:
                self._outputs["permit", entry.machine].append(
                    _Output(entry, entry.permit, None, True)
                )
            if (switch := entry.switch) and switch.write:
                output = _Output(entry, switch.write, switch.on, repeated=False)
                self._outputs["switch", entry.machine].append(output)
            if entry.setpoint:
                output = _Output(entry, entry.setpoint.write, 0, repeated=True)
                self._outputs["setpoint", entry.machine].append(output)
        self._all = [output for some in self._outputs.values() for output in some]
        self._heartbeats = {
            entry.heartbeat: bool(entry.modbus) and register_of(entry.heartbeat).table == "coil"
            for entry in entries
            if entry.heartbeat
        }
        """Each with whether it is a coil, which toggles where a number counts."""
        self._beats, self._beat_ts = 0, -math.inf

    def take(self, message: Message) -> bool:
        """Note a message that the daemon has sent. Returns whether it concerns this device."""
        outputs = self._outputs.get(_subject(message), [])
        for output in outputs:
            output.order = self._order(message, output.entry)
        return bool(outputs)

    def note_state(self, machine: str, is_on: bool) -> None:
        """A machine that someone has restarted is no longer asked to be off."""
        for output in self._outputs.get(("switch", machine), ()):
            order = output.order
            if order and order.written and order.value != output.rest:
                if not is_on:
                    order.confirm_by_ts = math.inf
                elif order.confirm_by_ts == math.inf:
                    output.order = None

    async def tend(self) -> None:
        """Write what is due. Raises the first DeviceError, once every output has had its turn."""
        beat_due = not 0 <= self._now() - self._beat_ts < BEAT_SECONDS
        errors = []
        for output in self._all:
            try:
                await self._tend(output, beat_due)
            except DeviceError as error:
                errors.append(DeviceError(f"cannot write {output.point}: {error}"))
        if errors:
            raise errors[0]
        if beat_due and self._in_force():
            self._beats = self._beats % LAST_BEAT + 1
            for point, is_coil in self._heartbeats.items():
                value = self._beats % 2 if is_coil else self._beats
                await self._device.write(point, value, 0, self._in_force)
        if beat_due and any(one.order for one in self._all):
            self._beat_ts = self._now()

    def _in_force(self) -> bool:
        now_ts = self._now()
        standing = [bool(one.order and one.order.holds(now_ts)) for one in self._all]
        permits = (
            stands for one, stands in zip(self._all, standing, strict=True) if one.rest is None
        )
        return self._may_write() and any(standing) and all(permits)

    async def _tend(self, output: _Output, beat_due: bool) -> None:
        if output.order and not output.order.holds(self._now()):
            output.order = None
        order, engaged = output.order, self._memory.state.engaged
        wanted = partial(self._is_wanted, output, order)
        if not wanted():
            return
        if order is None:
            if output.rest is not None and output.key in engaged:
                await self._release(output, output.rest, wanted)
        elif not output.repeated and order.value == output.rest:
            order.written = order.written or await self._release(output, order.value, wanted)
        elif not order.written or (output.repeated and beat_due):
            if output.rest is not None:
                engaged.add(output.key)
                if not self._memory.save():  # A restart would not know to take it back.
                    raise DeviceError("the order could not be saved")
            seconds = order.until_ts - self._now()
            if not output.repeated:  # If the answer is lost, it may still have arrived.
                wanted = partial(self._once, order, wanted)
            order.written |= await self._device.write(output.point, order.value, seconds, wanted)

    async def _release(
        self, output: _Output, rest: float | str, wanted: Callable[[], bool]
    ) -> bool:
        if done := await self._device.write(output.point, rest, 0, wanted):
            self._memory.state.engaged.discard(output.key)
            self._memory.save()
        return done

    @staticmethod
    def _once(order: _Order, wanted: Callable[[], bool]) -> bool:
        order.written = wanted()
        return order.written

    def _is_wanted(self, output: _Output, order: _Order | None) -> bool:
        is_current = output.order is order and (order is None or order.holds(self._now()))
        return is_current and self._may_write()

    def _order(self, message: Message, entry: MeterSettings) -> _Order | None:
        if isinstance(message, Permit):
            return _Order(int(message.permit), message.expires_ts)
        if isinstance(message, Setpoint) and entry.setpoint:
            value = entry.setpoint.sign * message.kw / KW_PER_UNIT[entry.setpoint.unit]
            return _Order(value, message.expires_ts)
        if isinstance(message, Shed) and entry.switch:
            return _Order(entry.switch.off, message.until_ts)
        if isinstance(message, Command) and entry.switch:
            if message.action == "turn_on":
                return _Order(entry.switch.on, message.expires_ts)
            until_ts = wake_ts(message, self._machines[message.machine], self._now())
            return _Order(entry.switch.off, until_ts, message.expires_ts)
        return None


def _subject(message: Message) -> tuple[str, str | None]:
    if isinstance(message, Permit):
        return "permit", message.machine
    if isinstance(message, Command):
        return "switch", message.machine
    if isinstance(message, Shed):
        return "switch", LOAD + message.load
    if isinstance(message, Setpoint):
        return "setpoint", BATTERY + message.battery
    return "", None
