"""A simulated plant on a broker."""

from __future__ import annotations

import hashlib
import queue
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import orjson

from connectors.meters.decoder import Decoder
from connectors.mqtt.link import Link
from connectors.mqtt.plant import PlantCodec
from connectors.mqtt.settings import MqttSettings
from shopwatt.daemon import Clock
from simulator.plant import SimulatedPlant
from simulator.plant.logbook import Logbook
from simulator.plant.station import Station, Task
from twin.control.inputs import Capacity, Input, JobChange
from twin.control.messages import Message
from twin.errors import InputError
from twin.model.scenario import check_jobs

TICK_SECONDS = 0.05
_PATIENCE_SECONDS = {True: 120.0, False: 10.0}
"""How long a job waits for a schedule: real seconds with a daemon online, else simulated ones."""
_LONGEST_TICK_SECONDS = 0.25
_MOST_READINGS_PER_TICK = 200
_MOST_BACKLOG = 2000


class PacedClock(Clock):
    """A fast clock that waits for the plant, so that a busy computer only slows the story."""

    def __init__(self, start_ts: float) -> None:
        self._reach_ts = start_ts
        super().__init__(start_ts, speed=0)

    def now(self) -> float:
        return min(self._reach_ts, super().now())

    def allow(self, reach_ts: float) -> None:
        """Let it run on to `reach_ts`. The time for which it stood is not made up."""
        if self.now() >= self._reach_ts:
            self.speed = self.speed
        self._reach_ts = max(self._reach_ts, reach_ts)


class Tick(NamedTuple):
    """What went over the wire, each way, and what truly happened meanwhile."""

    told: list[Input]
    heard: list[Message]
    log: Logbook
    entered: list[object]
    """What people entered on the page."""


def take_notice(plant: SimulatedPlant, notice: object) -> None:
    """Of all that a daemon is told, a plant acts on orders and capacities."""
    if isinstance(notice, Capacity):
        plant.change_capacity(notice)
    elif isinstance(notice, JobChange):
        with suppress(InputError):  # The daemon refuses it too, and says why.
            jobs = [plant.scenario.write_out(job) for job in notice.add]
            check_jobs(jobs, list(plant.stations))
            plant.change_jobs(JobChange(add=jobs, cancel=notice.cancel))


class PlantOnBroker:
    """Call `tick` often. `also` are further topics of the daemon's to hear, such as its alerts."""

    def __init__(
        self, plant: SimulatedPlant, mqtt: MqttSettings, clock: Clock, also: Sequence[str] = ()
    ) -> None:
        self.plant, self._clock = plant, clock
        self._codec, self._decoder = PlantCodec(plant.scenario.name), Decoder(plant.scenario)
        self._inbox: queue.SimpleQueue[tuple[float, str, bytes]] = queue.SimpleQueue()
        self.entered: queue.SimpleQueue[object] = queue.SimpleQueue()
        """For the page's actions, which go over no topic."""
        self.publishes: Callable[[Input], bool] = lambda _: True
        """Asked for each thing that the plant tells."""
        self._own_orders: set[bytes] = set()
        self._daemon_online, self._began_ts = False, plant.now_ts
        topics = self._codec.topics
        crews = [topics.capacity(resource.id) for resource in plant.scenario.resources]
        self.link = Link(
            mqtt,
            # Never the id of the settings: that is the daemon's, which would be thrown out.
            f"shopwatt-plant-{secrets.token_hex(4)}",
            subscriptions=[*self._codec.subscriptions, topics.jobs, topics.status, *crews, *also],
            on_message=lambda topic, payload, *_: self._inbox.put((clock.now(), topic, payload)),
            clock=clock.now,
        )
        if plant.settings.follow_schedules:
            plant.gate = self._has_waited

    def tick(self, until_ts: float) -> Tick:
        """Run the plant up to the clock, taking each message at the time that it came."""
        plant, told, heard = self.plant, list[Input](), list[Message]()
        most_seconds = _MOST_READINGS_PER_TICK * plant.settings.reading_seconds
        # A plant that is too fast for the broker waits for it, and loses nothing.
        until_ts = min(until_ts, plant.now_ts + most_seconds * (self.link.backlog < _MOST_BACKLOG))
        entered = [self.entered.get() for _ in range(self.entered.qsize())]
        for notice in entered:
            take_notice(plant, notice)
        while not self._inbox.empty():
            ts, topic, payload = self._inbox.get()
            told += self._run(min(ts, until_ts))
            if message := self._codec.decode(topic, payload):
                plant.receive([message])
                heard.append(message)
            else:
                self._overhear(topic, payload)
        told += self._run(min(self._clock.now(), until_ts))
        for publication in self._codec.encode(filter(self.publishes, told)):
            if publication.topic == self._codec.topics.jobs:
                self._own_orders.add(hashlib.sha256(publication.payload).digest())
            self.link.publish(publication)
        if isinstance(clock := self._clock, PacedClock):
            clock.allow(plant.now_ts + min(most_seconds, clock.speed * _LONGEST_TICK_SECONDS))
        return Tick(told, heard, plant.forget(), entered)

    def _run(self, until_ts: float) -> list[Input]:
        told = self.plant.advance(until_ts)
        while self.plant.now_ts < until_ts:
            told += self.plant.advance(until_ts)
        return told

    def _overhear(self, topic: str, payload: bytes) -> None:
        """Orders and capacities that others publish reach the plant, as they reach the daemon."""
        plant, topics, digest = self.plant, self._codec.topics, hashlib.sha256(payload).digest()
        if topic == topics.status:
            try:
                self._daemon_online = orjson.loads(payload)["online"] is True
            except (ValueError, LookupError, TypeError):
                self._daemon_online = False
        elif digest in self._own_orders:
            self._own_orders.remove(digest)
        else:
            for notice in self._decoder.decode(topic, payload, False, plant.now_ts):
                take_notice(plant, notice)

    def _has_waited(self, station: Station, task: Task, ts: float) -> bool:
        """Work with no schedule gives a daemon the time to send one."""
        patience = _PATIENCE_SECONDS[self._daemon_online]
        if self._daemon_online:
            patience *= max(1.0, self._clock.speed)
        waited = ts >= max(task.planned_ts, self._began_ts) + patience
        return task.scheduled or not task.booked or waited
