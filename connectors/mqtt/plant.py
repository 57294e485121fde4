"""The plant's side of the topics: it sends telemetry and notices, and hears the daemon."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import orjson
from pydantic import ValidationError

from connectors.mqtt.topics import Publication, Topics
from twin.control.inputs import Capacity, Curtailment, Input, JobChange, Withdrawal
from twin.control.messages import (
    Alert,
    Command,
    MachineSchedule,
    Message,
    Permit,
    Revision,
    Setpoint,
    Shed,
)
from twin.telemetry import BATTERY, CHARGE, Ack, Event, Reading

_READINGS_PER_LIST = 5000
_MESSAGES: dict[str, type[Message]] = {
    "plan": Revision,
    "alerts": Alert,
    "schedule": MachineSchedule,
    "permit": Permit,
    "command": Command,
    "setpoint": Setpoint,
    "shed": Shed,
}
_WIRE_KEYS = {"from_ts": "from", "to_ts": "to"}


class PlantCodec:
    """The counterpart of the daemon's decoder."""

    def __init__(self, plant: str) -> None:
        self.topics = Topics(plant)
        self.subscriptions = [self.topics.every("schedule"), self.topics.every("command")]
        self.subscriptions += [
            self.topics.of("batteries/+/setpoint"),
            self.topics.of("loads/+/shed"),
        ]

    def encode(self, items: Iterable[Input]) -> list[Publication]:
        """Each meter's readings in one message, and then the other items in their order."""
        readings: dict[str, list[dict[str, float]]] = {}
        others = []
        for item in items:
            if isinstance(item, Reading) and item.machine.startswith(CHARGE):
                # A battery's charge follows its power, and goes in the same message.
                readings[item.machine.replace(CHARGE, BATTERY, 1)][-1]["kwh"] = float(item.kw)
            elif isinstance(item, Reading):
                reading = {"ts": float(item.ts), "kw": float(item.kw)}
                readings.setdefault(item.machine, []).append(reading)
            else:
                others.append(self._topic_and_document(item))
        lists = [
            (self.topics.power(machine), series[first : first + _READINGS_PER_LIST])
            for machine, series in readings.items()
            for first in range(0, len(series), _READINGS_PER_LIST)
        ]
        power = [(topic, series if len(series) > 1 else series[0]) for topic, series in lists]
        return [
            Publication(topic, orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))
            for topic, document in [*power, *others]
        ]

    def decode(self, topic: str, payload: bytes) -> Message | None:
        """The daemon's message, or None if this is something else."""
        model = _MESSAGES.get(topic.rpartition("/")[2])
        if model is None or not topic.startswith(self.topics.prefix):
            return None
        try:
            return model.model_validate_json(payload)
        except ValidationError:
            return None

    def _topic_and_document(self, item: Input) -> tuple[str, dict[str, Any]]:
        if isinstance(item, Event | Ack):
            keys = {key: value for key, value in item._asdict().items() if value is not None}
            if "operation_id" in keys:
                keys["operation"] = keys.pop("operation_id")
            leaf = "event" if isinstance(item, Event) else "ack"
            return self.topics.machine(keys.pop("machine"), leaf), keys
        if isinstance(item, JobChange):
            add = [job.model_dump(mode="json", exclude_unset=True) for job in item.add]
            return self.topics.jobs, {"add": add, "cancel": item.cancel}
        if isinstance(item, Capacity):
            times = {_WIRE_KEYS[key]: getattr(item, key) for key in _WIRE_KEYS}
            return self.topics.capacity(item.resource), {"capacity": item.capacity, **times}
        if isinstance(item, Curtailment | Withdrawal):
            keys = item.model_dump(exclude_none=True, exclude={"kind"})
            document = {_WIRE_KEYS.get(key, key): value for key, value in keys.items()}
            if isinstance(item, Withdrawal):
                document["withdraw"] = True
            return self.topics.supply, document
        raise TypeError(f"{type(item).__name__} has no topic")
