"""Reads and writes all of a plant's devices, on one thread of its own."""

from __future__ import annotations

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from connectors.field.device import DeviceError, Poll, Values
from connectors.field.inventory import FieldSettings, line_of
from connectors.field.memory import FieldMemory
from connectors.field.outputs import DeviceOutputs
from connectors.field.settings import SignalSettings
from connectors.field.signals import CurtailingSignal, StandingCurtailments, SyncSignal
from connectors.meters.decoder import Decoder
from connectors.meters.formats.records import truth
from connectors.meters.settings import MeterSettings
from twin.control.inputs import Curtailment, Input
from twin.control.messages import Message

GRACE_SECONDS = 30
"""A device may be away for this long, as for a restart, before there is an alert."""
LOG_AFTER_SECONDS = 4
"""A serial line loses an answer now and then, which is worth no line in the log."""
TEND_SECONDS = 0.5
RESTART_SECONDS = 5
STOP_SECONDS = 3

Offer = Callable[[Callable[[Decoder, float], list[Input]]], None]
"""Puts on the path of a reading whatever its argument makes of the decoder and the time."""

log = logging.getLogger(__name__)


@dataclass
class _Fault:
    since: float
    message: str
    alerts: bool
    logged: bool = False


class FieldService:
    """`may_write` says whether this daemon holds the plant. `alert` raises or clears by address.

    A meter that cannot be read goes stale like any other, and its cause is logged. The alert is for
    what would otherwise fail unseen: states, outputs and the grid's signals.
    """

    def __init__(
        self,
        settings: FieldSettings,
        memory: FieldMemory,
        now: Callable[[], float],
        offer: Offer,
        may_write: Callable[[], bool],
        alert: Callable[[str, str | None], None],
    ) -> None:
        self._settings, self._memory, self._offer, self._alert = settings, memory, offer, alert
        self._devices, self._standing = settings.devices(), StandingCurtailments(memory)
        self._outputs = {
            address: DeviceOutputs(
                self._devices[address],
                [entry for entry in settings.entries if entry.address == address],
                settings.scenario,
                memory,
                now,
                may_write,
            )
            for address in {entry.address for entry in settings.entries if entry.written_points}
        }
        self._news = {address: asyncio.Event() for address in self._outputs}
        self._faults: dict[tuple[str, str], _Fault] = {}
        """By address and subject."""
        self._stopping = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread = threading.Thread(target=self._run, name="devices", daemon=True)

    def start(self) -> None:
        """Return at once, and connect in the background."""
        if self._devices or self._settings.openadr.url or self._memory.state.faulty:
            self._loop = asyncio.new_event_loop()
            self._thread.start()

    def stop(self) -> None:
        """Hang up. The heartbeats end, and so the PLCs fall back by themselves."""
        self._soon(self._stopping.set)
        if self._thread.is_alive():
            self._thread.join(STOP_SECONDS + 1)

    def send(self, message: Message) -> None:
        """Have a message of the controller written to where it is mapped. Never waits."""
        if self._outputs:
            self._soon(partial(self._take, message))

    def fault(self) -> str | None:
        """What has broken so that only a restart helps."""
        return (
            "the devices' thread has ended" if self._loop and not self._thread.is_alive() else None
        )

    def _soon(self, call: Callable[[], None]) -> None:
        if self._loop:
            with suppress(RuntimeError):  # It has ended.
                self._loop.call_soon_threadsafe(call)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:  # type: ignore[arg-type, return-value]
            runner.run(self._serve())

    async def _serve(self) -> None:
        work = [partial(self._devices[at].follow, polls) for at, polls in self._polls().items()]
        work += [partial(self._write, address) for address in self._outputs]
        work += [partial(self._follow_openadr)] * bool(self._settings.openadr.url)
        work += [partial(self._watch)]
        tasks = [asyncio.create_task(_kept_going(one)) for one in work]
        await self._stopping.wait()
        for task in tasks:
            task.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(STOP_SECONDS):
                await asyncio.gather(*(device.close() for device in self._devices.values()))

    def _polls(self) -> dict[str, list[Poll]]:
        polls = defaultdict(list)
        for entry in self._settings.entries:
            if entry.read_points:
                hear = partial(self._hear_meter, entry)
                polls[entry.address].append(Poll(entry.read_points, entry.every_seconds, hear))
            if entry.switch and entry.switch.state:
                hear = partial(self._hear_switch, entry, entry.switch.state)
                polls[entry.address].append(Poll([entry.switch.state], entry.every_seconds, hear))
        minutes = self._settings.scenario.supply.demand_minutes
        for number, signal in enumerate(self._settings.signals, 1):
            meaning = (
                SyncSignal(signal, minutes)
                if signal.sync
                else CurtailingSignal(signal, self._standing, number)
            )
            hear = partial(self._hear_signal, signal, meaning)
            polls[signal.address].append(Poll([signal.value], signal.every_seconds, hear))
        return polls

    def _hear_meter(self, entry: MeterSettings, result: Values | DeviceError) -> None:
        error = result if isinstance(result, DeviceError) else None
        subject = f"{'state' if entry.events else 'meter'} of {entry.machine} ({entry.value[0]})"
        self._note(entry.address, f"The {subject}", error, alerts=bool(entry.events))
        if isinstance(result, DeviceError):
            if entry.events:
                return
            result = dict.fromkeys(entry.value)  # So that no sum goes on with its last value.
        self._offer(lambda decoder, now_ts: decoder.read(entry.address, result, now_ts))

    def _hear_switch(self, entry: MeterSettings, point: str, result: Values | DeviceError) -> None:
        machine = entry.machine or ""
        is_on = None if isinstance(result, DeviceError) else truth(result[point])
        if is_on is None:
            error = result if isinstance(result, DeviceError) else DeviceError("it is not 0 or 1")
            return self._note(entry.address, f"The state of the switch of {machine}", error)
        self._note(entry.address, f"The state of the switch of {machine}", None)
        self._outputs[entry.address].note_state(machine, is_on)
        return self._offer(lambda decoder, now_ts: decoder.switched(machine, is_on, now_ts))

    def _hear_signal(
        self,
        settings: SignalSettings,
        signal: CurtailingSignal | SyncSignal,
        result: Values | DeviceError,
    ) -> None:
        error = None
        try:
            if isinstance(result, DeviceError):
                raise DeviceError(str(result))
            self._offer(lambda _, now_ts: signal.hear(result[settings.value], now_ts))
        except DeviceError as raised:
            error = raised
        self._note(settings.address, f"The grid's signal ({settings.value})", error)

    async def _follow_openadr(self) -> None:
        from connectors.field.openadr import Ven

        def hear(standing: list[Curtailment]) -> None:
            self._offer(lambda _, now_ts: self._standing.replace("openadr", standing, now_ts))

        openadr = self._settings.openadr
        report = partial(self._note, openadr.url or "", "The OpenADR server")
        await Ven(openadr, self._settings.scenario.name).follow(hear, report)

    def _take(self, message: Message) -> None:
        for address, outputs in self._outputs.items():
            if outputs.take(message):
                self._news[address].set()

    async def _write(self, address: str) -> None:
        news = self._news[address]
        while True:
            news.clear()
            error = None
            try:
                await self._outputs[address].tend()
            except DeviceError as raised:
                error = raised
            self._note(address, "An output", error)
            with suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), TEND_SECONDS)

    def _note(
        self, address: str, subject: str, error: DeviceError | None, alerts: bool = True
    ) -> None:
        key = address, subject
        if error is None:
            if (fault := self._faults.pop(key, None)) and fault.logged:
                log.info("%s at %s works again", subject, address)
            return
        message = f"{subject} at {address} fails: {error}."
        fault = self._faults.setdefault(key, _Fault(time.monotonic(), message, alerts))
        fault.message = message
        if not fault.logged and time.monotonic() - fault.since >= LOG_AFTER_SECONDS:
            fault.logged = True
            log.warning("%s", message)

    async def _watch(self) -> None:
        """One alert for each gateway or server, however many of its points fail."""
        while True:
            await asyncio.sleep(TEND_SECONDS)
            overdue, failing = {}, set()
            for (address, _), fault in self._faults.items():
                if fault.alerts:
                    line = line_of(address) if address in self._devices else address
                    failing.add(line)
                    if time.monotonic() - fault.since >= GRACE_SECONDS:
                        overdue[line] = fault.message
            faulty = self._memory.state.faulty
            for line in faulty - failing:
                self._alert(line, None)
            for line, message in overdue.items():
                self._alert(line, message)
            self._memory.state.faulty = faulty & failing | overdue.keys()
            self._memory.save()


async def _kept_going(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """No device's odd answer may stop the others, or its own next try."""
    while True:
        try:
            await work()
        except Exception:
            log.exception("Serving a device failed, and begins again")
        await asyncio.sleep(RESTART_SECONDS)
