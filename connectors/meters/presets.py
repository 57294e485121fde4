"""What each kind of device sends, as the `[[meters]]` keys that a user would otherwise type.

`{device}`, `{channel}` and `{relay}` are filled in. A key that the user gives takes the preset's
place.
"""

from __future__ import annotations

from typing import Any, NamedTuple


class Preset(NamedTuple):
    """Keys for reading the device, and for its relay if it has one."""

    keys: dict[str, Any]
    switch: dict[str, str] | None = None
    relay: int = 0


def _status(topic: str) -> dict[str, str]:
    return {"status_topic": topic}


def _relay(topic: str, off: str, on: str, state_topic: str, state: str = "") -> dict[str, str]:
    return {"topic": topic, "off": off, "on": on, "state_topic": state_topic, "state": state}


_GEN1 = {"unit": "W", **_status("shellies/{device}/online")}
_GEN1_RELAY = _relay(
    "shellies/{device}/relay/{relay}/command", "off", "on", "shellies/{device}/relay/{relay}"
)
_GEN2 = {
    "topic": "{device}/events/rpc",
    "unit": "W",
    "time": "params.ts",
    "on_change": True,
    **_status("{device}/online"),
}
_GEN2_CALL = '{"id":1,"src":"shopwatt","method":"Switch.Set","params":{"id":{relay},%s}}'
_GEN2_RELAY = _relay(
    "{device}/rpc",
    _GEN2_CALL % '"on":false,"toggle_after":{off_seconds}',
    _GEN2_CALL % '"on":true',
    "{device}/events/rpc",
    "params.switch:{relay}.output",
)

PRESETS: dict[str, Preset] = {
    "shelly-em": Preset(
        {"topic": "shellies/{device}/emeter/{channel}/power", **_GEN1}, _GEN1_RELAY
    ),
    "shelly-3em": Preset(
        {"topic": [f"shellies/{{device}}/emeter/{phase}/power" for phase in range(3)], **_GEN1},
        _GEN1_RELAY,
    ),
    "shelly-pm": Preset({"topic": "shellies/{device}/relay/{channel}/power", **_GEN1}),
    "shelly-plus-pm": Preset({"value": "params.switch:{channel}.apower", **_GEN2}),
    # The Pro 3EM has no relay of its own, and the ids of add-ons start at 100.
    "shelly-pro-3em": Preset({"value": "params.em:0.total_act_power", **_GEN2}, _GEN2_RELAY, 100),
    "shelly-em1": Preset({"value": "params.em1:{channel}.act_power", **_GEN2}, _GEN2_RELAY),
    "tasmota": Preset(
        {
            "topic": "tele/{device}/SENSOR",
            "value": "ENERGY.Power",
            "unit": "W",
            "time": "Time",
            **_status("tele/{device}/LWT"),
        },
        _relay("cmnd/{device}/POWER", "OFF", "ON", "stat/{device}/POWER"),
    ),
    "zigbee2mqtt": Preset(
        {
            "topic": "zigbee2mqtt/{device}",
            "value": "power",
            "unit": "W",
            "time": "last_seen",
            **_status("zigbee2mqtt/{device}/availability"),
        },
        _relay(
            "zigbee2mqtt/{device}/set",
            '{"state":"OFF"}',
            '{"state":"ON"}',
            "zigbee2mqtt/{device}",
            "state",
        ),
    ),
    "esphome": Preset({"topic": "{device}/sensor/power/state", **_status("{device}/status")}),
    "telegraf": Preset({"topic": "telegraf/#", "format": "telegraf", "time": "timestamp"}),
    "kepware": Preset({"topic": "iotgateway", "format": "kepware"}),
    "umh": Preset({"value": "value", "time": "timestamp_ms", "time_format": "ms"}),
    "sparkplug": Preset({"topic": "{device}", "format": "sparkplug", "on_change": True}),
}
