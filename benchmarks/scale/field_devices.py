"""A Modbus gateway and an OPC UA server, which can go away and come back."""

from __future__ import annotations

import logging
import struct
from typing import Any, Self

from asyncua import Server, ua

from tests.support.field import Background
from tests.support.modbus import Gateway, words
from tests.support.servers import free_port
from twin.telemetry import BATTERY, CHARGE

ON_MODBUS = ("m0", "m1", "m2", "m3", BATTERY + "store", CHARGE + "store")
ON_OPCUA = ("m4", "m5")
SWITCHED = "m1"
"""The machine whose PLC also takes its permit and its turn-offs."""
_PLC_UNIT, _BATTERY_UNIT = 20, 21
_SWITCH, _SETPOINT, _BATTERY_BEAT = ("coil", 1), ("holding", 10), ("holding", 12)


class FieldDevices:
    """Meters, one PLC and a battery's inverter."""

    def __init__(self) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._gateway, self._run = Gateway(), Background()
        self._address = f"opc.tcp://127.0.0.1:{free_port()}"
        self._server, self._nodes = Server(), dict[str, Any]()
        self._run(self._build())
        self._gateway.put("coil", 0, [0, 0], _PLC_UNIT)
        self._gateway.put("holding", 0, [0], _PLC_UNIT)
        self._gateway.put(*_SETPOINT, [0, 0, 0], _BATTERY_UNIT)
        for meter in ON_MODBUS:
            self.show(meter, 1)
        self.show_state(True)
        self.running = False

    def meters(self) -> list[dict[str, Any]]:
        """The `[[meters]]` tables."""
        address = self._gateway.address
        tables: list[dict[str, Any]] = [
            {"machine": name, "modbus": address(unit), "preset": "schneider-iem3000"}
            for unit, name in enumerate(ON_MODBUS, 1)
            if name.startswith("m")
        ]
        tables += [
            {"machine": name, "modbus": address(unit), "value": "holding 3059 float32"}
            | {"unit": "kWh" if name.startswith(CHARGE) else "kW"}
            for unit, name in enumerate(ON_MODBUS, 1)
            if not name.startswith("m")
        ]
        tables += [
            {"machine": name, "opcua": self._address, "value": f"ns=2;s={name}", "unit": "kW"}
            for name in ON_OPCUA
        ]
        tables += [
            {"machine": SWITCHED, "modbus": address(_PLC_UNIT), "permit": "coil 0"}
            | {"switch": {"write": "coil 1", "off": True, "on": False, "state": "discrete 0"}}
            | {"heartbeat": "holding 0 uint16"},
            {"machine": BATTERY + "store", "modbus": address(_BATTERY_UNIT)}
            | {"setpoint": {"write": "holding 10 int32", "unit": "W"}}
            | {"heartbeat": "holding 12 uint16"},
        ]
        return [table | {"every_seconds": 1} for table in tables]

    def show(self, meter: str, value: float) -> None:
        """Put a value where the daemon reads it."""
        if meter in ON_OPCUA:
            self._run(self._nodes[meter].write_value(float(value)))
        else:
            self._gateway.put("holding", 3059, words("f", value), ON_MODBUS.index(meter) + 1)

    def show_state(self, is_on: bool) -> None:
        """That of the machine with the PLC."""
        self._gateway.put("discrete", 0, [int(is_on)], _PLC_UNIT)

    def take_writes(self) -> list[tuple[str, float]]:
        """Since the last call: each `turn_off`, `setpoint` with its kW, and `battery_beat`."""
        found: list[tuple[str, float]] = []
        while self._gateway.writes:
            table, address, *values = self._gateway.writes.pop(0)
            if (table, address) == _SWITCH and values == [1]:
                found.append(("turn_off", 1))
            elif (table, address) == _SETPOINT:
                found.append(
                    ("setpoint", struct.unpack(">i", struct.pack(">2H", *values))[0] / 1e3)
                )
            elif (table, address) == _BATTERY_BEAT:
                found.append(("battery_beat", 1))
        self._gateway.requests.clear()
        return found

    def start(self) -> None:
        self._gateway.start()
        self._run(self._server.start())
        self.running = True

    def stop(self) -> None:
        """Close the ports and every connection."""
        if self.running:
            self.running = False
            self._gateway.stop()
            self._run(self._server.stop())

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    async def _build(self) -> None:
        await self._server.init()
        self._server.set_endpoint(self._address)
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        index = await self._server.register_namespace("urn:soak")
        objects = self._server.nodes.objects
        for name in ON_OPCUA:
            self._nodes[name] = await objects.add_variable(f"ns={index};s={name}", name, 1.0)
