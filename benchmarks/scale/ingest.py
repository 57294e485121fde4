"""the highest rate of durable ingest, beside a bare paho subscriber that only parses JSON"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.scale.field_devices import FieldDevices
from benchmarks.scale.live_plant import STORE, WORKING
from benchmarks.scale.rig import BROKERS, STORES, Rig, cpu_seconds, machines, rig
from connectors.mqtt.settings import MqttSettings

METERS = 100
_WAITING_MESSAGES = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", choices=STORES, default="influxdb")
    parser.add_argument("--broker", choices=BROKERS, default="mosquitto")
    parser.add_argument(
        "--in-flight", type=int, default=MqttSettings().in_flight, help="32: as EMQX"
    )
    parser.add_argument("--messages", type=int, default=60_000, help="of one reading each")
    parser.add_argument("--lists", type=int, default=6_000, help="of 100 readings each")
    parser.add_argument("--workers", type=int, default=0)


def run(arguments: argparse.Namespace, folder: Path) -> None:
    """The clock runs from the first publication until the store has the last reading.

    Meanwhile the daemon polls meters and a battery over Modbus and OPC UA, once a second.
    """
    devices = FieldDevices()
    document = {
        "machines": machines(WORKING + METERS),
        "batteries": [STORE],
        "meters": devices.meters(),
        "storage": {"ingest_workers": arguments.workers > 0},
    }
    with devices, rig(folder, arguments.store, document, kind=arguments.broker) as place:
        place.site.edit(mqtt={"url": place.broker.url, "in_flight": arguments.in_flight})
        line, now_ts, sent = place.site.line(), time.time(), 0
        loads = []
        for count, length in ((arguments.messages, 1), (arguments.lists, 100)):
            since_ts = now_ts - 86_400 + sent / METERS
            loads.append((_messages(since_ts, count, length), count * length))
            sent += count * length
        bare = [_bare_seconds(place, line, messages) for messages, _ in loads]
        processes = [place.site.run()]
        for number in range(arguments.workers):
            processes.append(place.site.start("--worker", f"w{number}", command="ingest"))
            processes[-1].said("Connected")
        sent = 0
        print("payload      bare paho/s   shopwatt/s  ratio  per CPU second  stored = sent")
        for (messages, readings), bare_seconds in zip(loads, bare, strict=True):
            sent += readings
            used = -sum(cpu_seconds(process.pid) for process in processes)
            done = partial(_has_stored, place, arguments, sent, now_ts)
            seconds = _seconds(line, messages, done)
            used += sum(cpu_seconds(process.pid) for process in processes)
            print(
                f"{readings // len(messages):3} readings {readings / bare_seconds:11,.0f}"
                f" {readings / seconds:12,.0f} {bare_seconds / seconds:6.2f}"
                f" {readings / used:15,.0f}  {place.settled(sent, now_ts):,} = {sent:,}"
            )
        print(f"{place.stored() - place.stored(now_ts):,} polled readings were stored meanwhile")


def _has_stored(place: Rig, arguments: argparse.Namespace, sent: int, before_ts: float) -> bool:
    time.sleep(0.2)
    # Counting in the store competes for the cores, so it waits for the daemon's own counter.
    near = arguments.workers or place.site.metric("stored_total") >= sent
    return bool(near) and place.stored(before_ts) >= sent


def _messages(since_ts: float, count: int, length: int) -> list[tuple[str, bytes]]:
    messages = []
    for number in range(count):
        first_ts = int(since_ts) + number // METERS * length
        readings = [{"ts": first_ts + n, "kw": 1 + (number + n) % 97 / 100} for n in range(length)]
        payload = json.dumps(readings if length > 1 else readings[0]).encode()
        messages.append((f"machines/m{WORKING + number % METERS}/power", payload))
    return messages


def _seconds(line: Any, messages: list[tuple[str, bytes]], done: Callable[[], bool]) -> float:
    began = time.monotonic()
    for leaf, payload in messages:
        while line.backlog > _WAITING_MESSAGES:
            time.sleep(0.05)
        line.send(leaf, payload)
    line.flush(600)
    while not done():
        if time.monotonic() - began > 600:
            raise TimeoutError("not every reading arrived")
    return time.monotonic() - began


def _bare_seconds(place: Rig, line: Any, messages: list[tuple[str, bytes]]) -> float:
    context = multiprocessing.get_context("spawn")
    subscribed, finished = context.Event(), context.Event()
    topic = f"{line.prefix}machines/+/power"
    subscriber = context.Process(
        target=_bare,
        args=(place.site.configuration.mqtt, topic, len(messages), subscribed, finished),
    )
    subscriber.start()
    try:
        subscribed.wait(60)
        return _seconds(line, messages, partial(finished.wait, 1))
    finally:
        subscriber.kill()


def _bare(settings: MqttSettings, topic: str, count: int, subscribed: Any, finished: Any) -> None:
    """QoS 1, with the same number of messages in flight as the daemon asks for."""
    left = count

    def parse(_client: Any, _data: Any, message: Any) -> None:
        nonlocal left
        json.loads(message.payload)
        left -= 1
        if not left:
            finished.set()

    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.on_message, client.on_subscribe = parse, lambda *_: subscribed.set()
    properties = Properties(PacketTypes.CONNECT)
    properties.ReceiveMaximum = settings.in_flight
    client.username_pw_set(*settings.credentials())
    client.connect("127.0.0.1", settings.endpoint.port, properties=properties)
    client.subscribe(topic, 1)
    client.loop_forever()
