"""One `[[meters]]` entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from connectors.field import sunspec
from connectors.field.presets import MODBUS_PRESETS
from connectors.field.registers import register_of
from connectors.field.settings import DeviceKeys
from connectors.meters.presets import PRESETS
from connectors.mqtt.topics import check_topic
from twin.errors import InputError
from twin.model.base import Name, Positive, Strict, unknown
from twin.model.scenario import Scenario, zone_named
from twin.telemetry import BATTERY, CHARGE, LOAD, SITE, EventType, feeder_meter

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
KWH_PER_UNIT = {"Wmin": 1e-3 / 60, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
STAMPS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
TAG_FORMATS = ("kepware", "sparkplug")
"""Formats that send named values one by one, each with a time of its own."""
EVERY_MACHINE = "{machine}"
DETAILS = ("job", "operation", "product", "quantity")
"""The keys that say more about an event."""
_FOR_MQTT = (
    *("topic", "device", "channel", "relay", "format", "records", "where"),
    *("time", "time_format", "timezone", "on_change", "status_topic"),
)
_FOR_POLLED = ("every_seconds", "timeout_seconds", "permit", "setpoint", "heartbeat")

Texts = Annotated[
    list[str], BeforeValidator(lambda one: [str(one)] if type(one) in (str, int) else one)
]


class Switch(Strict):
    """Where a device takes orders, and where it says what state it is in."""

    topic: str | None = None
    write: str | None = None
    """In place of `topic`: the coil, register or node that takes `off` and `on`."""
    off: str | int | float
    """The value or payload. In a payload, `{id}`, `{expires}`, `{ready}` and `{off_seconds}` are
    filled in."""
    on: str | int | float
    state_topic: str | None = None
    """The new state arriving here counts as the command's acknowledgement."""
    state: str = ""
    """The state's path, register or node: on or off, true or false, 1 or 0."""

    @field_validator("topic", "state_topic")
    @classmethod
    def _is_a_topic(cls, topic: str | None) -> str | None:
        return topic if topic is None else check_topic(topic, wildcards=False)


class SetpointOutput(Strict):
    """Where a battery takes its set-point."""

    write: str
    """The register or node."""
    unit: Literal["W", "kW", "MW"]
    sign: Literal[1, -1] = 1
    """-1 for a device to which charging is positive."""


