"""The soak's plant: it works in real time, obeys the daemon, and judges what it is told."""

from __future__ import annotations

import math
import random
import threading
import time
from collections import Counter
from typing import Any

from benchmarks.scale.field_devices import ON_MODBUS, ON_OPCUA, SWITCHED, FieldDevices
from benchmarks.scale.rig import machines
from connectors.mqtt.plant import PlantCodec
from shopwatt.daemon import Clock
from shopwatt.settings import Configuration
from shopwatt.simulation.on_broker import PlantOnBroker
from simulator.plant import SimulatedPlant
from simulator.settings import SimulationSettings
from twin.control.inputs import Input
from twin.control.messages import Command, Message, Setpoint, Shed
from twin.telemetry import BATTERY, CHARGE, LOAD, SITE, Event, Reading

WORKING = 10
"""So many machines have jobs. Any others only rest, and report."""
POLLED = (*ON_MODBUS, *ON_OPCUA)
STORE: dict[str, Any] = {"id": "store", "kwh": 5, "kw": 30}
CHILLER: dict[str, Any] = {"id": "chiller", "kw": 15, "max_off_minutes": 1, "min_on_minutes": 2}
_ORDERS_MINUTES = 8
_WATCHDOG_SECONDS = 30
_GRACE_SECONDS = 2


def scenario(count: int, seed: int) -> dict[str, Any]:
    """A plant whose day is a few minutes long, so that each kind of decision meets each fault."""
    draw, shop = random.Random(seed), machines(count)
    for machine in shop:
        machine |= {"turn_off": {"kwh": 0.002, "minutes": 0.25}} if "turn_off" in machine else {}

    def operations() -> list[dict[str, Any]]:
        return [
            {
                "modes": [
                    {"machine": f"m{n}", "minutes": draw.randint(1, 2), "kw": draw.randint(10, 30)}
                ]
            }
            for n in draw.sample(range(WORKING), 2)
        ]

    return {
        "start": time.strftime("%Y-%m-%dT%H:%M", time.gmtime()),
        "step_seconds": 15,
        "supply": {"demand_limit_kw": count + 60, "demand_minutes": 3},
        "machines": shop,
        "batteries": [STORE],
        "loads": [CHILLER],
        "jobs": [{"id": f"j{n}", "product": f"p{n}", "operations": operations()} for n in range(6)],
        "control": {"mode": "command", "every_seconds": 5, "solve_seconds": 0.3}
        | {"rest_seconds": {machine["id"]: 8 for machine in shop}, "longest_off_minutes": 5},
    }


