"""One `[[meters]]` entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from connectors.meters.presets import PRESETS
from connectors.mqtt.topics import check_topic
from twin.errors import InputError
from twin.model.base import Name, Positive, Strict, unknown
from twin.model.scenario import Scenario, zone_named
from twin.telemetry import SITE, EventType, feeder_meter

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
KWH_PER_UNIT = {"Wmin": 1e-3 / 60, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
STAMPS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
TAG_FORMATS = ("kepware", "sparkplug")
"""Formats that send named values one by one, each with a time of its own."""
EVERY_MACHINE = "{machine}"

Texts = Annotated[list[str], BeforeValidator(lambda one: [one] if isinstance(one, str) else one)]


class Switch(Strict):
    """Where a device takes orders, and where it says what state it is in."""

    topic: str
    off: str
    """The payload. `{id}`, `{expires}`, `{ready}` and `{off_seconds}` are filled in."""
    on: str
    state_topic: str | None = None
    """The new state arriving here counts as the command's acknowledgement."""
    state: str = ""
    """The path of the state: on or off, true or false, 1 or 0."""

    @field_validator("topic", "state_topic")
    @classmethod
    def _is_a_topic(cls, topic: str | None) -> str | None:
        return topic if topic is None else check_topic(topic, wildcards=False)


class MeterSettings(Strict):
    """A source of one machine's power or events, or its switch. Sources of power are added up."""

    machine: Name | None = None
    """A machine's id, `@site`, or `@feeder:` and a feeder's id. Absent: every machine, with
    `{machine}` in the other keys."""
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
    """The value's path or tag, or several to add. Absent: the payload is the value."""
    unit: Literal["W", "kW", "MW", "Wmin", "Wh", "kWh", "MWh"] | None = None
    """A unit of energy makes it a counter."""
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

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        name, switch = keys.get("preset"), keys.get("switch")
        if switch is False:
            keys = keys | {"switch": None}
        if not isinstance(name, str):
            if switch is True:
                raise InputError("`true` needs a `preset`; or give its keys", place="switch")
            return keys
        if name not in PRESETS:
            raise InputError(unknown("preset", name, list(PRESETS)), place="preset")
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
        defaults = _filled(defaults, "{channel}", str(keys.get("channel", 0)))
        defaults = _filled(defaults, "{relay}", str(keys.get("relay", preset.relay)))
        return _filled(defaults, "{device}", str(keys.get("device"))) | keys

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
        if not self.topic:
            if self.switch is None or self.unit or self.events:
                raise InputError("this key is required", place="topic")
            return self
        if self.events and (self.unit or len(self.value) > 1):
            raise ValueError("`events` takes one `value` and no `unit`; map power in its own entry")
        if not self.events and self.unit is None:
            cause = "needed, as payloads do not state it: W, kW, MW; a counter's Wmin, Wh, kWh, MWh"
            raise InputError(cause, place="unit")
        if self.format != "json" and "" in self.value:
            raise InputError(f"{self.format} needs the name of the value", place="value")
        if self.format == "sparkplug":
            for address in self.topic:
                levels = address.split("/")
                if len(levels) not in (2, 3) or not all(levels) or is_filter(address):
                    raise InputError("expected group/node or group/node/device", place="device")
        return self

    @property
    def gives_power(self) -> bool:
        """Whether it is a source of readings."""
        return bool(self.topic) and not self.events


def is_filter(topic: str) -> bool:
    """Whether it holds a wildcard."""
    return "+" in topic or "#" in topic


def meter_names(scenario: Scenario) -> list[str]:
    """Everything that may have a meter: the machines, the site and the feeders."""
    feeders = [feeder_meter(feeder.id) for feeder in scenario.feeders]
    return [*(machine.id for machine in scenario.machines), SITE, *feeders]


def for_machines(meters: Sequence[MeterSettings], scenario: Scenario) -> list[MeterSettings]:
    """An entry for each machine that it means. Refuses unknown machines and doubled sources."""
    ids, names = [machine.id for machine in scenario.machines], meter_names(scenario)
    entries, known = [], set(names)
    sources: dict[tuple[str | None, str, str, str], int] = {}
    for number, meter in enumerate(meters, 1):
        place = f"meters[{number}]"
        machine = SITE if meter.machine == "site" and "site" not in known else meter.machine
        if machine is not None and machine not in known:
            raise InputError(unknown("machine", machine, names), place=f"{place}.machine")
        if machine is not None and (meter.events or meter.switch) and machine not in ids:
            owner = "the main meter" if machine == SITE else "a feeder"
            raise InputError(f"{owner} has no events and no switch", place=place)
        keys = meter.model_dump(exclude={"preset"})
        for one in ids if machine is None else [machine]:
            try:
                if is_filter(one) and any(EVERY_MACHINE in topic for topic in meter.topic):
                    raise ValueError
                entry = MeterSettings(**_filled(keys, EVERY_MACHINE, one) | {"machine": one})
            except ValueError:
                raise InputError(f"{one!r} cannot stand in a topic", place=place) from None
            entries.append(entry)
            for topic in entry.topic if entry.gives_power else []:
                for path in entry.value:
                    source = (one, topic, path, str(entry.where))
                    if source in sources:
                        cause = f"counts a value of {one!r} twice, with meters[{sources[source]}]"
                        raise InputError(cause, place=place)
                    sources[source] = number
    return entries


def _without(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}


def _filled(value: Any, mark: str, text: str) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, mark, text) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, mark, text) for item in value]
    return value.replace(mark, text) if isinstance(value, str) else value