class MeterSettings(DeviceKeys):
    """A source of one machine's power or events, or its switch. Sources of power are added up."""

    machine: Name | None = None
    """A machine's id; `@site`; or `@feeder:`, `@load:`, `@battery:` or `@charge:` and an id.
    Absent: every machine, with `{machine}` in the other keys."""
    preset: str | None = None
    device: Name | None = None
    """The device's name in the preset's topics. Sparkplug: `group/node` or `group/node/device`."""
    channel: Annotated[int, Field(ge=0, le=999)] = 0
    relay: Annotated[int, Field(ge=0, le=999)] | None = None
    """The id of a Shelly's relay. Absent: 0, or 100 for the add-on of a Pro 3EM."""
    topic: Texts = []
    """One topic, or several whose values are added. Each may hold the wildcards + and #."""
    format: Literal["json", "telegraf", "kepware", "sparkplug"] = "json"
    records: str = ""
    """The path of a list of records. Absent: the payload is a record, or a list of them."""
    where: dict[str, str | bool | int | float] = {}
    """Only records with these values at these paths."""
    value: Annotated[Texts, Field(min_length=1)] = [""]
    """The value's path, tag, register or node, or several to add. Absent: the whole payload."""
    unit: Literal["W", "kW", "MW", "Wmin", "Wh", "kWh", "MWh", "%"] | None = None
    """A unit of energy makes it a counter. A battery's charge is in such a unit, or in %."""
    sign: Literal[1, -1] = 1
    scale: Positive = 1
    """A further factor, such as a current transformer's ratio."""
    max_kw: Positive | None = None
    """More than this is a fault of the meter."""
    time: str | None = None
    """The path of the timestamp. Absent: the time of arrival."""
    time_format: str = "auto"
    """`auto`, `iso`, `s`, `ms`, `us`, `ns`, or a pattern such as `%d.%m.%Y %H:%M:%S`."""
    timezone: str | None = None
    """The zone of stamps without an offset. Absent: the plant's."""
    on_change: bool = False
    """The device is silent while its value stays the same."""
    status_topic: str | None = None
    """Where the device, or its will, says online or offline."""
    events: dict[str, EventType] = {}
    """What each value means. With this, the entry gives events instead of power."""
    job: str | None = None
    """The path or tag of the job's id."""
    operation: str | None = None
    product: str | None = None
    quantity: str | None = None
    switch: Switch | None = None
    """Also send this machine's commands to the device. `true` takes the preset's relay."""
    permit: str | None = None
    """The coil, register or node that is 1 while the machine's next run may start."""
    setpoint: SetpointOutput | None = None
    """Also write this battery's set-points. `true` takes those of the preset `sunspec`."""
    heartbeat: str | None = None
    """The coil, register or node that changes every five seconds while the outputs count."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        name, switch = keys.get("preset"), keys.get("switch")
        if switch is False:
            keys = keys | {"switch": None}
        if keys.get("setpoint") is False:
            keys = keys | {"setpoint": None}
        if keys.get("setpoint") is True and name != "sunspec":
            raise InputError("`true` needs the preset sunspec; or give its keys", place="setpoint")
        if not isinstance(name, str) or name in MODBUS_PRESETS:
            if switch is True:
                raise InputError(
                    "`true` needs a `preset` with a relay; or give its keys", place="switch"
                )
            return _with_modbus_preset(keys, name) if isinstance(name, str) else keys
        if name not in PRESETS:
            raise InputError(unknown("preset", name, [*MODBUS_PRESETS, *PRESETS]), place="preset")
        if "modbus" in keys or "opcua" in keys:
            raise InputError(f"{name} is a preset for MQTT", place="preset")
        preset = PRESETS[name]
        defaults = {key: value for key, value in preset.keys.items() if key not in keys}
        if switch is True:
            if preset.switch is None:
                raise InputError(f"the preset {name} has no relay; give its keys", place="switch")
            keys, defaults["switch"] = _without(keys, "switch"), preset.switch
        if keys.get("events"):
            defaults = _without(defaults, "unit", "status_topic")
        if keys.get("device") is None:
            defaults = _without(defaults, "status_topic")
            if "{device}" in str(defaults):
                raise InputError(f"the preset {name} needs this key", place="device")
        defaults = filled_in(defaults, "{channel}", str(keys.get("channel", 0)))
        defaults = filled_in(defaults, "{relay}", str(keys.get("relay", preset.relay)))
        return filled_in(defaults, "{device}", str(keys.get("device"))) | keys

    @field_validator("topic")
    @classmethod
    def _are_topics(cls, topics: list[str]) -> list[str]:
        return [check_topic(topic, wildcards=True) for topic in topics]

    @field_validator("status_topic")
    @classmethod
    def _is_a_topic(cls, topic: str | None) -> str | None:
        return check_topic(topic, wildcards=False) if topic else None

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        return name if name is None else zone_named(name).key

    @field_validator("time_format")
    @classmethod
    def _is_a_time_format(cls, form: str) -> str:
        known = ["auto", "iso", *STAMPS_PER_SECOND]
        if form not in known and "%" not in form:
            raise ValueError(unknown("time format", form, known))
        return form

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.machine is None and EVERY_MACHINE not in self.model_dump_json():
            raise ValueError("give `machine`, or put {machine} in `topic`, `value` or `where`")
        if self.address:
            self._check_points()
        else:
            self._check_topics()
        if not (self.topic or self.read_points):
            if self.unit or self.events or not (self.switch or self.written_points):
                raise InputError("this key is required", place="value" if self.address else "topic")
            return self
        if self.events and (self.unit or len(self.value) > 1):
            raise ValueError("`events` takes one `value` and no `unit`; map power in its own entry")
        if not self.events and self.unit is None:
            cause = "needed, as devices do not state it: W, kW, MW; a counter's Wmin, Wh, kWh, MWh"
            raise InputError(cause, place="unit")
        if self.format != "json" and "" in self.value:
            raise InputError(f"{self.format} needs the name of the value", place="value")
        if self.format == "sparkplug":
            for address in self.topic:
                levels = address.split("/")
                if len(levels) not in (2, 3) or not all(levels) or is_filter(address):
                    raise InputError("expected group/node or group/node/device", place="device")
        return self

    def _check_topics(self) -> None:
        self._refuse(_FOR_POLLED, "needs `modbus` or `opcua`")
        if switch := self.switch:
            if switch.write:
                raise InputError("needs `modbus` or `opcua`", place="switch.write")
            if not switch.topic:
                raise InputError("this key is required", place="switch.topic")
            if not (isinstance(switch.off, str) and isinstance(switch.on, str)):
                raise InputError("`off` and `on` are payloads, in quotes", place="switch")

    def _check_points(self) -> None:
        self._refuse(_FOR_MQTT, "is for MQTT, and has no meaning with `modbus` or `opcua`")
        if not self.events:
            self._refuse(DETAILS, "needs `events`")
        for path in self.value if self.value != [""] else ():
            self.check_point(path, "value")
        for key in DETAILS:
            if point := getattr(self, key):
                self.check_point(point, key)
        for key, point in self.written_points.items():
            self.check_point(point, key, written=True)
        if switch := self.switch:
            if not switch.write or switch.topic or switch.state_topic:
                raise InputError("give `write`, and no topic", place="switch")
            in_words = isinstance(switch.off, str) or isinstance(switch.on, str)
            if switch.off == switch.on or (self.modbus and in_words):
                raise InputError(
                    "`off` and `on` must be two numbers, or true and false", place="switch"
                )
            is_coil = self.modbus and register_of(switch.write).table == "coil"
            if is_coil and {switch.off, switch.on} != {0, 1}:
                raise InputError("a coil takes only true and false", place="switch")
            if switch.state:
                self.check_point(switch.state, "switch.state")

    def _refuse(self, keys: Sequence[str], cause: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(cause, place=key)

    @property
    def origins(self) -> list[str]:
        """The topics or the device that its values come from."""
        return [self.address] if self.read_points else self.topic

    @property
    def read_points(self) -> list[str]:
        """The registers or nodes of its readings or events."""
        if not self.address or self.value == [""]:
            return []
        return [*self.value, *filter(None, (getattr(self, key) for key in DETAILS))]

    @property
    def written_points(self) -> dict[str, str]:
        """The registers or nodes that it may write, by their keys."""
        points = {
            "permit": self.permit,
            "switch.write": self.switch and self.switch.write,
            "setpoint.write": self.setpoint and self.setpoint.write,
            "heartbeat": self.heartbeat,
        }
        return {key: point for key, point in points.items() if isinstance(point, str)}

    @property
    def gives_power(self) -> bool:
        """Whether it is a source of readings."""
        return bool(self.origins) and not self.events


def _with_modbus_preset(keys: dict[str, Any], name: str) -> dict[str, Any]:
    """`value` may name the preset's `power`, which is the default, or its `energy`."""
    if not keys.get("modbus"):
        raise InputError(f"the preset {name} needs this key", place="modbus")
    preset, machine = MODBUS_PRESETS[name], str(keys.get("machine"))
    if keys.get("setpoint") is True:
        keys = keys | {"setpoint": {"write": sunspec.SETPOINT, "unit": "kW"}}
    value = keys.get("value", "power")
    if value not in ("power", "energy"):
        return keys  # A register of the user's own, whose unit the preset cannot know.
    filled = preset.power if value == "power" else preset.energy
    if name == "sunspec" and machine.startswith(BATTERY) and value == "power":
        filled = {"value": "sunspec output", "unit": "W"}
    elif name == "sunspec" and machine.startswith(CHARGE):
        filled = {"value": "sunspec charge", "unit": "%"}
    if keys.get("unit", filled["unit"]) != filled["unit"]:
        advice = 'leave it out, and give `value = "energy"` for the counter or `scale` for a ratio'
        raise InputError(f"this value of {name} is in {filled['unit']}: {advice}", place="unit")
    return keys | filled


def is_filter(topic: str) -> bool:
    """Whether it holds a wildcard."""
    return "+" in topic or "#" in topic


def meter_names(scenario: Scenario) -> list[str]:
    """Everything that may have a meter: the machines, the site, feeders, loads and batteries."""
    feeders = [feeder_meter(feeder.id) for feeder in scenario.feeders]
    levers = [LOAD + load.id for load in scenario.loads]
    levers += [kind + one.id for one in scenario.batteries for kind in (BATTERY, CHARGE)]
    return [*(machine.id for machine in scenario.machines), SITE, *feeders, *levers]


def _without(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}


def filled_in(value: Any, mark: str, text: str) -> Any:
    """`value` with `text` in place of `mark`, in every string that it holds."""
    if isinstance(value, dict):
        return {key: filled_in(item, mark, text) for key, item in value.items()}
    if isinstance(value, list):
        return [filled_in(item, mark, text) for item in value]
    return value.replace(mark, text) if isinstance(value, str) else value