class LivePlant(threading.Thread):
    """The simulator's machines, with a battery and a chiller behind the same main meter."""

    def __init__(self, configuration: Configuration, devices: FieldDevices, seed: int) -> None:
        super().__init__(daemon=True)
        settings = SimulationSettings(
            seed=seed,
            reading_seconds=1,
            repeat_minutes=_ORDERS_MINUTES,
            late_start_chance=0,
            breakdowns_per_day=200,
            breakdown_minutes=1,
            curtailments_per_day=200,
            curtailment_minutes=3,
            curtailment_notice_minutes=1,
        )
        machines_only = configuration.scenario.model_copy(update={"batteries": [], "loads": []})
        self._plant = SimulatedPlant(machines_only, settings, now_ts=time.time())
        self._on_broker = PlantOnBroker(self._plant, configuration.mqtt, Clock())
        self._on_broker.publishes = lambda _: False
        self._codec, self._devices = PlantCodec(machines_only.name), devices
        self._done = threading.Event()
        self._battery_kw, self._kwh, self._read_ts = 0.0, float(STORE["kwh"]), time.time()
        self._setpoint_kw = self._beat_ts = 0.0
        self._paused_ts = self._resumes_ts = -math.inf
        self.readings: set[tuple[str, int]] = set()
        """The meter and microsecond of each that was published."""
        self.events: set[Event] = set()
        self.notices: list[Input] = []
        self.counts: Counter[str] = Counter()
        self.unsafe: list[str] = []

    def run(self) -> None:
        self._on_broker.link.start()
        while not self._done.wait(0.1):
            tick = self._on_broker.tick(math.inf)
            self.counts["operations"] += len(tick.log.ran)
            for one in tick.log.unsafe:
                self._fault(f"{one.command.action} to {one.command.machine}: {one.cause}")
            for message in tick.heard:
                self._hear(message)
            for kind, value in self._devices.take_writes():
                self._take_write(kind, value)
            self._devices.show_state(self._plant.stations[SWITCHED].state != "off")
            self._tell(tick.told)

    def finish(self) -> None:
        """Stop, once the broker has confirmed everything."""
        if not self.is_alive():
            raise RuntimeError("the simulated plant has failed")
        self._done.set()
        self.join()
        if not self._on_broker.link.flush(120) or self._on_broker.link.dropped:
            raise TimeoutError("the broker did not confirm every message")
        self._on_broker.link.stop()

    def _hear(self, message: Message) -> None:
        now_ts = time.time()
        if isinstance(message, Command | Setpoint | Shed):
            kind = getattr(message, "action", type(message).__name__.lower())
            self.counts[kind] += 1
            if now_ts > message.expires_ts + _GRACE_SECONDS:
                self._fault(f"a {kind} arrived after it had expired")
        if isinstance(message, Shed):
            if self._resumes_ts <= now_ts < message.until_ts:
                if now_ts < self._resumes_ts + 60 * CHILLER["min_on_minutes"] - _GRACE_SECONDS:
                    self._fault("the chiller was paused again too soon")
                self._paused_ts = now_ts
            if (
                message.until_ts - self._paused_ts
                > 60 * CHILLER["max_off_minutes"] + _GRACE_SECONDS
            ):
                self._fault("the chiller was paused for too long")
            if now_ts < max(self._resumes_ts, message.until_ts):
                self._resumes_ts = max(now_ts, message.until_ts)

    def _take_write(self, kind: str, value: float) -> None:
        self.counts[f"{kind} over Modbus"] += 1
        if kind == "turn_off" and self._plant.stations[SWITCHED].task:
            self._fault(f"the coil of {SWITCHED} was set while it was working")
        elif kind == "setpoint":
            self._setpoint_kw = value
            if abs(value) > STORE["kw"]:
                self._fault(f"a set-point of {value:g} kW is more than the battery has")
        elif kind == "battery_beat":
            self._beat_ts = time.time()

    def _tell(self, told: list[Input]) -> None:
        published = []
        for item in told:
            for one in self._with_levers(item) if getattr(item, "machine", "") == SITE else [item]:
                if isinstance(one, Reading) and one.machine in POLLED:
                    self._devices.show(one.machine, one.kw)
                else:
                    published.append(one)
        for one in published:
            if isinstance(one, Reading):
                self.readings.add((one.machine, round(one.ts * 1e6)))
            elif isinstance(one, Event):
                self.events.add(one)
            elif not isinstance(one, tuple):
                self.notices.append(one)
        for publication in self._codec.encode(published):
            self._on_broker.link.publish(publication)

    def _with_levers(self, site: Any) -> list[Input]:
        """The battery rests when its heartbeat stops, and when it is empty or full."""
        ts, hours = site.ts, max(0.0, site.ts - self._read_ts) / 3600
        self._kwh = min(max(self._kwh - self._battery_kw * hours, 0), STORE["kwh"])
        kw = self._setpoint_kw * (ts - self._beat_ts < _WATCHDOG_SECONDS)
        self._battery_kw = kw * (self._kwh > 0 if kw > 0 else self._kwh < STORE["kwh"])
        self._read_ts, chiller_kw = ts, CHILLER["kw"] * (ts >= self._resumes_ts)
        return [
            Reading(SITE, ts, site.kw + chiller_kw - self._battery_kw),
            Reading(LOAD + CHILLER["id"], ts, chiller_kw),
            Reading(BATTERY + STORE["id"], ts, self._battery_kw),
            Reading(CHARGE + STORE["id"], ts, self._kwh),
        ]

    def _fault(self, cause: str) -> None:
        self.unsafe.append(f"{time.strftime('%H:%M:%S', time.gmtime())} {cause}")
