"""What the daemon publishes."""

from __future__ import annotations

import orjson

from connectors.mqtt.topics import Publication, Topics
from twin.control.messages import (
    Command,
    MachineSchedule,
    Message,
    Permit,
    Revision,
    Setpoint,
    Shed,
)


def publication_of(message: Message, topics: Topics) -> Publication:
    """A message of the controller on its topic."""
    payload = message.model_dump_json().encode()
    if isinstance(message, Revision):
        return Publication(topics.plan, payload, retain=True)
    if isinstance(message, MachineSchedule):
        return Publication(topics.machine(message.machine, "schedule"), payload, retain=True)
    if isinstance(message, Permit):
        return Publication(topics.machine(message.machine, "permit"), payload, retain=True)
    if isinstance(message, Command):
        topic = topics.machine(message.machine, "command")
        return Publication(topic, payload, expires_ts=message.expires_ts)
    if isinstance(message, Setpoint):
        topic = topics.battery(message.battery, "setpoint")
        return Publication(topic, payload, expires_ts=message.expires_ts)
    if isinstance(message, Shed):
        return Publication(
            topics.load(message.load, "shed"), payload, expires_ts=message.expires_ts
        )
    return Publication(topics.alerts, payload)


def status(topics: Topics, online: bool) -> Publication:
    """Whether the daemon is there. With False, it is also the will."""
    return Publication(topics.status, orjson.dumps({"online": online}), retain=True)
